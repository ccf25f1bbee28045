"""A `Chip` behind either protocol."""

import jax
import numpy as np
from jax import Array

from .._model.chip import Chip, check_chip
from .._model.dac import dac_of, with_misses
from .._model.heaters import HEATERS, respond
from .._model.mesh import Mesh
from .._model.phases import Phases, cast, check_phases, unstack, zero_phases
from .._optics.propagate import propagate, transfer_matrix
from .._support import checks
from .._support.numerics import TAU, on_host
from .._support.public import public_class
from .._support.random import generator
from .powers import check_drivable, check_drive


@public_class
class SimulatedDevice:
    """A `Device` that hides a `Chip`, for trying a driver, a method or `calibrate` without a lab.

    It answers one measurement at a time. To simulate many chips, pass them to `configure` directly.

    Args:
        mesh: The layout.
        chip: The hidden errors.
        key: Needed if the chip has `dac_noise` or `detector_noise`.

    Attributes:
        phases: Where the shifters stand, after the DAC.
    """

    def __init__(self, mesh: Mesh, chip: Chip | None = None, *, key: Array | None = None) -> None:
        checks.instance("mesh", mesh, Mesh)
        self._mesh, self._chip = mesh, check_chip(mesh, chip)
        self._misses = on_host(dac_of)(self._chip, key, float).misses
        self._noise = float(np.asarray(self._chip.detector_noise))
        if self._chip.has("detector_noise"):
            key = checks.needed_key(key, "the chip has detector_noise")
        self._random = generator(key)
        self.phases: Phases = on_host(zero_phases)(mesh, float)

    def set_phases(self, phases: Phases) -> None:
        dac = with_misses(self._chip, self._misses)
        self.phases = on_host(_write)(dac, check_phases(self._mesh, phases))

    def measure(self, field: np.ndarray) -> np.ndarray:
        out = on_host(propagate)(self._mesh, self.phases, field, self._chip)
        noise = self._random.normal(size=(*out.shape, 2)) @ [1, 1j] / np.sqrt(2)
        return out + self._noise * np.linalg.norm(field, axis=-1, keepdims=True) * noise

    def __repr__(self) -> str:
        return f"SimulatedDevice({self._mesh})"


@public_class
class SimulatedPowerDevice:
    """A `PowerDevice` that hides a `Chip`, for trying `Twin` or a driver without a lab.

    A heater's setting is `2 pi (drive / limit)^2`. The screen has no heaters.

    Args:
        mesh: The layout.
        chip: The hidden errors, without `dac_bits`, `dac_noise` or `detector_noise`.
        limit: The largest drive. A higher one is an error.
        turns: The phase that a heater of strength 1 gives at `limit`, in turns. Crosstalk is
            scaled with it.
        noise: The standard deviation of each power, relative to itself.
        key: Needed if there is noise.

    Attributes:
        drive: Where the heaters stand.
    """

    def __init__(
        self,
        mesh: Mesh,
        chip: Chip | None = None,
        *,
        limit: float,
        turns: float = 1.15,
        noise: float = 0.0,
        key: Array | None = None,
    ) -> None:
        checks.instance("mesh", mesh, Mesh)
        self._mesh, self._chip = mesh, check_chip(mesh, chip)
        check_drivable(mesh)
        if self._chip.has("dac_bits", "dac_noise", "detector_noise"):
            raise ValueError(
                "chip must have no dac_bits, dac_noise or detector_noise, which are those of a "
                "coherent bench: pass noise="
            )
        if self._chip.has("heater_loss"):
            raise ValueError("chip must have no heater_loss, which a Twin cannot learn")
        checks.positive("limit", limit)
        checks.positive("turns", turns)
        checks.scalar("noise", noise)
        self._limit, self._turns, self._noise = float(limit), float(turns), float(noise)
        self._random = generator(checks.needed_key(key, "there is noise") if noise else None)
        self.set_drive(np.zeros(2 * mesh.size))

    def set_drive(self, drive: np.ndarray) -> None:
        self.drive = np.array(check_drive(self._mesh, drive, self._limit), float)
        settings = np.append(TAU * (self.drive / self._limit) ** 2, np.zeros(self._mesh.n))
        self._matrix = on_host(_heated)(self._mesh, self._chip, settings, self._turns)

    def measure_power(self, port: int) -> np.ndarray:
        light = self._matrix[:, checks.integer("port", port, 0, self._mesh.n - 1)]
        return abs(light) ** 2 * self._random.normal(1, self._noise, light.shape)

    def matrix(self) -> np.ndarray:
        """The true matrix as the heaters stand, without the ports' losses. No lab can read it."""
        entering, leaving = (
            np.exp(np.asarray(loss) / 2) for loss in (self._chip.input_loss, self._chip.output_loss)
        )
        return np.reshape(leaving, (-1, 1)) * self._matrix * entering

    def __repr__(self) -> str:
        return f"SimulatedPowerDevice({self._mesh}, limit={self._limit:g})"


@jax.jit
def _heated(mesh: Mesh, chip: Chip, settings: Array, turns: Array) -> Array:
    phases = unstack(mesh, turns * respond(mesh, chip, settings))
    return transfer_matrix(mesh, phases, chip.without(*HEATERS))


_write = jax.jit(lambda dac, phases: dac.write(cast(phases, float)))
