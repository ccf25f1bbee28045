"""What the library asks of real hardware."""

from typing import Protocol, runtime_checkable

import numpy as np

from .._model.phases import Phases


@runtime_checkable
class Device(Protocol):
    """A chip on a bench. Any object with these two methods is one."""

    def set_phases(self, phases: Phases) -> None:
        """Write every shifter. The fields of `phases` are NumPy arrays, in `[0, 2 pi)`."""

    def measure(self, field: np.ndarray) -> np.ndarray:
        """Send in a complex field of shape `(n,)` and unit power, and return the output field."""


@runtime_checkable
class PowerDevice(Protocol):
    """A chip with volts or amperes in, and photodiodes out. It needs only these two methods."""

    def set_drive(self, drive: np.ndarray) -> None:
        """Write every heater, and wait for them to settle.

        `drive` has every `theta`, every `phi`, and then any lone shifters that are inside the mesh.
        Each lies from 0 to its `limit`.
        """

    def measure_power(self, port: int) -> np.ndarray:
        """Light one input, counted from 0, and return the `n` output powers in any linear unit.

        Whole numbers are taken as counts of photons.
        """


class DeviceError(ValueError):
    """A device gave a reading that cannot be right. The message names the measurement."""


def check_device(device: object, expected: str) -> None:
    if not isinstance(device, Device):
        hint = ": for powers alone, use Twin.learn" if isinstance(device, PowerDevice) else ""
        raise TypeError(f"{expected}, got {type(device).__name__}{hint}")


def check_power_device(device: object) -> None:
    if not isinstance(device, PowerDevice):
        hint = ": for fields, use calibrate" if isinstance(device, Device) else ""
        raise TypeError(
            f"device must have set_drive and measure_power, got {type(device).__name__}{hint}"
        )
