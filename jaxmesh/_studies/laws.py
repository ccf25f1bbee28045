"""What `theory` says of one point of a sweep."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .. import theory
from .._model import units
from .._model.cells import PLAIN, cell_named
from .._model.process import HEATER_ERRORS
from ..methods._advice import signal_is_weak
from .axes import ABSENT, label_of
from .interval import Hazards

# The laws are the leading terms of series, in each error and in the result.
_SMALL_ANGLE, _LARGEST_LAW = 0.3, 1.0
_SMALLEST_WITH_THIRD = 8  # modes


@dataclasses.dataclass(frozen=True)
class Theory:
    """`method` describes a method, as in `lbfgs(init='nulling')`. The rest are the errors."""

    method: str
    n: int
    cell: str
    splitter: float
    bias: float
    phase: float
    loss: float
    dac: float
    detector_noise: float
    output_phase: float
    has_others: bool
    heaters: bool

    @classmethod
    def at(cls, method: str, n: int, errors: Mapping[str, float], cell: str = PLAIN) -> Self:
        """From fields of `ErrorModel`, with those in a data sheet's units converted."""
        crossing = cell_named(cell).third_is_crossing
        given = {name: errors.get(name, label_of(absent)) for name, absent in ABSENT.items()}
        del given["dispersion"]  # it does nothing without detuning
        mean = given.pop("reflectivity")
        spread = units.angle_spread(given.pop("reflectivity_spread"), mean)
        return cls(
            method,
            n,
            cell,
            splitter=np.hypot(given.pop("splitter"), spread),
            bias=given.pop("bias") + float(units.angle_error(np.float64(mean))),
            phase=given.pop("phase"),
            loss=np.hypot(
                given.pop("loss"), units.loss_exponent_spread(given.pop("loss_db_spread"))
            ),
            dac=float(np.hypot(given.pop("dac_noise"), theory.dac_sigma(given.pop("dac_bits")))),
            detector_noise=given.pop("detector_noise"),
            output_phase=given.pop("output_phase"),
            # A crossing has no reflectivity, and the uncorrected law counts its error.
            has_others=any(given.values()) or (crossing and spread > 0 and "uncorrected" in method),
            heaters=any(map(given.get, HEATER_ERRORS)),
        )

    @property
    def name(self) -> str:
        return self.method.partition("(")[0]

    def law(self) -> float:
        """The RMS error over Haar-random targets, or NaN where no law holds."""
        small = max(self.splitter, abs(self.bias), self.loss) <= _SMALL_ANGLE
        small &= self.n >= _SMALLEST_WITH_THIRD or cell_named(self.cell).third is None
        lost = self._listens and self.phase > theory.phase_threshold(self.n)
        value = self._formula() if small and not lost and not self.has_others else np.nan
        return value if value <= _LARGEST_LAW else np.nan

    def hazards(self, haar: bool) -> Hazards:
        """With other targets than `haar` ones, this is only a guide."""
        if self.name == "uncorrected":
            return Hazards(complete=haar)
        n, splitter, bias, cell = self.n, self.splitter, self.bias, self.cell
        return Hazards(
            unreachable=float(theory._unreachable(n, splitter, bias, cell)),
            share=float(theory.corrected_error(n, splitter, bias=bias, cell=cell)) ** 2,
            may_fail=self._listens and signal_is_weak(self.n, self.phase),
            complete=haar and not self.heaters and self.name in ("nulling", "tracked", "local"),
        )

    @property
    def _listens(self) -> bool:
        return "nulling" in self.method or "tracked" in self.method

    def _formula(self) -> float:
        n, splitter, loss, dac = self.n, self.splitter, self.loss, self.dac
        shared: dict[str, Any] = {"bias": self.bias, "cell": self.cell}
        if self.name == "uncorrected":
            inside = theory.uncorrected_error(
                n, splitter, phase=self.phase, loss=loss, dac_noise=dac, **shared
            )
            return float(np.hypot(inside, self.output_phase))
        if self.name == "nulling" and not self.detector_noise:
            return float(theory.corrected_error(n, splitter, loss=loss, dac_noise=dac, **shared))
        if self.name == "tracked" and not (self.detector_noise or loss or dac):
            return float(theory.tracked_error(n, splitter, **shared))
        if self.name == "local" and not (loss or dac):
            return float(theory.corrected_error(n, splitter, **shared))
        return np.nan
