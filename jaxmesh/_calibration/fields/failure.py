"""The likely cause, when a fit to fields fails its check."""

import numpy as np

from ..diagnosis import ASTRAY, misplaced_ports, pattern
from ..fit import Fit
from .climb import LOST
from .measuring import Record


def cause(fit: Fit, record: Record) -> str:
    check, evidence = record.check(fit), record.evidence
    if check.noise > check.error / 4 and (found := _unsteady(*record.repeated)):
        return found
    if check.error <= check.noise:
        return pattern(fit, evidence) or "The noise explains that: raise repeats, or tolerance"
    if fit.misfit > ASTRAY and (found := misplaced_ports(fit.mesh, evidence.batches[0])):
        return found
    if fit.misfit > LOST:
        return (
            "No chip explains the readings: check the order of the heaters and the ports, that "
            f"phi and the screen are where {fit.mesh} has them, that phases are in radians, and "
            "the sign of the fields' imaginary part"
        )
    return pattern(fit, evidence) or (
        "The misfit is spread over all ports and heaters: check that the phases land where they "
        "are set, and that the sources and detectors are linear, or raise tolerance"
    )


def _unsteady(first: np.ndarray, second: np.ndarray) -> str | None:
    """Two matrices at one setting that differ by little more than a factor on each reading."""
    factors = (first.conj() * second).sum(axis=0) / (abs(first) ** 2).sum(axis=0)
    if (
        len(first) < 3
        or np.linalg.norm(second - factors * first) > np.linalg.norm(second - first) / 3
    ):
        return None
    change = np.log(factors)
    in_phase = np.linalg.norm(change.imag) > np.linalg.norm(change.real)
    what = "phase: steady the reference" if in_phase else "power: steady the laser"
    return f"Readings that should be equal differ in their overall {what}"
