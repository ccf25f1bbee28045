"""Curves from studies."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._model.cells import CELLS
from .._model.result import FAILURE, History, Result
from .._studies.summary import reduce
from .._support import checks
from .._support.public import public
from ._exact import LAW, MEASURED, error_axis, rounding
from ._labels import axis_label, literal
from ._legend import add_key, legend
from ._series import is_numeric, series
from ._style import NEUTRAL, REFERENCE, Style, axes, method_styles, mixed, plain

_RING: Style = {"color": NEUTRAL, "ls": "none", "marker": "o", "ms": 12, "mfc": "none", "mew": 0.5}


@public("jaxmesh.plot")
def errors(data: xr.Dataset, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The RMS error of a `sweep`, with 95% confidence bands, and the laws as dotted lines.

    The colour tells the method, and the marker and the dash tell any other swept value. A ring
    marks each point at which some draws failed. Points whose error is only rounding lie in a grey
    row marked "exact", off the scale. There is no band where `summary` has too few draws for one.

    Args:
        data: From `sweep`, or a selection from it.
        x: The dimension along the axis, by default the longest that holds numbers. The others
            each give a curve.
        ax: Where to draw.
    """
    reduced = reduce(data)
    reduced = reduced.assign_coords({dim: reduced[dim] for dim in reduced.dims})  # a vector's too
    exact = rounding(json.loads(data.attrs.get("settings", "{}")).get("precision", float))
    x, ax = _abscissa(reduced, x), axes(ax)
    curves, keys = series(reduced, x, "rms")
    for curve, style in curves:
        _draw(ax, curve[x], curve.rms, curve[["low", "high"]].where(curve.rms >= exact), style)
        _draw_law(ax, curve[x], curve.law.where(curve.law > 0), style["color"])
        if curve.failed.any():
            ax.plot(_places(curve[x]), curve.rms.where(curve.failed > 0), **_RING)

    ax.set(xlabel=axis_label(x), ylabel="RMS matrix error")
    error_axis(ax, exact)
    _scale(ax, reduced[x])
    laws = (np.asarray(line.get_ydata()) for line in ax.lines if line.get_gid() == LAW)
    if any(np.isfinite(law).any() for law in laws):
        keys.append(REFERENCE | {"color": NEUTRAL, "label": "law"})
    if any((curve.rms.notnull() & (curve.failed > 0)).any() for curve, _ in curves):
        keys.append(_RING | {"label": f"some errors > {FAILURE}"})
    return _finish(ax, keys)


