"""What was measured, and how a model's light is compared with it.

Readings lie along the last axis. `settings` has a row for each of the `2K + n` heaters, from 0 to
`2 pi`. `compare` gives differences whose norm, for each reading, is a matrix error.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._support.numerics import abs2


class Fields(NamedTuple):
    """Coherent readings. Each setting serves an equal number of consecutive ones."""

    settings: Any
    inputs: Any
    outputs: Any

    def compare(self, light: Array, dark: Array | None = None) -> Array:
        difference = light - self.outputs
        return jnp.concatenate([difference.real, difference.imag])


class Powers(NamedTuple):
    """Readings of photodiodes. The laser's power wanders, so only each output's share counts.

    Attributes:
        outputs: The shares, which add up to 1.
        total: What they were divided by, relative to its median.
        floor: Added to a share before its root is taken, so that dim outputs do not weigh too much.
    """

    settings: Any
    inputs: Any
    outputs: Any
    total: Any
    floor: Any

    @classmethod
    def of(cls, settings: np.ndarray, ports: np.ndarray, powers: np.ndarray) -> Self:
        n, total = len(powers), powers.sum(axis=0)
        measured = powers / total
        floor = 0.01 / n - 2 * min(0, np.quantile(measured, 0.002))  # noise may go below zero
        inputs = np.eye(n, dtype=complex)[:, ports]
        return cls(settings, inputs, measured, total / np.median(total), np.full(len(total), floor))

    def compare(self, light: Array, dark: Array | None = None) -> Array:
        def amplitudes(power: Array) -> Array:
            return jnp.sqrt(jnp.maximum(power + self.floor, self.floor / 100))

        return amplitudes(shares(light, dark, self.total)) - amplitudes(self.outputs)


class Counts(Powers):
    """Readings of photon counters. `total` is as for `Powers`.

    The differences are those of Poisson's deviance, whose least squares are the likeliest chip. The
    root of a count would be biased. For near values the two agree.
    """

    def compare(self, light: Array, dark: Array | None = None) -> Array:
        return self.deviance(shares(light, dark, self.total))

    def deviance(self, expected: Array) -> Array:
        mean = jnp.maximum(expected + self.floor, self.floor / 100)
        both = mean + self.outputs + self.floor
        t = 2 * mean / both - 1
        far = jnp.where(abs(t) < 0.1, 0.5, t)  # near 0 the closed form would cancel
        series = 1 - t / 3 + t**2 / 3 - t**3 / 5
        curve = jnp.where(abs(t) < 0.1, series, (far - (1 - far) * jnp.arctanh(far)) / far**2)
        return t * jnp.sqrt(both * curve * self.total / 2)


Readings = Fields | Powers


def shares(light: Array, dark: Any = None, total: Any = 1) -> Array:
    """Each output's share of a reading. `dark` is what it reads with no light, on that scale."""
    power = abs2(light) / abs2(light).sum(axis=0)
    return power if dark is None else power + (dark[:, None] - dark.sum() * power) / total


def window(readings: Powers, place: Any, count: int) -> Powers:
    """The readings from `place` on, which may be traced."""
    return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, place, count, -1), readings)


def evenly(count: int, wanted: int) -> np.ndarray:
    """The indices of so many of `count` readings, from the first to the last. They may repeat."""
    return np.linspace(0, count - 1, wanted).round().astype(int)


def some(readings: Any, index: Any) -> Any:
    """The readings at `index`, each with its own setting."""
    chosen = np.arange(readings.inputs.shape[1])[index]
    each = readings.inputs.shape[1] // readings.settings.shape[1]
    rest = (values[..., chosen] for values in readings[1:])
    return type(readings)(readings.settings[:, chosen // each], *rest)
