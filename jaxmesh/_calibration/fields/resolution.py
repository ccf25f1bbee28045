"""The resolution of a device's DAC, from readings at settings that it must round.

All other readings of a calibration lie on a grid that the DAC holds exactly, so the fit itself is
free of rounding. With it, each resolution predicts these readings differently.
"""

import numpy as np

from ..._support.numerics import TAU
from ..check import Check
from ..fit import Evidence, Fit, glitches_in
from ..readings import Fields

_BITS = range(4, 33)
_CLEAR = 12  # twice the gain in log-likelihood that a resolution must bring
_ROUNDING = 1e-24


def resolution(fit: Fit, readings: Fields, check: Check) -> tuple[int | None, Check]:
    """Return the DAC's bits, or `None` if no rounding shows, and the check with these readings.

    Whatever else happens off the grid, as behind a DAC with uneven steps, goes into its error.
    """
    count = readings.inputs.shape[1]

    def squares(bits: int | None) -> np.ndarray:
        step = 0 if bits is None else TAU / 2**bits
        landed = step * np.round(readings.settings / step) if step else readings.settings
        evidence = Evidence([readings._replace(settings=landed)], np.ones(count, bool))
        return (fit.differences(evidence) ** 2).sum(axis=0)

    each = {bits: squares(bits) for bits in (None, *_BITS)}
    sound = ~glitches_in(min(each.values(), key=np.median), spared=1)
    misfits = {bits: float(x[sound].mean()) + _ROUNDING for bits, x in each.items()}
    best, numbers = min(misfits, key=misfits.__getitem__), 2 * fit.mesh.n * sound.sum()
    bits = best if numbers * np.log(misfits[None] / misfits[best]) > _CLEAR else None

    # These readings are few, so they count only where they fit worse than chance allows.
    if misfits[bits] <= max(check.residual, check.noise) ** 2 * (1 + 4 * np.sqrt(2 / numbers)):
        return bits, check
    error = np.sqrt(max(misfits[bits] - _ROUNDING - check.noise**2, check.error**2))
    return bits, check._replace(residual=misfits[bits] ** 0.5, error=float(error))
