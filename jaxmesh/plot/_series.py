"""A dataset as curves that all look different, with the fewest legend entries that name them."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from .._model.cells import CELLS, PLAIN
from ._labels import setting
from ._style import NEUTRAL, Style, dash, evenly_dashed, marker, method_styles, plain

Point = dict[str, Any]
"""A value for each of some dimensions."""

Mark = tuple[Point, Style]

# Under spread a cell with a crossing has the error of the plain one, and must not hide it.
_AROUND: Style = {"fillstyle": "none", "markersize": 8}


def is_numeric(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "iuf"


def series(
    reduced: xr.Dataset, x: str, shown: str
) -> tuple[list[tuple[xr.Dataset, Style]], list[Style]]:
    """One curve for each method and each value of the other dimensions, and the legend's keys.

    The colour tells the method, and the marker and the dash tell the values. Where both vary, the
    legend has a key for each of them, and none for the curves. A curve that has no value of the
    variable `shown` is left out.
    """
    if "method" not in reduced.coords:
        reduced = reduced.assign_coords(method="")
    reduced = reduced.expand_dims([name for name in ("method", x) if name not in reduced.dims])
    reduced = reduced.sortby(x) if is_numeric(reduced[x]) else reduced
    reduced = reduced.squeeze(
        [name for name, size in reduced.sizes.items() if size == 1 and name not in ("method", x)]
    )
    groups = _marks(reduced, x)
    methods = method_styles(reduced, marked=bool(groups))
    keyed = sum(size > 1 for size in (len(methods), *map(len, groups))) > 1

    curves, keys = [], {}
    for row, (method, own) in enumerate(methods):
        for column, marks in enumerate(itertools.product(*groups)):
            point = {name: value for part, _ in marks for name, value in part.items()}
            places = {
                k: _values(reduced, k).index(v) for k, v in point.items() if k in reduced.dims
            }
            curve = reduced.isel(places | {"method": row})
            if not np.isfinite(curve[shown]).any():
                continue
            look = dict(own) if method else plain(0 if keyed else column)
            keys[0, row] = look | {"label": method, "marker": "none"}
            for level, (part, mark) in enumerate(marks):
                look |= mark
                key = {"color": NEUTRAL, "linestyle": "none", "markersize": 5, "linewidth": 1.2}
                place = level + 1, groups[level].index((part, mark))
                keys[place] = evenly_dashed(key | mark) | {"label": _label("", part)}
            look["label"] = "_" * keyed + _label(method, point)  # a legend passes over "_"
            curves.append((curve, evenly_dashed(look)))
    return curves, [keys[place] for place in sorted(keys) if keyed and keys[place]["label"]]


def _marks(reduced: xr.Dataset, x: str) -> list[list[Mark]]:
    """The values that the dashes tell apart, and then those that the markers do.

    A lone dimension has both. Otherwise the dashes go to the cell, or to the shortest dimension.
    """
    names = [str(name) for name in reduced.dims if name not in ("method", x)]
    if "cell" in reduced.coords and reduced.cell.ndim == 0 and reduced.cell.item() != PLAIN:
        names.append("cell")  # it keeps its look when it is alone
    if not names:
        return []
    first, *rest = sorted(names, key=lambda name: (name != "cell", reduced[name].size))
    values = _ordered(reduced, first)
    ranks = list(dict.fromkeys([*CELLS, *values])) if first == "cell" else values
    dashed = [({first: value}, ranks.index(value)) for value in sorted(values, key=ranks.index)]
    if not rest:
        around = {i: _AROUND for i, cell in enumerate(CELLS.values()) if cell.third_is_crossing}
        around = around if first == "cell" else {}
        looks = ({"linestyle": dash(i), "marker": marker(i)} | around.get(i, {}) for _, i in dashed)
        return [[(point, look) for (point, _), look in zip(dashed, looks, strict=True)]]
    points = itertools.product(*(_ordered(reduced, name) for name in rest))
    return [
        [(point, {"linestyle": dash(i)}) for point, i in dashed],
        [(dict(zip(rest, p, strict=True)), {"marker": marker(i)}) for i, p in enumerate(points)],
    ]


def _values(reduced: xr.Dataset, name: str) -> list[Any]:
    return np.ravel(reduced[name]).tolist()


def _ordered(reduced: xr.Dataset, name: str) -> list[Any]:
    values = _values(reduced, name)
    return sorted(values) if is_numeric(reduced[name]) else values


def _label(method: str, point: Point) -> str:
    return ", ".join(filter(None, [method, *(setting(*pair) for pair in point.items())]))
