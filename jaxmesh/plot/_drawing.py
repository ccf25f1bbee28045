"""A mesh on paper. Light runs from left to right, and mode 0 is at the top."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from .._model.cells import CELLS
from .._model.mesh import Mesh, has_third, wiring
from ._style import axes

_HEATERS = {r"$\theta$": ("s", "#D55E00"), r"$\phi$": ("o", "#0072B2"), "screen": ("D", "#009E73")}


def lanes(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each cell, and its share of the column. Those that overlap share it."""
    lane, count = np.zeros((2, mesh.size))
    tops, bottoms = np.sort(wiring(mesh).pairs, axis=1).T
    for cells in wiring(mesh).each_column():
        taken: list[int] = []
        for k in cells[np.argsort(tops[cells])]:
            free = next((i for i, bottom in enumerate(taken) if bottom < tops[k]), len(taken))
            lane[k], taken[free : free + 1] = free, [bottoms[k]]
        count[cells] = len(taken)
    share = np.where(count > 1, 0.9 / count, 1)
    return mesh.columns + share * (lane - (count - 1) / 2), share


def boxes_of(mesh: Mesh, *spans: tuple[float, float]) -> PolyCollection:
    """A box on every cell for each span, which is its left and right edge from the cell's middle.

    Where a cell passes over other modes, its box narrows to a stem.
    """
    middle, share = lanes(mesh)
    top, bottom = np.sort(wiring(mesh).pairs, axis=1).T
    down = np.stack([top - 0.15, *[top + 0.15] * 2, *[bottom - 0.15] * 2, bottom + 0.15], axis=1)
    waist = np.where((bottom - top > 1)[:, None] & np.isin(range(6), (2, 3)), 0.2, 1)
    outlines = []
    for edges in spans:
        right, left = (middle[:, None] + share[:, None] * waist * edge for edge in edges[::-1])
        outlines += list(np.stack([np.c_[right, left[:, ::-1]], np.c_[down, down[:, ::-1]]], -1))
    return PolyCollection(outlines, edgecolors="k", linewidths=min(0.8, 10 / mesh.n), zorder=2)


def draw(mesh: Mesh, boxes: PolyCollection, label: str | None, ax: Axes | None) -> Axes:
    ax, width = frame(mesh, ax), min(0.8, 10 / mesh.n)
    end, modes = mesh.depth, np.arange(mesh.n)
    outputs = np.argsort(wiring(mesh).exits)
    ys = np.stack([modes, modes, outputs, outputs], axis=1)
    lines = np.stack(np.broadcast_arrays([-1, end - 0.15, end + 0.4, end + 0.5], ys), axis=-1)
    ax.add_collection(LineCollection(list(lines), colors="0.4", linewidths=width, zorder=1))
    ax.add_collection(boxes)
    if has_third(mesh):
        ax.add_collection(LineCollection(_thirds(mesh), colors="k", linewidths=width, zorder=2))
    if label:
        ax.figure.colorbar(boxes, ax=ax, label=label)
    return ax


def draw_heaters(mesh: Mesh, present: np.ndarray, ax: Axes) -> None:
    """A mark on the waveguide of each, which is the data of the line that has its label."""
    (x, modes), (middle, share), size = wiring(mesh).positions, lanes(mesh), mesh.size
    side = x[size : 2 * size] - x[:size]
    reach = 0.3 if has_third(mesh) else 0.4
    lone = x[2 * size :]
    lone = (lone - 1) / 2 + 0.2 * (lone >= 2 * mesh.depth) - 0.2 * (lone == 0)  # clear of any phi
    across = np.concatenate([middle, middle + reach * share * side, lone])
    scale = min(7, 70 / mesh.n, 50 * share.min(initial=1) ** 0.5 / (mesh.depth + 1))
    kinds = np.minimum(np.arange(len(x)) // max(size, 1), 2) if size else np.full(len(x), 2)
    for kind, (label, (marker, colour)) in enumerate(_HEATERS.items()):
        if (shown := present & (kinds == kind)).any():
            look: dict[str, Any] = {"ls": "none", "ms": scale, "mec": "w", "mew": scale / 12}
            ax.plot(across[shown], modes[shown], marker=marker, c=colour, label=label, **look)
    if present.any():
        place: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (1, -0.085), "ncols": 3}
        place |= {"fontsize": "small", "borderaxespad": 0, "handlelength": 1.2}
        ax.set_xlabel(ax.get_xlabel(), loc="left")
        ax.legend(**place, markerscale=6 / scale, frameon=False, handletextpad=0, columnspacing=0.5)


def _thirds(mesh: Mesh) -> list[np.ndarray]:
    """Two strokes beside each box, on the side of `phi`. They meet in a splitter, or cross."""
    along, (middle, share) = np.linspace(0, 1, 9), lanes(mesh)
    splitter = 0.42 * np.sin(np.pi * along) ** 2
    rise = splitter if CELLS[mesh.cell].third_is_coupler else np.sin(np.pi * along / 2) ** 2
    x = middle[:, None] + np.outer(np.where(wiring(mesh).early, -share, share), 0.33 + 0.3 * along)
    pairs = wiring(mesh).pairs
    heights = pairs[:, :1] + np.diff(pairs) * np.stack([rise, 1 - rise])[:, None]
    return list(np.stack(np.broadcast_arrays(x, heights), axis=-1).reshape(-1, len(along), 2))


def frame(mesh: Mesh, ax: Axes | None) -> Axes:
    ax, end = axes(ax), mesh.depth + 0.5 * (mesh._plan.exits is not None)
    ax.set(xlim=(-1, end), ylim=(mesh.n - 0.5, -0.5), xlabel="column", ylabel="mode")
    ax.locator_params(integer=True)
    return ax
