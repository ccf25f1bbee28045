"""The part of self-configuration that a simulation and a real device have in common.

A rule sees the target and the measured signal, and never the chip.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.cells import CELLS
from ..._model.mesh import Mesh, before_screen, has_third
from ..._model.phases import Phases
from ..._optics.disguise import as_standard
from ..._optics.gauge import carry
from ..._optics.schedule import Schedule
from ..._optics.signal import Signal
from ..._support.numerics import angle, unit, wrap


class Decision(NamedTuple):
    """How to set one MZI.

    Attributes:
        inner: `e^{i theta}`.
        outer: `e^{i phi}`.
        row: The lower row of the rotation that the MZI is from now on taken to apply.
        unreachable: Whether there was no null.
    """

    inner: Array
    outer: Array
    row: Array
    unreachable: Array

    def packed(self) -> Array:
        """As one complex array of shape `(5, ...)`, which a loop records with a single write."""
        return jnp.stack(
            [self.inner, self.outer, *self.row, self.unreachable.astype(self.row.dtype)]
        )

    @classmethod
    def unpack(cls, packed: Array) -> "Decision":
        return cls(packed[0], packed[1], packed[2:4], packed[4] != 0)


class Rule(Protocol):
    @property
    def dac_bits(self) -> int | None:
        """The resolution that the DAC is known to have."""

    @property
    def _rereads(self) -> bool:
        """Whether the MZI is read once more when it is set, with `wanted.conj()` as the probe."""

    def _probe(self, wanted: Array) -> Array:
        """The field to put on the two inputs of an MZI whose lower row should be `wanted`."""

    def _decide(self, signal: Signal, wanted: Array, phi_port: int) -> Decision:
        """The setting, given the signal that the probe gave on the MZI's lower output."""

    def _revise(self, decision: Decision, signal: Signal, reading: Array) -> Decision:
        """The decision, given that further reading."""

    def _on_grid(self, *phasors: Array) -> tuple[Array, ...]:
        """The nearest settings that the DAC is known to have."""


def kernel_options(rule: Rule) -> dict[str, int]:
    """The rule as the kernels take it. A subclass gets nothing, since it may have changed it."""
    if (name := vars(type(rule)).get("_kernel_rule")) is None:
        return {}
    return {"tracked": name == "tracked", "rereads": rule._rereads, "grid_bits": rule.dac_bits or 0}


def readings_each(rule: Rule) -> int:
    return 4 + rule._rereads


def readings_in_all(rule: Rule, mesh: Mesh) -> int:
    """Those of the MZIs, those of the screen, and with other cells one to check the screen."""
    return readings_each(rule) * mesh.size + mesh.n + has_third(mesh)


def parked(mesh: Mesh) -> np.ndarray:
    """`e^{i theta}` and `e^{i phi}` for the MZIs that wait in the cross state, shape `(2, K)`.

    `(-theta, phi + pi)` is a cross state too, and a fixed, irregular pattern picks between the two.
    If all MZIs had the same, splitter errors that they share would leak in step along a diagonal,
    and swamp the signal. Journals depend on this pattern.
    """
    hashed = np.arange(mesh.size, dtype=np.uint64) ** 2 * np.uint64(0x9E3779B97F4A7C15)
    other, (inner, outer) = hashed >> np.uint64(63), CELLS[mesh.cell].cross
    outers = np.where(before_screen(mesh), outer, np.conj(outer))
    both = np.where(other, np.conj(inner), inner), np.where(other, -outers, outers)
    return np.array(both, complex)


def screen_for(rule: Rule, wanted: Array, measured: Array) -> Array:
    """The screen factors that turn the measured diagonal of `V^H U W^H` into the wanted one."""
    return rule._on_grid(unit(wanted) * unit(measured).conj())[0]


def settings(mesh: Mesh, inner: Array, outer: Array, screen: Array) -> tuple[Phases, Any]:
    """The phases to write, from phasors in the schedule's own layout. A zero stands for phase 0.

    Also the factors that are left for ports with no shifter, which the probes must supply.
    """
    seen = as_standard(mesh)
    angles = angle(unit(jnp.concatenate([inner, outer, screen])))
    phases = Phases(*jnp.split(angles, [len(inner), 2 * len(inner)]))
    phases, ports = seen.with_ports(carry(Schedule(seen.standard).native, phases, seen.standard))
    # Rounding must not decide between no heat and a whole turn of it.
    return Phases(*(wrap(x, 32) for x in phases)), ports
