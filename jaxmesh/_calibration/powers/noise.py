"""A log as a fit takes it, and how noisy its readings are.

Noise is a matrix error, as the misfit is. For photodiodes, only readings that repeat the one before
can show it. Whole numbers are taken for photons, whose noise is known, unless repeats deny that.
"""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from ..._bench.rig import Rig, places
from ..._model.mesh import Mesh, heater_count
from ..._support.numerics import TAU
from ..check import noise_between
from ..diagnosis import mean_powers
from ..fit import Evidence, Fit
from ..readings import Counts, Powers, SomePowers, evenly, shares, some
from ..traits import Values, light_of
from .log import Log, held_out, repeated

_SAMPLE, _COPIES = 512, 16  # readings whose counts are drawn again, and how often


class Measured(NamedTuple):
    """A log, and what follows from it before any fit.

    Attributes:
        scatter: The noise that repeated readings show. 0 if fewer than three do.
        photons: How many each reading holds, if they are `Counts`.
    """

    log: Log
    readings: Powers
    scatter: float
    photons: np.ndarray | None

    @classmethod
    def of(cls, rig: Rig, log: Log, repeats: int = 1) -> Self:
        """Each row of the log is the mean of so many `repeats`."""
        parts, same = (settings_at(rig, log.drives), log.ports, log.powers.T), repeated(log)
        readings: Any = (
            Powers.of(*parts) if log.read.all() else SomePowers.of(*parts, mean_powers(rig.mesh))
        )
        amplitudes = np.sqrt((readings.outputs + readings.floor).clip(0))
        amplitudes *= getattr(readings, "weights", 1)
        steps = np.diff(amplitudes, axis=1)[:, same]
        scatter, counts = noise_between(steps) if same.sum() >= 3 else 0.0, log.powers * repeats
        if not np.allclose(counts, counts.round().clip(0, 1e12), rtol=1e-12, atol=0):
            return cls(log, readings, scatter, None)
        photons = counts.sum(axis=1).round().astype(np.int64)
        if scatter:
            seen = readings.outputs[:, 1:][:, same]
            shot = np.mean(
                ((seen / (seen + readings.floor[0])).sum(0) - 1) / (4 * photons[1:][same])
            )
            slack = 0.4 + 4 * np.sqrt(2 / (same.sum() * (rig.mesh.n - 1)))
            if not shot * np.exp(-slack) < scatter**2 < shot * np.exp(slack):
                return cls(log, readings, scatter, None)
        return cls(log, Counts(*readings), scatter, photons)

    @property
    def evidence(self) -> Evidence:
        return Evidence([self.readings], held_out(self.log))

    def noise(self, fit: Fit) -> float:
        """For photons, the misfit that counts would have if they were drawn from the fit itself."""
        if self.photons is None:
            return self.scatter
        index = evenly(len(self.photons), _SAMPLE)
        sample, photons = some(self.readings, index), self.photons[index]
        expected = np.asarray(predicted(fit.mesh, fit.values, sample), float).clip(0)
        expected /= expected.sum(axis=0)
        drawn = np.random.default_rng(0).multinomial(photons, expected.T, (_COPIES, _SAMPLE))
        noise = float(_misfit(sample._replace(outputs=drawn.mT / photons), expected)) ** 0.5
        # Whole numbers that fit far better than photons could are those of a converter.
        return self.scatter if fit.misfit < noise**2 / 3 else noise


def settings_at(rig: Rig, drives: np.ndarray) -> np.ndarray:
    """With a row for each of the mesh's shifters."""
    settings = np.zeros((heater_count(rig.mesh), len(drives)))
    settings[places(rig.mesh)] = TAU * rig.heat(drives).T
    return settings


@jax.jit
def predicted(mesh: Mesh, values: Values, readings: Powers) -> Array:
    return shares(light_of(mesh, values, readings), values.get("dark"), readings.total)


@jax.jit
def _misfit(drawn: Counts, expected: Array) -> Array:
    return (drawn.deviance(expected) ** 2).sum(axis=-2).mean()
