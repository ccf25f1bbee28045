"""The guard of a `PowerDevice`. A drive beyond the limit would burn a heater, so none passes."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._model.heaters import describe_heater
from .._model.mesh import Mesh, wiring
from .._support import checks
from .guard import Guard
from .journal import fingerprint

_DARK = 1e-4  # power, relative to the brightest reading so far


def check_drivable(mesh: Mesh) -> None:
    """A drive is a `theta` and a `phi` for each cell."""
    table = wiring(mesh)
    if len(table.lone) != mesh.n or not table.present[: 2 * mesh.size].all():
        raise ValueError(
            f"a drive has a theta and a phi for every MZI, and no shifter between MZIs, which does "
            f"not describe {mesh}"
        )


def check_drive(mesh: Mesh, drive: Any, limit: float, *, batch: bool = False) -> Any:
    """`drive` as an array, once it is known to lie within `[0, limit]`."""
    array, count = checks.numeric("drive", drive, real=True), 2 * mesh.size
    if (array.shape[-1:] if batch else array.shape) != (count,):
        raise ValueError(
            f"drive must have shape ({'..., ' * batch}{count}{',' * (not batch)}) for {mesh}: "
            f"every theta heater and then every phi heater, got {array.shape}"
        )
    checks.finite("drive", array)
    if not checks.is_traced(array) and (outside := (array < 0) | (array > limit)).any():
        index = tuple(np.argwhere(outside)[0])
        raise ValueError(
            f"drive must lie from 0 to the limit of {limit:g}, got {array[index]:.9g} for "
            f"{describe_heater(mesh, int(index[-1]))}"
        )
    return array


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

    def measure(self, drive: np.ndarray, port: int, limit: float) -> np.ndarray:
        """The same array is not written twice, so repeats show the noise of the detectors alone."""
        check_drive(self._mesh, drive, limit)
        self.subject = f"input {port}"

        def take() -> Any:
            if self._drive is not drive:
                self._drive = drive
                self._device.set_drive(drive.copy())
            return self._device.measure_power(port)

        request = np.array([fingerprint(drive / limit), np.log(limit), port, 0])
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
            self._device.set_drive(np.zeros(2 * self._mesh.size))
            self._drive = None
