"""What the library asks of real hardware."""

from typing import Protocol, runtime_checkable

import numpy as np

from .._model.phases import Phases
from .._support.public import public


@public("jaxmesh")
@runtime_checkable
class Device(Protocol):
    """A chip on a bench. Any object with these two methods is one."""

    def set_phases(self, phases: Phases) -> None:
        """Write every shifter. The fields of `phases` are NumPy arrays, in `[0, 2 pi)`."""

    def measure(self, field: np.ndarray) -> np.ndarray:
        """Send in a complex field of shape `(n,)` and unit power, and return the output field."""


@public("jaxmesh")
class DeviceError(ValueError):
    """A device gave a reading that cannot be right. The message names the measurement."""
