"""The check that a fit must pass, on readings that it was not fitted to."""

import logging
from typing import Any, NamedTuple, Self

import numpy as np

from .._model.chip import Chip
from .._support.notices import warn
from .fit import Evidence, Fit

_log = logging.getLogger("jaxmesh")


class CalibrationError(RuntimeError):
    """The fitted chip does not predict the device. The message names the likely cause.

    Attributes:
        chip: The best fit.
        error: Its matrix error on settings that it was not fitted to, with the noise taken out.
        twin: From `Twin`, the twin that failed, to plot its fit or to keep its `log`.
    """

    chip: Chip
    error: float
    twin: Any = None


class Check(NamedTuple):
    """Three matrix errors.

    Attributes:
        residual: Between the model and the held-out readings.
        noise: Between a reading and the truth, from readings that were repeated. 0 if none was.
        error: Between the model and the truth: the residual with the noise taken out.
    """

    residual: float
    noise: float
    error: float

    @classmethod
    def of(cls, fit: Fit, evidence: Evidence, noise: float, numbers: float) -> Self:
        """`numbers` is how many independent ones a reading holds."""
        # The subtraction is noisy, and no fit beats the noise that it takes in with its readings.
        taken_in = noise**2 * fit.freedom() / (numbers * (~evidence.held_out).sum())
        squared = np.maximum(fit.misfit - noise**2, taken_in)
        return cls(float(np.sqrt(fit.misfit)), noise, float(np.sqrt(squared)))

    def __str__(self) -> str:
        noise = f", under noise of {self.noise:.2g} on each reading" if self.noise else ""
        return f"{self.error:.2g} on settings that it was not fitted to{noise}"

    def failure(self, tolerance: float, cause: str, chip: Chip) -> CalibrationError:
        figures = f": its error is {self}, and the tolerance is {tolerance:g}"
        failure = CalibrationError(f"the fit failed{figures * (self.error > tolerance)}. {cause}")
        failure.chip, failure.error = chip, self.error
        return failure


def noise_between(differences: np.ndarray) -> float:
    """The noise of one reading, from differences of pairs, `(n, pairs)`, with glitches clipped."""
    squares = (abs(differences) ** 2).sum(axis=0) / 2
    return float(np.sqrt(np.minimum(squares, 20 * np.median(squares)).mean()))


def listed(readings: Any) -> str:
    """The first few of these indices, counted from 1."""
    return ", ".join(str(index + 1) for index in readings[:5]) + ", ..." * (len(readings) > 5)


def report(glitches: tuple[int, ...], check: Check, chip: Chip, measurements: int) -> None:
    """Of a fit that has passed."""
    _log.info("calibrated in %d measurements: the fit's error is %s", measurements, check)
    for kind, loss in (("inputs", chip.input_loss), ("outputs", chip.output_loss)):
        if len(faint := np.flatnonzero(np.ravel(loss) - np.min(loss) > np.log(20))):
            warn(f"{kind} {faint.tolist()} pass under 5% of what the best one does: check them")
    if glitches:
        warn(f"these readings fit far worse than the rest, and are ignored: {listed(glitches)}")
