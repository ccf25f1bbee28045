"""A `Chip` behind either protocol."""

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._model.chip import Chip, check_chip
from .._model.dac import dac_of, with_misses
from .._model.heaters import HEATERS, respond
from .._model.mesh import Mesh, heater_count, with_every_shifter
from .._model.phases import Phases, cast, check_phases, unstack, zero_phases
from .._optics.propagate import propagate, transfer_matrix
from .._support import checks
from .._support.numerics import TAU, on_host
from .._support.public import public_class
from .._support.random import generator
from .rig import Rig, places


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

    A heater's setting is `2 pi (drive / limit)^2`. The ports have no heaters. A drive may leave out
    a diagonal screen, which then stays cold.

    >>> mesh = jm.clements(2)
    >>> device = jm.SimulatedPowerDevice(mesh, limit=15, photons=1000, key=jax.random.key(0))
    >>> device.drift(0.05, shared=0.02)
    >>> device.offsets.shape, device.measure_power(0).dtype.kind
    ((2,), 'i')

    Args:
        mesh: The layout.
        chip: The hidden errors, without `dac_bits`, `dac_noise` or `detector_noise`.
        limit: The largest drive: one number, or one for each heater. A higher one is an error.
        turns: The phase that a heater of strength 1 gives at `limit`, in turns. Crosstalk is
            scaled with it.
        noise: The standard deviation of each power, relative to itself.
        key: Needed for noise, for photons and for drift.
        photons: If given, each reading is of counts, and this many enter the chip on average.
        dark: What each detector reads with no light. With `photons` it is a mean count.

    Attributes:
        drive: Where the heaters stand.
        offsets: How far the phase at each heater has drifted, in radians.
    """

    def __init__(
        self,
        mesh: Mesh,
        chip: Chip | None = None,
        *,
        limit: ArrayLike,
        turns: float = 1.15,
        noise: float = 0.0,
        key: Array | None = None,
        photons: float | None = None,
        dark: float = 0.0,
    ) -> None:
        self._rig, self._chip = Rig.of(mesh, limit), check_chip(mesh, chip)
        if self._chip.has("dac_bits", "dac_noise", "detector_noise"):
            raise ValueError(
                "chip must have no dac_bits, dac_noise or detector_noise, which are those of a "
                "coherent bench: pass noise="
            )
        if self._chip.has("heater_loss"):
            raise ValueError("chip must have no heater_loss, which a Twin cannot learn")
        checks.positive("turns", turns)
        checks.scalar("noise", noise)
        checks.scalar("dark", dark)
        if photons is not None:
            checks.positive("photons", photons)
        if noise or photons or key is not None:
            key = checks.needed_key(key, "there is noise")
        self._turns, self._noise, self._photons = float(turns), float(noise), photons
        self._dark, self._key, self._random = float(dark), key, generator(key)
        self._walk = self._random.spawn(1)[0]
        self.offsets = np.zeros(len(places(mesh)))
        self.set_drive(np.zeros_like(self.offsets))

    def set_drive(self, drive: np.ndarray) -> None:
        mesh, (settings, offsets) = self._rig.mesh, np.zeros((2, heater_count(self._rig.mesh)))
        cold = mesh.screen == "diagonal" and np.shape(drive) == (2 * mesh.size,)
        whole = self._rig.check(
            np.pad(drive, (0, len(self.offsets) - len(drive))) if cold else drive
        )
        self.drive, heat = np.array(drive, float), self._rig.heat(np.asarray(whole, float))
        settings[places(mesh)], offsets[places(mesh)] = heat, self.offsets
        self._matrix = on_host(_heated)(mesh, self._chip, TAU * settings, offsets, self._turns)

    def measure_power(self, port: int) -> np.ndarray:
        light = self._matrix[:, checks.integer("port", port, 0, self._rig.mesh.n - 1)]
        powers = abs(light) ** 2 * self._random.normal(1, self._noise, light.shape)
        if self._photons is None:
            return powers + self._dark
        return self._random.poisson(self._photons * powers.clip(0) + self._dark)

    def drift(self, spread: float, *, shared: float = 0.0) -> None:
        """Let the phase at every heater take one step of a random walk.

        Args:
            spread: The standard deviation of each one's own step, in radians.
            shared: That of a further step which all take together, as when the room warms.
        """
        checks.scalar("spread", spread)
        checks.scalar("shared", shared)
        checks.needed_key(self._key, "the device is to drift")
        steps = self._walk.normal(0, spread, len(self.offsets)) + self._walk.normal(0, shared)
        self.offsets = self.offsets + steps
        self.set_drive(self.drive)

    def matrix(self) -> np.ndarray:
        """The true matrix as the heaters stand, without the ports' losses. No lab can read it."""
        entering, leaving = (
            np.exp(np.asarray(loss) / 2) for loss in (self._chip.input_loss, self._chip.output_loss)
        )
        return np.reshape(leaving, (-1, 1)) * self._matrix * entering

    def __repr__(self) -> str:
        return f"SimulatedPowerDevice({self._rig.mesh}, limit={self._rig.limits.max():g})"


@jax.jit
def _heated(mesh: Mesh, chip: Chip, settings: Array, offsets: Array, turns: Array) -> Array:
    phases = unstack(mesh, turns * respond(mesh, chip, settings) + offsets)
    return transfer_matrix(with_every_shifter(mesh), phases, chip.without(*HEATERS))


_write = jax.jit(lambda dac, phases: dac.write(cast(phases, float)))
