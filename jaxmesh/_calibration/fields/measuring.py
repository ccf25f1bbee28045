"""The readings that `calibrate` takes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._bench.guard import Bench, without_gain
from ..._model.mesh import Mesh, has_third, heater_count, is_standard, with_screen
from ..._model.phases import Phases, shapes, unstack
from ..._optics.gauge import move_screen
from ..._support.numerics import TAU, on_host
from ..._support.random import generator
from ..check import Check, noise_between
from ..fit import Evidence, Fit
from ..readings import Fields

_FITTED, _HELD_OUT = 8, 2
_OFF_THE_GRID = 8  # readings at the least
_LEVELS = 16  # settings lie on a grid that any DAC of 4 bits or more holds exactly


class Record:
    """Takes the matrix at ten random settings, and at the last of them twice. More can follow.

    Attributes:
        evidence: All readings so far, without the setup's overall gain.
        repeated: The two matrices at one setting.
        noise: The matrix error of either.
    """

    def __init__(self, bench: Bench, mesh: Mesh, key: Array) -> None:
        self._bench, self._mesh, count = bench, mesh, _FITTED + _HELD_OUT
        self._random = generator(jax.random.fold_in(key, 3))
        levels = (
            np.asarray(jax.random.randint(key, (count, *shape), 0, _LEVELS, jnp.int32))
            for key, shape in zip(jax.random.split(key, 3), shapes(mesh), strict=True)
        )
        settings = np.array([self._in_layout(*each) for each in zip(*levels, strict=True)])
        bench.expect((count + 1) * mesh.n)
        matrices = np.array(
            [
                self._matrix(settings[i], f"calibration setting {i + 1}")
                for i in [*range(count), count - 1]
            ]
        )
        scaled = without_gain(matrices)
        self._scale = np.linalg.norm(scaled) / np.linalg.norm(matrices)
        self.repeated = scaled[-2:]
        self.noise = noise_between(scaled[-1] - scaled[-2])
        inputs = np.tile(np.eye(mesh.n, dtype=complex), count + 1)
        first = Fields(np.vstack([settings, settings[-1]]).T, inputs, np.hstack(list(scaled)))
        self.evidence = Evidence([first], np.arange(count + 1).repeat(mesh.n) >= _FITTED)

    def cold_matrix(self) -> np.ndarray:
        """The matrix with all heaters off."""
        n = self._mesh.n
        self._bench.expect(n)
        matrix = self._scale * self._matrix(np.zeros(heater_count(self._mesh)), "zero phases")
        self._add(Fields(np.zeros((heater_count(self._mesh), n)), np.eye(n, dtype=complex), matrix))
        return matrix

    def at_random(self, on: np.ndarray) -> Fields:
        """Readings that each have their own input and setting. `on` is `[heater, reading]`."""
        readings = self._take(on * self._random.integers(0, _LEVELS, on.shape) * (TAU / _LEVELS))
        self._add(readings)
        return readings

    def off_the_grid(self) -> Fields:
        """Readings at settings that a DAC must round. They are kept out of the `evidence`."""
        shape = heater_count(self._mesh), max(self._mesh.n, _OFF_THE_GRID)
        # A setting that is rounded up to a whole turn would be no test of the rounding alone.
        return self._take(self._random.uniform(0, TAU * (1 - 1 / _LEVELS), shape))

    def _take(self, settings: np.ndarray) -> Fields:
        inputs = self._random.normal(size=(self._mesh.n, settings.shape[1], 2)) @ [1, 1j]
        inputs /= np.linalg.norm(inputs, axis=0)
        self._bench.expect(settings.shape[1])
        self._bench.subject, outputs = "a random setting", []
        for setting, field in zip(settings.T, inputs.T, strict=True):
            self._bench.set_phases(unstack(self._mesh, setting))
            outputs.append(self._bench.measure(field))
        return Fields(settings, inputs, self._scale * np.array(outputs).T)

    def check(self, fit: Fit) -> Check:
        return Check.of(fit, self.evidence, self.noise, 2 * self._mesh.n)

    def _add(self, readings: Fields) -> None:
        """To the second batch, in which every reading has its own setting."""
        (first, *earlier), held_out = self.evidence
        joined = Fields(*map(np.hstack, zip(*earlier, readings, strict=True)))
        new = np.arange(len(held_out), len(held_out) + readings.inputs.shape[1]) % 10 == 0
        self.evidence = Evidence([first, joined], np.append(held_out, new))

    def _in_layout(self, *levels: np.ndarray) -> np.ndarray:
        """Settings are drawn for the output layout, where they can be moved from there."""
        phases = Phases._make(level * (TAU / _LEVELS) for level in levels)
        if has_third(self._mesh) or not is_standard(self._mesh):
            return np.concatenate(phases)
        moved = on_host(move_screen)(with_screen(self._mesh, "output"), phases, self._mesh.screen)
        return np.round(np.concatenate(moved) * (_LEVELS / TAU)) % _LEVELS * (TAU / _LEVELS)

    def _matrix(self, setting: np.ndarray, name: str) -> np.ndarray:
        self._bench.set_phases(unstack(self._mesh, setting))
        self._bench.subject = f"the matrix at {name}"
        return np.array([self._bench.measure(field) for field in np.eye(self._mesh.n)]).T
