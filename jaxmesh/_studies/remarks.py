"""Warnings for errors that can be simulated, but that are unlikely to be what the user means."""

from collections.abc import Iterable
from typing import Any

from .._model.process import ErrorModel
from .._support.notices import warn
from ..methods import Method
from ..methods._advice import listens, signal_is_weak
from .axes import ERROR_FIELDS, Errors


def remark_on(errors: Errors, sizes: Iterable[Any], methods: Iterable[Method]) -> None:
    if type(errors.base) is ErrorModel and not any(map(errors.largest, ERROR_FIELDS)):
        warn("no errors are given, so every chip is ideal: pass one, such as splitter (--splitter)")
    n, phase = max((n for n in sizes if isinstance(n, int)), default=1), errors.largest("phase")
    silent = not errors.largest("detector_noise")
    if silent and signal_is_weak(max(n, 1), phase) and any(map(listens, methods)):
        warn(
            f"at n = {n}, phase = {phase:g} weakens the signal of self-configuration, and perfect "
            "detectors flatter the result: pass detector_noise (--detector-noise)"
        )
    if errors.largest("dispersion") and not errors.largest("detuning"):
        warn("dispersion does nothing without a change of wavelength: pass detuning (--detuning)")
    if errors.largest("detuning") and any(map(listens, methods)):
        warn(
            "detuning also scales the heaters' phases, which self-configuration takes to be exact. "
            "If your controller allows for that, pass the couplers' reflectivity at each "
            "wavelength in its place: cos(pi / 4 + dispersion * detuning) ** 2"
        )
    if errors.largest("loss_db"):
        warn(
            "loss_db dims every path, which counts in the error and in what has failed. The scaled "
            "error of sweep and of the commands leaves out the loss that all paths share"
        )
