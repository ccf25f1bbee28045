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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .._model.mesh import Mesh
from .._model.phases import Phases, check_phases, shapes
from .._support import checks
from .._support.atomic import PathLike
from .._support.numerics import wrap_on_host
from .device import Device, DeviceError
from .journal import Journal, fingerprint

_DARK = 1e-2  # amplitude, relative to the brightest reading so far


class Bench:
    """A `Device` that checks, averages, counts and records the readings of another.

    Attributes:
        count: The measurements made, repeats and replayed ones included.
        subject: What is being measured, for messages.
    """

    def __init__(self, mesh: Mesh, device: Device, journal: Journal | None, repeats: int, bar: Any):
        self.count = 0
        self.subject = "the chip"
        self._mesh, self._device, self._journal = mesh, device, journal
        self._repeats, self._bar = repeats, bar
        self._pending: Phases | None = None
        self._setting = [fingerprint(np.zeros(shape)) for shape in shapes(mesh)]
        self._brightest = 0.0

    def expect(self, measurements: int) -> None:
        """Add to the total of the progress bar."""
        self._bar.total = (self._bar.total or 0) + measurements * self._repeats

    def set_phases(self, phases: Phases) -> None:
        """Hold the phases until a measurement needs them, so that a replay writes nothing."""
        arrays: list[Any] = [np.array(value, float) for value in check_phases(self._mesh, phases)]
        for name, value in zip(Phases._fields, arrays, strict=True):
            checks.finite(f"phases.{name}", value)
        self._pending = Phases(*map(wrap_on_host, arrays))
        self._setting = [fingerprint(np.exp(1j * value)) for value in arrays]

    def flush(self) -> None:
        if self._pending is not None:
            self._device.set_phases(self._pending)
            self._pending = None

    def measure(self, field: np.ndarray) -> np.ndarray:
        field = np.asarray(field, complex)
        request = np.array([*self._setting, fingerprint(field)])
        return np.mean([self._reading(request, field) for _ in range(self._repeats)], axis=0)

    def _reading(self, request: np.ndarray, field: np.ndarray) -> np.ndarray:
        reading = None if self._journal is None else self._journal.replay(request)
        if reading is None:
            self.flush()
            reading = self._checked(self._device.measure(field.copy()), field)
            if self._journal is not None:
                self._journal.append(request, reading)
        if field.any():
            self._brightest = max(self._brightest, _norm(reading) / _norm(field))
        self.count += 1
        self._bar.update()
        return reading

    def _checked(self, value: Any, field: np.ndarray) -> np.ndarray:
        try:
            reading = checks.numeric("the reading", value)
            if reading.shape != (self._mesh.n,):
                raise ValueError(
                    f"the reading must have shape {(self._mesh.n,)}, got {reading.shape}"
                )
            checks.finite("the reading", reading)
            if field.any() and _norm(reading) <= _DARK * self._brightest * _norm(field):
                raise ValueError("the reading is dark: check the laser and the coupling")
            if reading.dtype.kind != "c":
                raise ValueError("the reading must be a complex field, got real numbers")
        except ValueError as error:
            place = f"measurement {self.count + 1}, of {self.subject}"
            raise DeviceError(f"{place}: {error}") from None
        return np.array(reading, complex)


def without_gain(matrices: np.ndarray) -> np.ndarray:
    """Measured matrices, scaled to the power of unitaries: the setup's overall gain is no error."""
    return matrices * (np.sqrt(matrices.size / matrices.shape[-1]) / _norm(matrices))


def _norm(field: np.ndarray) -> float:
    return float(np.linalg.norm(field))


@contextlib.contextmanager
def open_bench(
    mesh: Mesh,
    device: Device,
    label: str,
    repeats: int,
    checkpoint: PathLike | None,
    progress: bool,
    single: bool = False,
) -> Iterator[Bench]:
    """Guard one run. Its journal is deleted when it succeeds, and named when it does not."""
    repeats = checks.integer("repeats", repeats)
    if checkpoint is None:
        checkpoint = Path(tempfile.gettempdir(), f"jaxmesh-{uuid.uuid4().hex[:12]}.journal")
    journal = Journal(Path(checkpoint), mesh.n, single)
    keep = False
    try:
        with tqdm(desc=label, unit=" measurements", disable=not progress, leave=False) as bar:
            bench = Bench(mesh, device, journal, repeats, bar)
            yield bench
            bench.flush()
    except BaseException as error:
        if keep := journal.length > 0:
            error.add_note(
                f"{journal.length} measurements are kept. To resume, repeat the call with "
                f"checkpoint={str(journal.path)!r}"
            )
        raise
    finally:
        journal.close()
        if not keep and not journal.unread:  # readings that were never asked for are another run's
            journal.path.unlink(missing_ok=True)
