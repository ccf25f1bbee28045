"""What the figures share: a colour for each method, and a marker and a dash for each value."""

import json
import re
import zlib
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from .._support import checks
from .._support.public import public
from ..methods import Method
from ._labels import literal

Style = dict[str, Any]

# Methods often agree, so their curves coincide. A broad one with open markers then shows around a
# fine one with small filled markers, which is drawn on top.
_BROAD: Style = {"linewidth": 2.2, "markersize": 7.5, "fillstyle": "none", "zorder": 2.1}
_OPEN: Style = {"linewidth": 1.5, "markersize": 6.0, "fillstyle": "none", "zorder": 2.2}
_PLAIN: Style = {"linewidth": 1.4, "markersize": 5.0, "fillstyle": "full", "zorder": 2.3}
_FINE: Style = {"linewidth": 1.0, "markersize": 3.4, "fillstyle": "full", "zorder": 2.4}

# Most colours are from the palettes for colour-blind readers of Okabe and Ito, and of Paul Tol.
# No twelve are distinct to everyone, so the markers repeat the distinction.
_METHODS = {
    "uncorrected": ("#D55E00", "o", _PLAIN),
    "nulling": ("#0072B2", "s", _BROAD),
    "tracked": ("#009E73", "D", _FINE),
    "local": ("#CC79A7", "^", _OPEN),
    "solve": ("#77BB00", "*", _FINE | {"markersize": 6.0}),
    "lbfgs": ("#882255", "v", _PLAIN),
    "sgd": ("#E69F00", "P", _PLAIN),
    "insitu": ("#554400", "X", _PLAIN),
    "progressive": ("#7733FF", "<", _FINE),
    "rellim": ("#56B4E9", ">", _PLAIN),
    "direct": ("#332288", "p", _PLAIN),
    "ratio": ("#DDCC77", "d", _OPEN),
}
_OTHERS = ("#000000", "#EE3377", "#999933", "#00BBBB", "#888888", "#AA4499", "#FF9988")
_MARKERS = "o^sDvXP*<>ph"

NEUTRAL = "0.2"
"""The colour of whatever is not a method."""

REFERENCE: Style = {"linestyle": (0, (1, 1.8)), "linewidth": 1.2, "zorder": 2.5}
"""For laws and ideal values. Measured curves are never dotted."""


@public("jaxmesh.plot")
def style(method: str | Method) -> dict[str, Any]:
    """The colour, marker and line of a method in every figure, as keywords for `Axes.plot`.

    >>> jm.plot.style("nulling")["color"]
    '#0072B2'

    Args:
        method: A name, a `Method`, or a label that starts with a name, as `"lbfgs from ideal"`
            does. Any other gets a colour that no built-in method has.
    """
    if not isinstance(method, str | Method):
        raise TypeError(
            f"method must be a name or an instance of methods.Method, got {checks.brief(method)}"
        )
    name = _name_in(method if isinstance(method, str) else method.name)
    return _of_method(name, _other_places([name]))


def method_styles(data: xr.Dataset, *, marked: bool) -> list[tuple[str, Style]]:
    """Each method's label as it is drawn, with a style that does not depend on their order.

    Variants of one method share its colour, and differ in marker and dash. If those are taken by
    swept values (`marked`), the variants are paler instead.
    """
    described = json.loads(data.attrs.get("settings", "{}")).get("methods", {})
    labels = list(map(str, np.ravel(data.method)))
    names = {label: _name_in(described.get(label, label)) for label in labels}
    places, styles = _other_places(list(names.values())), {}
    for label, name in names.items():
        variants = sorted((each != name, each) for each in names if names[each] == name)
        rank, look = variants.index((label != name, label)), _of_method(name, places)
        if rank and marked:
            look["color"] = mixed(look["color"], "white", 0.9 * rank / len(variants))
        elif rank:
            look |= {"marker": marker(rank - 1, but=look["marker"]), "linestyle": dash(rank)}
        styles[label] = look
    return [(literal(label), styles[label]) for label in labels]


def plain(index: int) -> Style:
    """For the curves of a study that has no methods."""
    return {"color": _OTHERS[index % len(_OTHERS)], "marker": "o", "linestyle": "-"} | _PLAIN


def marker(index: int, but: str = "") -> str:
    shapes = _MARKERS.replace(but, "")
    return shapes[index] if index < len(shapes) else f"${index}$"


def dash(index: int) -> Any:
    """Solid, then dashed, and then with one dot more between the dashes each time."""
    return (0, (4.5, 1.4, *(1.2, 1.4) * (index - 1))) if index else "-"


def evenly_dashed(style: Style) -> Style:
    """Matplotlib stretches a dash with the width of its line. This undoes that."""
    if isinstance(style["linestyle"], str):
        return style
    lengths = tuple(1.3 * length / style["linewidth"] for length in style["linestyle"][1])
    return style | {"linestyle": (0, lengths)}


def mixed(colour: str, other: str, share: float) -> str:
    red, green, blue = np.average([to_rgb(colour), to_rgb(other)], 0, [1 - share, share])
    return to_hex((red, green, blue))


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 4.2)) -> Axes:
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def _name_in(label: str) -> str:
    """The built-in method that a label starts with, or else the label without its options."""
    word = re.split(r"[\s,:(]", label)[0].lower().replace("-", "")
    return word if word in _METHODS else label.partition("(")[0]


def _other_places(names: Sequence[str]) -> dict[str, int]:
    """Each of the user's methods has a place by its name, or the next one if that is taken."""
    places: dict[str, int] = {}
    for name in sorted(set(names) - set(_METHODS)):
        place = zlib.crc32(name.encode()) % len(_OTHERS)
        while place in places.values():
            place = (place + 1) % max(len(_OTHERS), len(places) + 1)
        places[name] = place
    return places


def _of_method(name: str, places: dict[str, int]) -> Style:
    if name not in _METHODS:
        return plain(places[name]) | {"marker": marker(places[name])}
    colour, shape, weight = _METHODS[name]
    return {"color": colour, "marker": shape, "linestyle": "-"} | weight
