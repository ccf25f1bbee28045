"""The guard through which every method reaches a real device.

    method  <-->  Bench  <-->  the user's Device
                    |
                 Journal

A method takes the `Bench` for a `Device`. It refuses a reading that cannot be right, and keeps the
others in the journal. When a run is repeated it answers from there, until the journal is used up.
"""

import contextlib
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._model.mesh import Mesh
from .._model.phases import Phases, finite_phases, shapes
from .._support import checks
from .._support.atomic import PathLike, locked
from .._support.numerics import wrap_on_host
from .._support.progress import progress_bar
from .device import Device, DeviceError
from .journal import Journal, fingerprint

_DARK = 1e-2  # amplitude, relative to the brightest reading so far
_OVERLOAD = 9e37  # a SCPI instrument reads 9.9e37 for infinity, and 9.91e37 for no number


def check_in_range(reading: np.ndarray) -> None:
    for output in np.flatnonzero(abs(reading) > _OVERLOAD):
        raise ValueError(
            f"the reading is {abs(reading[output]):.3g} on output {output}, which is an "
            "instrument's overload: raise its range, or lower the laser's power"
        )


class Guard:
    """Checks, averages, counts and records the readings of a device.

    Attributes:
        count: The measurements made, repeats and replayed ones included.
        subject: What is being measured, for messages.
    """

    def __init__(self, mesh: Mesh, device: Any, journal: Journal | None, repeats: int, bar: Any):
        self.count = 0
        self.subject = "the chip"
        self._mesh, self._device, self._journal = mesh, device, journal
        self._repeats, self._bar = repeats, bar
        self._brightest = 0.0
        self._pending: Any = None

    @property
    def kept(self) -> int:
        """The measurements in the journal."""
        return 0 if self._journal is None else self._journal.length

    def expect(self, measurements: int) -> None:
        """Add to the total of the progress bar."""
        self._bar.total = (self._bar.total or 0) + measurements * self._repeats

    def flush(self) -> None:
        """Write the phases that were set and are not on the device yet."""
        if self._pending is not None:
            self._device.set_phases(self._pending)
            self._pending = None

    def _mean(
        self, request: np.ndarray, take: Callable[[], Any], check: Callable[[np.ndarray], None]
    ) -> np.ndarray:
        """The answer to `request`: from the journal, or else from `take`, if `check` passes."""
        readings = []
        for _ in range(self._repeats):
            reading = None if self._journal is None else self._journal.replay(request)
            if reading is None:
                reading = self._checked(take(), check)
                if self._journal is not None:
                    self._journal.append(request, reading)
            readings.append(reading)
            self.count += 1
            self._bar.update()
        return np.mean(readings, axis=0)

    def _checked(self, value: Any, check: Callable[[np.ndarray], None]) -> np.ndarray:
        try:
            reading = checks.numeric("the reading", value)
            if reading.shape != (self._mesh.n,):
                raise ValueError(
                    f"the reading must have shape {(self._mesh.n,)}, got {reading.shape}"
                )
            checks.finite("the reading", reading)
            check_in_range(reading)
            check(reading)
        except ValueError as error:
            place = f"measurement {self.count + 1}, of {self.subject}"
            raise DeviceError(f"{place}: {error}") from None
        return np.array(reading, complex)


class Bench(Guard):
    """The guard of a `Device`, and itself one."""

    def __init__(self, mesh: Mesh, device: Device, journal: Journal | None, repeats: int, bar: Any):
        super().__init__(mesh, device, journal, repeats, bar)
        self._setting = [fingerprint(np.zeros(shape)) for shape in shapes(mesh)]

    def set_phases(self, phases: Phases) -> None:
        """Hold the phases until a measurement needs them, so that a replay writes nothing."""
        arrays: list[Any] = [np.array(value, float) for value in finite_phases(self._mesh, phases)]
        self._pending = Phases(*map(wrap_on_host, arrays))
        self._setting = [fingerprint(np.exp(1j * value)) for value in arrays]

    def measure(self, field: np.ndarray) -> np.ndarray:
        field = np.asarray(field, complex)

        def take() -> Any:
            self.flush()
            return self._device.measure(field.copy())

        def check(reading: np.ndarray) -> None:
            if field.any() and _norm(reading) <= _DARK * self._brightest * _norm(field):
                raise ValueError("the reading is dark: check the laser and the coupling")
            if reading.dtype.kind != "c":
                raise ValueError("the reading must be a complex field, got real numbers")

        reading = self._mean(self._request(field), take, check)
        if field.any():
            self._brightest = max(self._brightest, _norm(reading) / _norm(field))
        return reading

    def has_stored(self, field: np.ndarray) -> bool:
        """Whether the journal's next reading is of this field, at the phases last set."""
        return self._journal is not None and self._journal.answers(self._request(field))

    def _request(self, field: np.ndarray) -> np.ndarray:
        return np.array([*self._setting, fingerprint(field)])


def without_gain(matrices: np.ndarray) -> np.ndarray:
    """Measured matrices, scaled to the power of unitaries: the setup's overall gain is no error."""
    return matrices * (np.sqrt(matrices.size / matrices.shape[-1]) / _norm(matrices))


def _norm(field: np.ndarray) -> float:
    return float(np.linalg.norm(field))


Kind = TypeVar("Kind", bound=Guard)


@contextlib.contextmanager
def guarded(
    kind: type[Kind],
    mesh: Mesh,
    device: object,
    label: str,
    repeats: int,
    checkpoint: PathLike | None,
    progress: bool,
    single: bool = False,
) -> Iterator[Kind]:
    """Guard one run. Its journal is deleted when it succeeds, and named when it does not."""
    repeats = checks.integer("repeats", repeats)
    temporary = Path(tempfile.gettempdir(), f"jaxmesh-{uuid.uuid4().hex[:12]}.journal")
    with locked(path := temporary if checkpoint is None else Path(checkpoint)):
        journal, keep, guard = Journal(path, mesh.n, single), False, None
        try:
            if checkpoint is None:
                path.chmod(0o600)  # other users share that folder
            with progress_bar(progress, desc=label, unit=" measurements") as bar:
                guard = kind(mesh, device, journal, repeats, bar)
                yield guard
                guard.flush()
        except BaseException as error:
            if guard and (keep := journal.length > 0) and not journal.foreign:
                error.add_note(
                    f"{guard.kept} measurements are kept. To resume, repeat the call with "
                    f"checkpoint={str(path)!r}"
                )
            raise
        finally:
            journal.close()
            if not keep and not journal.unread:  # readings never asked for are another run's
                path.unlink(missing_ok=True)
