"""Drawings of a mesh. Light runs from left to right, and mode 0 is at the top."""

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize

from .._model.cells import CELLS
from .._model.chip import Chip, check_chip
from .._model.mesh import Mesh, before_screen, has_third
from .._model.phases import Phases, check_phases
from .._optics.columns import powers_between_columns
from .._support import checks
from .._support.public import public
from ._style import axes


@public("jaxmesh.plot")
def mesh(
    mesh: Mesh,
    phases: Phases | None = None,
    chip: Chip | None = None,
    *,
    color: str = "theta",
    ax: Axes | None = None,
) -> Axes:
    """The mesh, with each MZI as a box.

    Args:
        mesh: The layout.
        phases: The settings. Without them the boxes are plain, unless `color` names an error.
        chip: The errors, for such a `color`.
        color: `"theta"`, `"phi"`, or `"error"` for the chip's `alpha + beta`, which is the light
            amplitude that a plain MZI leaks when it is set to cross. Or `"gamma"`, for the error of
            each cell's third element.
        ax: Where to draw.
    """
    checks.instance("mesh", mesh, Mesh)
    checks.one_of("color", color, ("theta", "phi", "error", *["gamma"] * has_third(mesh)))
    boxes, label = boxes_of(mesh, (-0.3, 0.3)), None
    if color in ("error", "gamma"):
        if chip is None:
            raise ValueError(f"chip is needed for color={color!r}")
        names, errors = ("alpha", "beta") if color == "error" else (color,), check_chip(mesh, chip)
        values = np.broadcast_to(sum(np.asarray(getattr(errors, x)) for x in names), mesh.size)
        limit = abs(values).max(initial=1e-12)
        label = "$" + " + ".join(f"\\{name}" for name in names) + "$ (rad)"
        boxes.set(array=values, cmap="RdBu_r", clim=(-limit, limit))
    elif phases is None:
        boxes.set_facecolor("0.85")
    else:
        values = np.asarray(getattr(check_phases(mesh, phases), color)) % (2 * np.pi)
        if color == "theta":  # the sign of theta does not change the splitting ratio
            states: dict[complex, str] = {
                1: r": 0 is cross, $\pi$ is bar",
                -1: r": 0 is bar, $\pi$ is cross",
            }
            label = r"$|\theta|$ (rad)" + states.get(CELLS[mesh.cell].cross[0], "")
            boxes.set(array=np.pi - abs(np.pi - values), cmap="viridis", clim=(0, np.pi))
        else:
            label = r"$\phi$ (rad)"
            boxes.set(array=values, cmap="twilight", clim=(0, 2 * np.pi))

    return draw(mesh, boxes, label, ax)


def boxes_of(mesh: Mesh, *spans: tuple[float, float]) -> PolyCollection:
    """A box on every MZI for each span, which is its left and right edge from the MZI's middle."""
    corners = np.array([[[a, -0.15], [b, -0.15], [b, 1.15], [a, 1.15]] for a, b in spans])
    places = np.stack([mesh.columns, mesh.modes], axis=-1)[:, None] + corners[:, None]
    width = min(0.8, 10 / mesh.n)
    return PolyCollection(
        list(places.reshape(-1, 4, 2)), edgecolors="k", linewidths=width, zorder=2
    )


def draw(mesh: Mesh, boxes: PolyCollection, label: str | None, ax: Axes | None) -> Axes:
    ax, width = _frame(mesh, ax), min(0.8, 10 / mesh.n)
    ax.hlines(np.arange(mesh.n), -1, mesh.depth, color="0.4", lw=width, zorder=1)
    ax.add_collection(boxes)
    if has_third(mesh):
        ax.add_collection(LineCollection(_thirds(mesh), colors="k", linewidths=width, zorder=2))
    if label:
        ax.figure.colorbar(boxes, ax=ax, label=label)
    return ax


def _thirds(mesh: Mesh) -> list[np.ndarray]:
    """Two strokes beside each box, on the side of `phi`. They meet in a splitter, or cross."""
    along = np.linspace(0, 1, 9)
    splitter = 0.42 * np.sin(np.pi * along) ** 2
    rise = splitter if CELLS[mesh.cell].third_is_coupler else np.sin(np.pi * along / 2) ** 2
    x = mesh.columns[:, None] + np.outer(np.where(before_screen(mesh), -1, 1), 0.33 + 0.3 * along)
    heights = mesh.modes[:, None] + np.stack([rise, 1 - rise])[:, None]
    return list(np.stack(np.broadcast_arrays(x, heights), axis=-1).reshape(-1, len(along), 2))


@public("jaxmesh.plot")
def light(
    mesh: Mesh,
    phases: Phases,
    field: ArrayLike,
    chip: Chip | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The power in every waveguide, as one input `field` of shape `(n,)` travels through."""
    phases, array = check_phases(mesh, phases), checks.numeric("field", field)
    if array.shape != (mesh.n,):
        raise ValueError(f"field must have shape {(mesh.n,)} for {mesh}, got {array.shape}")
    power = np.asarray(powers_between_columns(mesh, phases, check_chip(mesh, chip), array))

    # A waveguide runs from one column to the next, and bends towards any MZI at either end.
    height = np.tile(np.arange(mesh.n, dtype=float), (mesh.depth + 2, 1))
    height[mesh.columns + 1, mesh.modes] += 0.42
    height[mesh.columns + 1, mesh.modes + 1] -= 0.42
    level = np.broadcast_to(np.arange(mesh.n), power.shape)
    ys = np.stack([height[:-1], level, level, height[1:]], axis=-1)
    xs = np.arange(-1, mesh.depth)[:, None, None] + np.array([0, 0.35, 0.65, 1])
    paths = list(np.stack(np.broadcast_arrays(xs, ys), axis=-1).reshape(-1, 4, 2))

    ax, width = _frame(mesh, ax), min(3.0, 60 / mesh.n)
    ax.add_collection(LineCollection(paths, colors="0.8", linewidths=1.4 * width))
    lines = LineCollection(paths, cmap="magma_r", norm=Normalize(0), linewidths=width)
    lines.set_array(power.ravel())
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label="power")
    return ax


def _frame(mesh: Mesh, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.set(xlim=(-1, mesh.depth), ylim=(mesh.n - 0.5, -0.5), xlabel="column", ylabel="mode")
    ax.locator_params(integer=True)
    return ax
