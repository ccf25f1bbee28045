"""A logarithmic axis of errors, with a row at its foot for those that are only rounding."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import DTypeLike

MEASURED, LAW, _ROW = "measured", "law", "exact"  # the `gid`s of the artists
_HEIGHT = 0.1  # of the row, beside the rest of the axis


def rounding(precision: DTypeLike) -> float:
    """An error below this is exact. Rounding alone leaves 1e-14 at n = 64, or 2e-6 in float32."""
    return 1e-5 if np.dtype(precision) == np.float32 else 1e-11


def error_axis(ax: Axes, exact: float) -> None:
    """Scale the axis to the errors above `exact`, and move the others to a row of their own."""
    measured, laws = ([x for x in ax.lines if x.get_gid() == gid] for gid in (MEASURED, LAW))
    for row in [patch for patch in ax.patches if patch.get_gid() == _ROW]:  # of an earlier call
        middle = np.sqrt(row.get_patch_transform().transform([(0, 0), (0, 1)])[:, 1].prod())
        for line in measured:
            moved = np.isclose(_heights([line]), middle, rtol=1e-9, atol=0)
            line.set_ydata(np.where(moved, 0, _heights([line])))
        row.remove()
    errors = _heights(measured)
    if not (errors < exact).any():
        if (errors > 0).any():
            ax.set_yscale("log")
        return

    predicted = _heights(laws)
    seen = next(
        x for x in (errors[errors >= exact], predicted[predicted > 0], np.ones(1)) if len(x)
    )
    seen = np.log10(seen[np.isfinite(seen)])
    low = np.floor(seen.min())
    high = max(np.log10(predicted[predicted > 0]).max(initial=seen.max()), low + 1)
    height = _HEIGHT * (high - low)
    foot, level, edge = 10 ** (low - height * np.array([1.3, 0.8, 0.3]))
    top = 10 ** (high + height / 2)
    for line in measured:
        line.set_ydata(np.where(_heights([line]) < exact, level, _heights([line])))
    for line in laws:
        line.set_ydata(np.where(_heights([line]) < edge, np.nan, _heights([line])))

    ax.set(ylim=(foot, top), yscale="log")
    ax.axhspan(foot, edge, facecolor="0.92", edgecolor="none", zorder=1.8, gid=_ROW)
    step = 1 + (high - low) // 10
    powers = np.arange(low, high + 1, step).astype(int)
    labels = [f"$\\mathdefault{{10^{{{power}}}}}$" for power in powers]
    ax.set_yticks([level, *10.0**powers], ["exact", *labels])
    between = np.outer(10.0**powers, range(2, 10) if step == 1 else []).ravel()
    ax.set_yticks(between, [""] * len(between), minor=True)
    ax.set_ylim(foot, top)  # the ticks may have widened it


def _heights(lines: list[Line2D]) -> np.ndarray:
    return np.array([y for line in lines for y in np.ravel(line.get_ydata())], float)