@public("jaxmesh.plot")
def accuracy(data: xr.Dataset, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The mean accuracy from `onn.evaluate`, in a band of one standard deviation over the chips.

    The dotted line is the accuracy on ideal meshes. A regression gets R².
    The arguments are those of `errors`.
    """
    if not isinstance(data, xr.Dataset) or not {"accuracy", "r2"} & set(data):
        raise TypeError("data must be the Dataset from onn.evaluate")
    name, scale, label = (
        ("accuracy", 100, "accuracy (%)") if "accuracy" in data else ("r2", 1, "R²")
    )
    score = scale * data[name]
    centre, spread = score.mean("draw"), score.std("draw")
    columns = {"centre": centre, "low": centre - spread, "high": centre + spread}
    reduced = xr.Dataset(columns, attrs=data.attrs)
    x, ax = _abscissa(reduced, x), axes(ax)
    curves, keys = series(reduced, x, "centre")
    for curve, style in curves:
        _draw(ax, curve[x], curve.centre, curve, style)
    for ideal in np.unique(data.ideal):
        ax.axhline(scale * ideal, color=NEUTRAL, **REFERENCE)
    ax.set(xlabel=axis_label(x), ylabel=label)
    if is_numeric(reduced[x]) and ax.get_xscale() == "linear":
        ax.locator_params("x", nbins=5)
    return _finish(ax, [*keys, REFERENCE | {"color": NEUTRAL, "label": "ideal meshes"}])


@public("jaxmesh.plot")
def convergence(
    data: xr.Dataset | Result, x: str = "measurements", *, ax: Axes | None = None
) -> Axes:
    """Error against cost: a curve for an iterative method, and a point otherwise.

    Args:
        data: From `compare`, or one `Result`.
        x: `"measurements"`, `"flops"` or `"seconds"`. A method that spends none is left out.
            `compare` times each whole run, and that time is shared among the steps by their FLOPs.
        ax: Where to draw.
    """
    checks.one_of("x", x, ("measurements", "flops", "seconds"))
    single = isinstance(data, Result)
    if isinstance(data, Result):
        data = _as_compared(data, x)
    if not isinstance(data, xr.Dataset) or "history_error" not in data:
        raise TypeError("data must be the Dataset from compare, or a Result")
    ax = axes(ax)
    styles = [("", plain(len(ax.lines)))] if single else method_styles(data, marked=False)
    for index, (label, style) in enumerate(styles):
        row, style = data.isel(method=index), style | {"label": label, "gid": MEASURED}
        cost = row[f"history_{'flops' if x == 'seconds' else x}"]
        cost = cost.where(cost > 0)
        cost = cost / cost.max() * row.seconds if x == "seconds" else cost
        if (drawn := cost.notnull() & row.history_error.notnull()).any():
            ax.plot(cost, row.history_error, markevery=[int(np.flatnonzero(drawn)[-1])], **style)
        elif row[x] > 0 and row.error.notnull():
            point = {"linestyle": "none", "markersize": 1.3 * style["markersize"], "mew": 1.5}
            ax.plot(row[x], row.error, **style | point)
    ax.set(xscale="log", xlabel=axis_label(x), ylabel="RMS " * (not single) + "matrix error")
    error_axis(ax, rounding(data.error.dtype))
    return _finish(ax, [])


def _as_compared(result: Result, x: str) -> xr.Dataset:
    if x == "seconds":
        raise ValueError("a Result holds no time: use compare, or x='flops'")
    if result.error is None or np.ndim(result.error):
        raise ValueError(f"data must be one Result that has an error, got {result}")
    if not getattr(result, x) > 0:
        raise ValueError(f"this Result took no {x}, so there is nothing to draw against them")
    row: dict[str, Any] = {name: np.asarray(getattr(result, name)) for name in History._fields}
    for name, values in zip(History._fields, result.history or [[np.nan]] * 3, strict=True):
        row[f"history_{name}"] = "record", np.asarray(values)
    return xr.Dataset(row).expand_dims("method")


def _abscissa(reduced: xr.Dataset, x: str | None) -> str:
    names = tuple(str(name) for name in reduced.coords if name != "method")
    if not names:
        raise ValueError("data must have a parameter to draw against, and this study has none")

    def merit(name: str) -> tuple[int, ...]:
        size, numeric = reduced[name].size, is_numeric(reduced[name])
        return size > 1, numeric, size, name == "splitter", name != "n"

    if x is None:
        return max(names, key=merit)
    checks.one_of("x", x, names)
    return x


def _places(x: xr.DataArray) -> np.ndarray:
    if is_numeric(x):
        return x.values
    titles = {name: cell.title for name, cell in CELLS.items() if x.name == "cell"}
    return np.array([titles.get(value, literal(value)) for value in map(str, x.values)])


def _is_curve(x: xr.DataArray) -> bool:
    """There is nothing between two names, so no line joins them."""
    return is_numeric(x) and x.size > 1


def _draw(ax: Axes, x: xr.DataArray, y: xr.DataArray, band: xr.Dataset, style: Style) -> None:
    if _is_curve(x):
        ax.fill_between(x, band.low, band.high, color=style["color"], alpha=0.18, lw=0)
    else:
        ax.vlines(_places(x), band.low, band.high, color=style["color"], alpha=0.4, lw=3)
        style = style | {"linestyle": "none"}
    ax.plot(_places(x), y, gid=MEASURED, **style)


def _draw_law(ax: Axes, x: xr.DataArray, law: xr.DataArray, colour: str) -> None:
    """It is darker than its curve, so that it shows where it lies on it. A lone value is a bar."""
    style: Style = REFERENCE | {"color": mixed(colour, "black", 0.4), "gid": LAW}
    if not _is_curve(x) or law.count() == 1:
        style |= {"linestyle": "none", "marker": "_", "markersize": 14}
    ax.plot(_places(x), law, **style)


def _scale(ax: Axes, x: xr.DataArray) -> None:
    """Logarithmic where it can be, with ticks at the values if there are few powers of ten."""
    values = np.atleast_1d(x)
    if x.name == "dac_bits":
        ax.locator_params("x", integer=True)
    elif x.name == "detuning":
        ax.locator_params("x", nbins=5)
    elif is_numeric(x) and (values > 0).all():
        ax.set_xscale("log")
        if x.name == "n" or values.max() < 20 * values.min():
            ticks = np.sort(values)[:: -(-len(values) // 8)]
            ax.set_xticks(ticks, [f"{value:.3g}" if value < 1 else f"{value:g}" for value in ticks])
            ax.set_xticks([], minor=True)


def _finish(ax: Axes, keys: list[Style]) -> Axes:
    for key in keys:
        add_key(ax, key)
    ax.grid(alpha=0.25)
    legend(ax)
    return ax
