"""A field measured behind an MZI, as a function of that MZI's two phases.

Light passes each shifter at most once. So whatever the rest of the chip does, any output field is
linear in `e^{i theta}` and linear in `e^{i phi}`. That leaves four unknown complex numbers. Four
measurements fix them, and the setting that makes the field zero then has a closed form.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import mzi
from .._support.numerics import abs2, epsilon, once, unit

SETTINGS = np.pi * np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]])
"""The `(theta, phi)` of the four measurements that fix a `Signal`."""


class Signal(NamedTuple):
    """`A + B e^{i theta} + C e^{i phi} + D e^{i (theta + phi)}`, with `terms = [[A, C], [B, D]]`.

    The columns are the two *paths*: the light that misses `phi`, and the light that passes it.
    """

    terms: Array

    @classmethod
    def from_readings(cls, readings: Any) -> "Signal":
        """From the four fields that were measured at `SETTINGS`."""
        r = readings.reshape(2, 2)
        r = jnp.stack([r[0] + r[1], r[0] - r[1]])
        return cls(jnp.stack([r[:, 0] + r[:, 1], r[:, 0] - r[:, 1]], axis=1) / 4)

    def paths(self, inner: Array, outer: Array | complex = 1) -> Array:
        """Both paths at `inner = e^{i theta}` and `outer = e^{i phi}`. The signal is the sum."""
        return mzi.Arms(*jnp.unstack(self.terms)).at(inner) * jnp.where(np.arange(2), outer, 1)

    def weighted(self, plain: Array, shifted: Array) -> "Signal":
        return Signal(self.terms * jnp.stack([plain, shifted]))

    def null(self) -> tuple[Array, Array, Array]:
        """`e^{i theta}` and `e^{i phi}` for zero signal, or the nearest, and whether it is missed.

        `theta` makes the two paths equally strong, and `phi` opposes them.
        """
        inner, missed = self.balancing()
        return inner, self.opposing(inner), missed

    def balancing(self) -> tuple[Array, Array]:
        """The `e^{i theta}` that makes the paths most nearly equal, and whether they still differ.

        Their difference in power is a sinusoid in `theta`, so its two extremes place the zeros.
        """
        fixed, turning = jnp.unstack(self.terms)
        peak = unit(_excess(fixed * turning.conj()))
        above, below = _excess(abs2(self.paths(peak))), -_excess(abs2(self.paths(-peak)))
        return zero_crossing(peak, above, below), mzi.falls_short(above, below)

    def opposing(self, inner: Array) -> Array:
        """The `e^{i phi}` that opposes the two paths. If one is dark, rounding must not pick it."""
        paths = once(self.paths(inner))
        power = abs2(paths)
        dark = jnp.minimum(*power) <= (16 * epsilon(paths)) ** 2 * abs2(self.terms).sum()
        plain, shifted = jnp.unstack(paths)
        return jnp.where(dark, 1, -unit(plain) * unit(shifted).conj())


def _excess(paths: Array) -> Array:
    """What the path that misses `phi` has more than the other."""
    return jnp.subtract(*jnp.unstack(paths))


def zero_crossing(peak: Array, above: Array, below: Array) -> Array:
    """Where a sinusoid that swings from `above` at `peak` to `-below` is zero, or nearest to it.

    Of the two zeros this is the one that lies in `[0, pi]` on an ideal chip.
    """
    turn = mzi.turn(above, below)
    return peak * lax.complex(turn.real, jnp.where(peak.real > 0, turn.imag, -turn.imag))
