"""A legend that covers no data."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, ScaledTranslation

from ._style import Style

_PLACES: Any = ("best", "upper left", "lower right", "lower left", "upper right")
_CLEARANCE = 6 / 72  # inches, for the markers and the rings around them
_BELOW = 32 / 72  # inches, for the ticks and the label of the axis


def add_key(ax: Axes, key: Style) -> None:
    """An entry that stands for several curves, unless an earlier call on these axes made it."""
    if key["label"] not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], **key)


def legend(ax: Axes) -> None:
    """Inside the axes if there is room, and otherwise below them."""
    if not ax.get_legend_handles_labels()[0]:
        return
    ax.autoscale_view()
    options: dict[str, Any] = {"fontsize": "small", "handlelength": 3, "labelspacing": 0.35}
    for place in _PLACES:
        box = ax.legend(loc=place, **options).get_window_extent()
        fits = box.width < ax.bbox.width and box.height < ax.bbox.height
        if fits and not _covers(ax, box.padded(_CLEARANCE * ax.figure.dpi)):
            return
    down = ScaledTranslation(0, -_BELOW, ax.figure.dpi_scale_trans)
    options |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + down}
    for columns in (3, 2, 1):
        below = ax.legend(loc="upper center", ncols=columns, frameon=False, **options)
        if below.get_window_extent().width < 1.15 * ax.bbox.width:
            return


def _covers(ax: Axes, box: Bbox) -> bool:
    lines = [line.get_path().transformed(line.get_transform()) for line in ax.lines]
    areas = [
        path.transformed(each.get_transform())
        for each in ax.collections
        for path in each.get_paths()
    ]
    return any(
        box.count_contains(path.vertices) or path.intersects_bbox(box, filled=False)
        for path in lines + areas
        if len(path)
    )
