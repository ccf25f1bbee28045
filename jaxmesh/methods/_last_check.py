"""The last step of a method on a real device, which sees whether its final settings act."""

import dataclasses
from typing import Any

import numpy as np

from .._bench.guard import Bench
from .._model.dac import last_step
from .._model.mesh import Mesh, has_third, is_standard
from .._model.phases import unstack
from .._model.result import Result
from .._support.notices import warn
from .._support.numerics import TAU

_EXACT = 1e-6
_HIGHEST = TAU * (1 - last_step(None))


def checked_on(bench: Bench, mesh: Mesh, target: np.ndarray, result: Result) -> Result:
    """Hold a result's error to one more reading, and keep real heaters clear of `2 pi`.

    The method's own estimate takes the settings that it wrote last to act as ideal ones would.
    Weak heaters or crosstalk make that untrue. An estimate of zero rules those out, and needs no
    reading, unless the cells have a third element: a 3-MZI is its own mirror image, so every step
    may have worked with the screen elsewhere.
    """
    error, settings = float(np.asarray(result.error)), np.concatenate(result.phases)
    if error < _EXACT and not has_third(mesh):
        return result
    # This probe lights every shifter of a screen at a port equally.
    flat = np.exp(1j * np.arange(mesh.n) ** 2) / np.sqrt(mesh.n)
    field = flat if mesh.screen != "output" or has_third(mesh) else target.conj().T @ flat
    bench.subject = "the result"

    def read(settings: np.ndarray) -> np.ndarray:
        bench.set_phases(unstack(mesh, settings))
        out = bench.measure(field)
        return out / (np.linalg.norm(out) or 1)

    out, wanted, allowed = read(settings), target @ field, 1.5 * error + _EXACT
    # A setting that is rounded up to a turn gives no heat. One more reading shows if that matters.
    if (high := settings > _HIGHEST).any():
        change = np.linalg.norm(read(np.where(high, 0, settings)) - out)
        if change > (TAU - settings[high]).sum() + _EXACT:
            result = dataclasses.replace(result, phases=unstack(mesh, settings.clip(max=_HIGHEST)))

    miss: Any = np.linalg.norm(out - wanted)
    if miss <= allowed:
        return result
    if is_standard(mesh) and mesh.screen == "output":
        without_screen = np.linalg.norm(out * np.exp(1j * result.phases.screen) - wanted)
        if without_screen <= min(allowed, miss / 3):
            warn("phases.screen has no effect on this chip, so the error is up to output phases")
            return result
    return dataclasses.replace(result, error=miss)
