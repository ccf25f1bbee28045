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
        expected = shares(light, dark, self.total)
        return _amplitudes(expected, self.floor) - _amplitudes(self.outputs, self.floor)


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


class SomePowers(NamedTuple):
    """Readings in which some outputs were not read, as on a bench with one power meter.

    Where most were, their ratios count, as in `Powers`. Otherwise the powers themselves do, so the
    laser must hold steady. The model's loss at each input then stands for its brightness too.

    Attributes:
        outputs: Roughly each output's share, and for one that was not read, its usual share.
        weights: 0 for those. For the others, what makes a reading's misfit a matrix error.
        absolute: 1 for a reading whose powers themselves count, and else 0.
    """

    settings: Any
    inputs: Any
    outputs: Any
    total: Any
    floor: Any
    weights: Any
    absolute: Any

    @classmethod
    def of(
        cls, settings: np.ndarray, ports: np.ndarray, powers: np.ndarray, usual: np.ndarray
    ) -> Self:
        """`powers` is `(n, N)`, with NaN for gaps. `usual` is the mean share, `[output, input]`."""
        n, read, raw = len(powers), ~np.isnan(powers), np.nan_to_num(powers)
        lit, expected = np.eye(n)[:, ports], read * usual[:, ports]
        levels = (lit @ raw.sum(axis=0) / (lit @ expected.sum(axis=0) + 1e-300))[ports]
        absolute = (read.sum(axis=0) <= n / 2) | (raw.sum(axis=0) <= 0)
        scales = np.where(absolute, levels, raw.sum(axis=0) / (expected.sum(axis=0) + 1e-300))
        measured, counts = raw / scales, read @ lit.T
        means = np.where(counts > 0, measured @ lit.T / counts.clip(1), usual)
        floor = 0.01 / n - 2 * min(0, np.quantile(measured[read], 0.002))
        weights = read * np.sqrt((n - 1) / (read.sum(axis=0) - ~absolute).mean())
        outputs, ones = np.where(read, measured, means[:, ports]), np.ones(len(ports))
        return cls(settings, lit + 0j, outputs, ones, floor * ones, weights, absolute * ones)

    def compare(self, light: Array, dark: Array | None = None) -> Array:
        expected, read = shares(light, dark), self.weights > 0
        seen = jnp.where(self.absolute > 0, 1, (read * self.outputs).sum(axis=0))
        ratio = (read * expected).sum(axis=0) / seen
        measured = self.outputs * jnp.where(self.absolute > 0, 1 / abs2(light).sum(axis=0), ratio)
        misses = _amplitudes(expected, self.floor) - _amplitudes(measured, self.floor)
        return self.weights * misses


Readings = Fields | Powers | SomePowers


def numbers_in(readings: Powers | SomePowers) -> float:
    """Return how many independent numbers a reading holds, on average."""
    n = len(readings.outputs)
    return (n - 1) / np.max(readings.weights) ** 2 if isinstance(readings, SomePowers) else n - 1


def _amplitudes(power: Array, floor: Array) -> Array:
    return jnp.sqrt(jnp.maximum(power + floor, floor / 100))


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
