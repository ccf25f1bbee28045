"""The guard of a `PowerDevice`."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .guard import Guard
from .journal import fingerprint
from .rig import Rig

_DARK = 1e-4  # power, relative to the brightest reading so far


def check_powers(powers: np.ndarray, brightest: float) -> None:
    """One reading, against the largest sum of any so far."""
    if powers.dtype.kind == "c":
        raise ValueError("the powers must be real, got complex numbers: for fields, use calibrate")
    total = powers.sum(dtype=float)
    if total < 0 and -total > _DARK * brightest:
        raise ValueError(
            "the powers add up to less than zero: give them as positive numbers, and not in dBm"
        )
    if total <= _DARK * brightest:
        raise ValueError("the reading is dark: check the laser and the coupling")


class PowerBench(Guard):
    """Takes readings, each at its own drive."""

    _drive: np.ndarray | None = None  # as last written, unless that was all zeros

    def measure(self, drive: np.ndarray, port: int, rig: Rig) -> np.ndarray:
        """The same array is not written twice, so repeats show the noise of the detectors alone."""
        rig.check(drive)
        self.subject = f"input {port}"

        def take() -> Any:
            if self._drive is not drive:
                self._drive = drive
                self._device.set_drive(drive.copy())
            return self._device.measure_power(port)

        top = rig.limits.max()
        request = np.array(
            [fingerprint(drive / top), np.log(top), port, fingerprint(rig.limits / top - 1)]
        )
        reading = self._mean(request, take, lambda powers: check_powers(powers, self._brightest))
        self._brightest = max(self._brightest, reading.real.sum())
        return reading.real

    @contextlib.contextmanager
    def cooling_afterwards(self) -> Iterator[None]:
        """Leave every heater at zero, however the block ends."""
        try:
            yield
        except BaseException as error:
            try:
                self._cool()
            except Exception as second:
                error.add_note(f"The heaters may still be on: setting them to 0 raised {second!r}")
            raise
        self._cool()

    def _cool(self) -> None:
        if self._drive is not None:
            self._device.set_drive(np.zeros_like(self._drive))
            self._drive = None
