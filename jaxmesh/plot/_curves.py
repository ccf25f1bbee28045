"""Curves from studies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from .._studies.summary import reduce
from .._support import checks
from .._support.public import public
from ._style import LABELS, axes, series


@public("jaxmesh.plot")
def errors(data: xr.Dataset, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The RMS error of a `sweep`, with 95% confidence bands, and the laws as dashed lines.

    A ring marks each point at which some draws failed. There is no band where `summary` has too
    few draws for an interval.

    Args:
        data: From `sweep`, or a selection from it.
        x: The dimension along the axis, by default the longest. The others each give a curve.
        ax: Where to draw.
    """
    reduced = reduce(data)
    reduced = reduced.assign_coords({dim: reduced[dim] for dim in reduced.dims})  # a vector's too
    x, ax = _abscissa(reduced, x), axes(ax)
    for curve, style in _curves(reduced, x):
        ax.plot(curve[x], curve.rms, **style)
        ax.fill_between(curve[x], curve.low, curve.high, color=style["color"], alpha=0.2, lw=0)
        ax.plot(curve[x], curve.law.where(curve.law > 0), "--", color=style["color"], lw=1)
        ax.plot(curve[x], curve.rms.where(curve.failed > 0), "ko", ms=9, mfc="none", mew=0.6)
    if (reduced.law > 0).any():
        ax.plot([], [], "k--", lw=1, label="law")
    if reduced.failed.any():
        ax.plot([], [], "ko", ms=9, mfc="none", mew=0.6, label="has draws with error > 0.5")

    ax.set(xlabel=LABELS.get(x, x), ylabel="RMS matrix error")
    if (reduced.rms > 0).any():
        ax.set_yscale("log")
    values = np.atleast_1d(reduced[x])
    if x == "dac_bits":
        ax.locator_params("x", integer=True)
    elif values.dtype.kind in "iuf" and (values > 0).all():
        ax.set_xscale("log")
        if x == "n" or values.max() < 20 * values.min():
            ticks = np.sort(values)[:: -(-len(values) // 7)]
            ax.set_xticks(ticks, [f"{value:.3g}" if value < 1 else f"{value:g}" for value in ticks])
            ax.xaxis.set_minor_formatter(NullFormatter())
    return _finish(ax)


@public("jaxmesh.plot")
def accuracy(data: xr.Dataset, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The mean accuracy from `onn.evaluate`, in a band of one standard deviation over the chips.

    The dashed line is the accuracy on ideal meshes. A regression gets R².
    The arguments are those of `errors`.
    """
    if not isinstance(data, xr.Dataset) or not {"accuracy", "r2"} & set(data):
        raise TypeError("data must be the Dataset from onn.evaluate")
    name, scale, label = (
        ("accuracy", 100, "accuracy (%)") if "accuracy" in data else ("r2", 1, "R²")
    )
    score = scale * data[name]
    reduced = xr.Dataset({"centre": score.mean("draw"), "spread": score.std("draw")})
    x, ax = _abscissa(reduced, x), axes(ax)
    for curve, style in _curves(reduced, x):
        ax.plot(curve[x], curve.centre, **style)
        band = curve.centre - curve.spread, curve.centre + curve.spread
        ax.fill_between(curve[x], *band, color=style["color"], alpha=0.2, lw=0)
    for index, ideal in enumerate(np.ravel(data.ideal)):
        ax.axhline(scale * ideal, color="k", ls="--", lw=1, label=None if index else "ideal meshes")
    ax.set(xlabel=LABELS.get(x, x), ylabel=label)
    return _finish(ax)


@public("jaxmesh.plot")
def convergence(data: xr.Dataset, x: str = "measurements", *, ax: Axes | None = None) -> Axes:
    """Error against cost from `compare`: a curve for an iterative method, and a point otherwise.

    Args:
        data: From `compare`.
        x: `"measurements"` or `"flops"`. A method that spends none is left out.
        ax: Where to draw.
    """
    checks.one_of("x", x, ("measurements", "flops"))
    if not isinstance(data, xr.Dataset) or "history_error" not in data:
        raise TypeError("data must be the Dataset from compare")
    ax = axes(ax)
    for index, label in enumerate(data.method.values):
        row, style = data.isel(method=index), series(index, index)
        cost = row[f"history_{x}"].where(row[f"history_{x}"] > 0)
        if cost.notnull().any():
            last = int(np.flatnonzero(cost.notnull())[-1])
            ax.plot(cost, row.history_error, label=label, markevery=[last], **style)
        elif row[x] > 0:
            ax.plot(row[x], row.error, label=label, ls="none", ms=8, mec="k", zorder=3, **style)
    ax.set(xscale="log", yscale="log", xlabel=LABELS[x], ylabel="RMS matrix error")
    return _finish(ax)


def _abscissa(reduced: xr.Dataset, x: str | None) -> str:
    names = tuple(str(name) for name in reduced.coords if name != "method")
    if not names:
        raise ValueError("data must have a parameter to draw against, and this study has none")
    if x is None:
        return max(names, key=lambda name: (reduced[name].size, name == "splitter", name != "n"))
    checks.one_of("x", x, names)
    return x


def _curves(reduced: xr.Dataset, x: str) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """One curve for each method and each value of the other dimensions, with its style."""
    if "method" not in reduced.coords:
        reduced = reduced.assign_coords(method="")
    reduced = reduced.expand_dims([name for name in ("method", x) if name not in reduced.dims])
    others = [str(name) for name in reduced.dims if name not in ("method", x)]
    points = list(np.ndindex(*(reduced.sizes[name] for name in others)))
    for row, method in enumerate(reduced.method.values):
        for column, point in enumerate(points):
            curve = reduced.isel(dict(zip(others, point, strict=True), method=row)).sortby(x)
            varied = [_setting(curve[name]) for name in others if reduced.sizes[name] > 1]
            alone = reduced.sizes["method"] == 1
            style = series(column + 1 if alone else row, row * len(points) + column)
            yield (
                curve,
                style
                | {"label": ", ".join(filter(None, [str(method), *varied])), "ms": 4.5, "lw": 1.3},
            )


def _setting(coordinate: xr.DataArray) -> str:
    style = "g" if coordinate.dtype.kind in "iuf" else ""
    return f"{coordinate.name} = {coordinate.item():{style}}"


def _finish(ax: Axes) -> Axes:
    ax.grid(alpha=0.25)
    entries = len(ax.get_legend_handles_labels()[0])
    if entries > 5:  # inside the axes it would hide curves
        ax.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.17))
    elif entries:
        ax.legend(fontsize="small", framealpha=0.85)
    return ax
