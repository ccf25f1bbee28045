"""Self-configuration that keeps track of what each MZI really reached."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.chip import Chip, is_unitary
from .._model.mesh import Mesh, has_third
from .._model.result import Result
from .._optics.known import without_leaks
from .._optics.schedule import direction, rotation
from .._optics.signal import Signal
from .._support import checks
from .._support.numerics import abs2, sqrt, unit
from .._support.public import public_class
from ._nulling import Nulling
from ._self_configuration import Decision, SelfConfiguration

_HARMLESS = 2  # over sqrt(n), between the arms: `n` parked MZIs then pass over 60% of the field


@public_class
@dataclasses.dataclass(frozen=True)
class Tracked(SelfConfiguration):
    """Like `Nulling`, but later MZIs undo part of what an earlier one could not reach.

    With equal light on both of an MZI's ports, the same four measurements give its whole lower row,
    up to a common factor. The target is updated with that row in place of the ideal one. The cost
    is that of `Nulling`, and the error is `(2/3) n sigma^2`.

    A cell's third splitter mixes the two ports, so there the method nulls as `Nulling` does, and a
    fifth measurement completes the row.

    It chases every leak, however faint. For a diagonal target that can send the light through two
    cross states where none was needed, and under bias it then does worse than no correction.

    Reference: Hamerly, Bandyopadhyay and Englund, "Asymptotically fault-tolerant programmable
    photonics" (2022).

    Attributes:
        dac_bits: As for `Nulling`. The rounding is then tracked as well.
    """

    _kernel_rule = "tracked"

    def _probe(self, wanted: Array) -> Array:
        return jnp.full_like(wanted, 0.5**0.5)

    def _decide(self, signal: Signal, wanted: Array, phi_port: int) -> Decision:
        ports = slice(None, None, 1 if phi_port else -1)  # the port without phi, then that with it
        plain, shifted = wanted[ports]
        inner, unreachable = signal.weighted(-shifted, plain).balancing()
        outer = signal.weighted(-unit(shifted), unit(plain)).opposing(inner)
        inner, outer = self._on_grid(inner, outer)

        row = _normalised(signal.paths(inner, outer)[ports])
        # The common factor is unknown, so its phase is taken from the wanted row.
        return Decision(inner, outer, row * unit((unit(wanted) * row.conj()).sum()), unreachable)

    def _rule_for(self, mesh: Mesh) -> SelfConfiguration:
        return _Rereading(self.dac_bits) if has_third(mesh) else self

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        if not self._takes_shortcut(mesh, chip):
            return super().simulate(mesh, target, chip, key)
        return self._with_costs(mesh, without_leaks(mesh, target, chip))

    def _takes_shortcut(self, mesh: Mesh, chip: Chip) -> bool:
        """Whether the result is known without simulating the readings.

        Phase errors can make those lose the signal, so they must be seen to be far too small.
        """
        if not is_unitary(chip) or self.dac_bits or chip.has("third_phase"):
            return False
        if not chip.has("phase"):
            return True
        if checks.is_traced(chip.phase) or has_third(mesh):
            return False
        upper, lower, *_ = np.broadcast_to(chip.phase, (mesh.size, 4)).T
        return bool(abs(upper - lower).max(initial=0) < _HARMLESS / np.sqrt(mesh.n))


@dataclasses.dataclass(frozen=True)
class _Rereading(Nulling):
    """Two orthogonal probes give a row: the one that was nulled, and the one that should pass."""

    _kernel_rule = "nulling"
    _rereads = True

    def _revise(self, decision: Decision, signal: Signal, reading: Array) -> Decision:
        left = signal.paths(decision.inner, decision.outer).sum()
        weights = _normalised(jnp.stack([left, reading])) * unit(reading).conj()
        return decision._replace(row=(weights[:, None] * rotation(decision.row)).sum(axis=0))


def _normalised(row: Array) -> Array:
    length = sqrt(abs2(row).sum())
    return direction(row / jnp.where(length > 0, length, 1))
