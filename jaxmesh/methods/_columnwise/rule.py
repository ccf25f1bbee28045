"""The part of `Direct` and `Ratio` that a simulation and a real device have in common.

A rule says which settings to try, and what to conclude from the readings. It never sees the chip.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.mesh import Mesh, index_at, with_screen
from ..._model.phases import Phases
from ..._optics.gauge import move_screen
from ..._optics.signal import SETTINGS
from ..._support.numerics import angle, ungather
from .._base import UsualDrawing


class Diagonal(NamedTuple):
    """`e^{i theta}` and `e^{i phi}` by `m`, and the screen factor of the diagonal's input."""

    inner: Array
    outer: Array
    screen: Array

    def set(self, m: Array, inner: Array, outer: Array) -> "Diagonal":
        here = jnp.arange(len(self.inner)) == m
        return Diagonal(
            jnp.where(here, inner, self.inner), jnp.where(here, outer, self.outer), self.screen
        )

    def shift(self, m: Array | int, factor: Array) -> "Diagonal":
        """Turn the phase of the light that arrives at MZI `m`, and of no other light."""
        upstream = jnp.arange(len(self.inner)) > m
        return Diagonal(
            self.inner, self.outer * jnp.where(upstream, factor.conj(), 1), self.screen * factor
        )

    def four_settings(self, m: Array) -> "Diagonal":
        trials = jnp.asarray(np.cos(SETTINGS), self.inner.dtype)
        return jax.vmap(lambda trial: self.set(m, *trial))(trials)

    def both_signs(self, m: Array | int) -> "Diagonal":
        return jax.vmap(lambda sign: self.shift(m, sign))(jnp.array([1, -1], self.inner.dtype))


class Rule(UsualDrawing):
    """Step `j < d` sets an MZI, from `_readings` measurements, and two more close the diagonal."""

    _readings: ClassVar[int]

    def _project(self, outputs: Array, column: Array) -> Array:
        """The linear read-outs that the method uses, along the first axis, of the output modes."""
        raise NotImplementedError

    def _ask(self, diagonal: Diagonal, d: Array, j: Array) -> tuple[Array, Diagonal, Array]:
        """The MZI of this step, the settings to try, and which read-out to take."""
        raise NotImplementedError

    def _tell(self, readings: Array, wanted: Array) -> tuple[Array, Array, Array]:
        """As `Signal.null`, given the readings and what the target would give on that read-out."""
        raise NotImplementedError

    def _last_phase(self, n: int, d: Array) -> tuple[Array | int, Array | int]:
        """Where to `shift` to close the diagonal, and which read-out to take."""
        raise NotImplementedError

    def _close(self, readings: Array, wanted: Array) -> Array:
        """The factor of that shift, from the readings at its two signs."""
        raise NotImplementedError

    def _measurements(self, mesh: Mesh) -> int:
        return self._readings * mesh.size + 2 * mesh.n


def members(mesh: Mesh) -> np.ndarray:
    """The index of MZI `m` of diagonal `d`, shape `(n, n)`, or `mesh.size` where `m >= d`."""
    d, m = np.arange(mesh.n)[:, None], np.arange(mesh.n)
    return np.where(m < d, index_at(mesh, 2 * (d - 1) - m, m), mesh.size)


@jax.jit
def settings(mesh: Mesh, diagonals: Diagonal) -> Phases:
    inner, outer = (ungather(values, members(mesh), mesh.size) for values in diagonals[:2])
    phases = Phases(*map(angle, (inner, outer, diagonals.screen)))
    return move_screen(with_screen(mesh, "input"), phases, mesh.screen)
