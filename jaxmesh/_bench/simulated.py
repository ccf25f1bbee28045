"""A `Chip` behind the `Device` protocol."""

import jax
import numpy as np
from jax import Array

from .._model.chip import Chip, check_chip
from .._model.dac import Dac, dac_of
from .._model.mesh import Mesh
from .._model.phases import Phases, cast, check_phases, zero_phases
from .._optics.propagate import propagate
from .._support import checks
from .._support.numerics import on_host
from .._support.public import public


@public("jaxmesh")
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
        self._random = np.random.default_rng(
            0 if key is None else np.array(jax.random.bits(key, (4,), "uint32"))
        )
        self.phases: Phases = on_host(zero_phases)(mesh, float)

    def set_phases(self, phases: Phases) -> None:
        dac = Dac(self._chip.dac_bits, self._misses)
        self.phases = on_host(_write)(dac, check_phases(self._mesh, phases))

    def measure(self, field: np.ndarray) -> np.ndarray:
        out = on_host(propagate)(self._mesh, self.phases, field, self._chip)
        noise = self._random.normal(size=(*out.shape, 2)) @ [1, 1j] / np.sqrt(2)
        return out + self._noise * np.linalg.norm(field, axis=-1, keepdims=True) * noise

    def __repr__(self) -> str:
        return f"SimulatedDevice({self._mesh})"


_write = jax.jit(lambda dac, phases: dac.write(cast(phases, float)))
