"""Warnings for a result of `configure` that the user should not take as it stands."""

import numpy as np

from .. import theory
from .._model.chip import LOSSES, Chip
from .._model.mesh import Mesh
from .._model.result import FAILURE, Result
from .._support import checks
from .._support.notices import warn
from ._base import Method
from ._self_configuration import SelfConfiguration
from ._tracked import Tracked
from ._uncorrected import Uncorrected


def signal_is_weak(n: int, phase: float) -> bool:
    """Whether phase errors take most of the power that self-configuration listens to."""
    return bool(phase > theory.phase_threshold(n) / 2)


def listens(method: Method) -> bool:
    """Whether a method, or the start of an optimiser, is self-configuration."""
    first = getattr(method, "_first", None)
    return isinstance(method, SelfConfiguration) or (first is not None and listens(first))


def warn_of_shortcut(method: Method, mesh: Mesh, chip: Chip) -> None:
    """`tracked` in exact arithmetic hears any signal, and may succeed where a bench would fail."""
    if not (isinstance(method, Tracked) and method._takes_shortcut(chip) and chip.has("phase")):
        return
    if mesh.size == 0:
        return
    if not checks.is_traced(chip.phase):
        phase = np.broadcast_to(chip.phase, (mesh.size, 4))
        between_arms = np.angle(np.exp(1j * (phase[:, 0] - phase[:, 1])))
        if not signal_is_weak(mesh.n, np.sqrt(np.mean(between_arms**2) / 2)):
            return
    warn(
        "on a chip with no detector_noise, tracked is worked out from the errors themselves, and "
        "on a bench its phase errors could make it fail. For the bench's result give the chip its "
        "detector_noise, or np.zeros(()) for none. If the errors are known, use jaxmesh.program"
    )


def warn_of_failure(method: Method, result: Result, chip: Chip | None) -> None:
    """`chip` is `None` for a device. Under `jit` the error is not known yet: see `failed`."""
    if isinstance(method, Uncorrected) or checks.is_traced(result.error):
        return
    if result.error is None or np.asarray(result.error) <= FAILURE:
        return
    remedy = ""
    if chip is not None and chip.has(*LOSSES):
        remedy += ". The error includes the power that the chip loses"
    if isinstance(method, SelfConfiguration):
        remedy += ". Large phase offsets, crosstalk or noise hide the signal that it listens to: "
        remedy += "calibrate the chip, and then" if chip is None else "if the errors are known,"
        remedy += " use jaxmesh.program"
        remedy += ". Check too that the chip has the mesh's cell and screen" * (chip is None)
    warn(f"{method.name} failed, with an error of {np.asarray(result.error):.3g}{remedy}")
