"""Setting splitting ratios, with no use of absolute amplitudes."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from .._model import mzi
from .._model.mesh import Mesh
from .._optics.signal import Signal, zero_crossing
from .._support.numerics import epsilon, matmul, once, unit
from .._support.public import public_class
from ._columnwise import Columnwise, Diagonal


@public_class
@dataclasses.dataclass(frozen=True)
class Ratio(Columnwise):
    """Go up each diagonal of a Reck mesh, and maximise the output's overlap with the target column.

    Light that leaves the diagonal before the MZI under test is a background. Reversing the phase of
    the light that arrives removes it, which makes eight measurements for each MZI.

    Reference: Hamerly, Bandyopadhyay and Englund, "Stability of self-configuring large multiport
    interferometers" (2022).
    """

    _readings = 8

    def _project(self, outputs: Array, column: Array) -> Array:
        return matmul(column.conj()[None], outputs)

    def _ask(self, diagonal: Diagonal, d: Array, j: Array) -> tuple[Array, Diagonal, Array]:
        trials = jax.vmap(lambda trial: trial.both_signs(j))(diagonal.four_settings(j))
        return j, jax.tree.map(lambda x: x.reshape(8, *x.shape[2:]), trials), jnp.zeros_like(j)

    def _tell(self, readings: Array, wanted: Array) -> tuple[Array, Array, Array]:
        # Each path is one output of the MZI, times that output's weight in the overlap. The overlap
        # is largest when the two outputs are in phase, and in the ratio of their weights.
        terms = Signal.from_readings(readings[::2] - readings[1::2]).terms
        signal = Signal(terms / jnp.where(terms.any(), abs(terms).max(), 1))
        slopes = signal.terms[0] * signal.terms[1].conj()
        weights = abs(slopes)  # squared, up to a common factor
        # The least power on each output, over its swing. A path that is too faint cannot show it.
        faint = weights <= epsilon(weights)
        contrast = (abs(signal.terms[0]) - abs(signal.terms[1])) ** 2
        least = jnp.where(faint, 0, contrast / (4 * jnp.where(faint, 1, weights)))
        above, below = weights[::-1] * (1 + least) - weights * least[::-1]

        inner = zero_crossing(unit(slopes[0] - slopes[1]), above, below)
        paths = unit(once(signal.paths(inner)))
        return inner, paths[0] * paths[1].conj(), mzi.falls_short(above, below, order=0.8)

    def _last_phase(self, n: int, d: Array) -> tuple[Array | int, Array | int]:
        return d - 1, 0

    def _close(self, readings: Array, wanted: Array) -> Array:
        return unit(readings[0] - readings[1]).conj()

    def _projection_flops(self, mesh: Mesh) -> float:
        return float(mesh.n * self._measurements(mesh))
