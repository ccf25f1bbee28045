"""A confidence interval for a mean square error, and the draws that it takes to trust one.

Corrected errors are skewed. On a small or a good chip most draws are exact, and the mean is carried
by the few in which an MZI cannot reach its setting. A sample that has met few of those looks
precise and is wrong, and no formula can tell from the sample alone. So `draws_needed` also takes
what theory says of rare draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_RARE_EVENTS = 25  # a sample must be expected to hold this many
_CARRIERS = 12  # the least number of draws that may carry a mean, in effect


class Hazards(NamedTuple):
    """What is known of a point's rare draws beforehand.

    Attributes:
        unreachable: The expected number of MZIs in a draw that cannot reach their setting, or 0.
        share: What those add to the mean square error.
        may_fail: Whether self-configuration may lose its signal in some draws.
        complete: Whether theory knows of every kind of rare draw here.
    """

    unreachable: float = 0
    share: float = 0
    may_fail: bool = False
    complete: bool = False


def interval(squares: np.ndarray) -> tuple[float, float]:
    """The 95% interval of the mean of at least two positive numbers.

    The mean is taken to follow a gamma distribution, with its variance widened by Student's t. For
    the upper end the sample gains one more draw like its largest, as in Fay and Feuer's interval
    for weighted counts.
    """
    count, mean = len(squares), squares.mean()
    if np.ptp(squares) <= 1e-12 * mean:
        return mean, mean
    relative = squares / mean
    widening = special.stdtrit(count - 1, 0.975) / special.ndtri(0.975)
    variance, extra = widening**2 * relative.var(ddof=1) / count, (relative.max() - 1) / count

    def quantile(mean: float, variance: float, level: float) -> float:
        return special.gammaincinv(mean**2 / variance, level) * variance / mean

    return mean * quantile(1, variance, 0.025), mean * quantile(
        1 + extra, variance + extra**2, 0.975
    )


def draws_needed(squares: np.ndarray, failed: int, rounding: float, hazards: Hazards) -> float:
    """About how many draws make `interval` reliable. `rounding` is the most that is still exact."""
    count, needed = len(squares), [2.0]
    # Rare draws do not matter where they add less than the noise of the ordinary ones.
    scatter = min(np.median(abs(squares - np.median(squares))), squares.min())
    if hazards.unreachable and hazards.share > scatter / np.sqrt(count) / 2:
        needed.append(_RARE_EVENTS / hazards.unreachable)
    if hazards.may_fail:
        needed.append(_RARE_EVENTS * count / max(failed, 1))
    if squares.max() <= rounding**2:
        needed += [] if hazards.complete else [_RARE_EVENTS * count]
    else:
        relative = squares / squares.max()
        carriers = relative.sum() ** 2 / (relative**2).sum()
        if carriers < 0.75 * count and not hazards.complete:
            needed.append(_CARRIERS * count / carriers)
    return float(np.ceil(max(needed)))
