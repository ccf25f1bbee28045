"""Warnings for a result of `configure` that the user should not take as it stands."""

import numpy as np

from .. import theory
from .._model.chip import LOSSES, Chip
from .._model.result import FAILURE, Result
from .._support import checks
from .._support.notices import warn
from ._base import Method
from ._self_configuration import SelfConfiguration
from ._uncorrected import Uncorrected


def signal_is_weak(n: int, phase: float) -> bool:
    """Whether phase errors take most of the power that self-configuration listens to."""
    return bool(phase > theory.phase_threshold(n) / 2)


def listens(method: Method) -> bool:
    """Whether a method, or the start of an optimiser, is self-configuration."""
    first = getattr(method, "_first", None)
    return isinstance(method, SelfConfiguration) or (first is not None and listens(first))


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
