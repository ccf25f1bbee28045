"""Drawings of a mesh. Light runs from left to right, and mode 0 is at the top."""

import jax
import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from .._model.cells import CELLS
from .._model.chip import Chip, check_chip, couplers_of
from .._model.dac import Dac
from .._model.heaters import driven
from .._model.mesh import Mesh, has_third, wiring
from .._model.phases import Phases, cast, check_phases
from .._optics.propagate import elements, input_factors, without_screen
from .._support import checks
from .._support.numerics import on_host
from .._support.public import public
from ._drawing import boxes_of, draw, draw_heaters, frame


@public("jaxmesh.plot")
def mesh(
    mesh: Mesh,
    phases: Phases | None = None,
    chip: Chip | None = None,
    *,
    color: str = "theta",
    ax: Axes | None = None,
) -> Axes:
    """The mesh, with each cell as a box, and each heater as a mark on its waveguide.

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
    design = CELLS[mesh.cell]
    color = "phi" if color == "theta" and not design.second else color
    half = 0.22 if has_third(mesh) or not design.second else 0.3
    boxes, label = boxes_of(mesh, (-half, half)), None
    if color in ("error", "gamma"):
        if chip is None:
            raise ValueError(f"chip is needed for color={color!r}")
        names, errors = (
            couplers_of(mesh.cell)[:2] if color == "error" else (color,),
            check_chip(mesh, chip),
        )
        values = np.broadcast_to(sum(np.asarray(getattr(errors, x)) for x in names), mesh.size)
        limit = abs(values).max(initial=1e-12)
        label = "$" + " + ".join(f"\\{name}" for name in names) + "$ (rad)"
        boxes.set(array=values, cmap="RdBu_r", clim=(-limit, limit))
    elif phases is None:
        boxes.set_facecolor("0.85")
    else:
        values = np.asarray(getattr(check_phases(mesh, phases), color)) % (2 * np.pi)
        if color == "theta" and design.symmetric:
            values = (values - np.asarray(phases.phi)) % (2 * np.pi)
        if color == "theta":  # the sign of theta does not change the splitting ratio
            states: dict[complex, str] = {
                1: r": 0 is cross, $\pi$ is bar",
                -1: r": 0 is bar, $\pi$ is cross",
            }
            label = r"$|\theta - \phi|$" if design.symmetric else r"$|\theta|$"
            label += " (rad)" + states.get(design.cross[0], "")
            boxes.set(array=np.pi - abs(np.pi - values), cmap="viridis", clim=(0, np.pi))
        else:
            label = r"$\phi$ (rad)"
            boxes.set(array=values, cmap="twilight", clim=(0, 2 * np.pi))

    ax = draw(mesh, boxes, label, ax)
    draw_heaters(mesh, driven(mesh, check_chip(mesh, chip)), ax)
    return ax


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
    power = _powers(mesh, phases, check_chip(mesh, chip), np.asarray(array))

    # A waveguide runs from one column to the next, and bends towards any MZI at either end.
    height = np.tile(np.arange(mesh.n, dtype=float), (mesh.depth + 2, 1))
    pairs = wiring(mesh).pairs
    apart = np.diff(pairs)
    height[mesh.columns[:, None] + 1, pairs] += (apart / 2 - 0.08 * np.sign(apart)) * [1, -1]
    level = np.broadcast_to(np.arange(mesh.n), power.shape)
    ys = np.stack([height[:-1], level, level, height[1:]], axis=-1)
    xs = np.arange(-1, mesh.depth)[:, None, None] + np.array([0, 0.35, 0.65, 1])
    if mesh._plan.exits is not None:  # the last stretch crosses over, behind the cells
        xs[-1, :, 2:] += 0.5
        ys[-1, :, 2:] = np.argsort(wiring(mesh).exits)[:, None]
    paths = list(np.stack(np.broadcast_arrays(xs, ys), axis=-1).reshape(-1, 4, 2))

    ax, width = frame(mesh, ax), min(3.0, 60 / mesh.n)
    ax.add_collection(LineCollection(paths, colors="0.8", linewidths=1.4 * width))
    lines = LineCollection(paths, cmap="magma_r", norm=Normalize(0), linewidths=width)
    lines.set_array(power.ravel())
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label="power")
    return ax


def _powers(mesh: Mesh, phases: Phases, chip: Chip, field: np.ndarray) -> np.ndarray:
    """On each mode before each column and after the last, shape `(depth + 1, n)`."""
    blocks, entry = on_host(_optics)(mesh, phases, chip)
    fields = [entry * field]
    for cells in wiring(mesh).each_column():
        fields.append(light := fields[-1].copy())
        modes = wiring(mesh).pairs[cells].T
        light[modes] = (blocks[..., cells] * light[modes]).sum(axis=1)
    return abs(np.array(fields)) ** 2


@jax.jit
def _optics(mesh: Mesh, phases: Phases, chip: Chip) -> tuple[jax.Array, jax.Array]:
    written = Dac(chip.dac_bits).write(cast(phases, float))
    blocks, entry = without_screen(mesh, *elements(mesh, written, chip, complex))
    return blocks, entry * input_factors(mesh, chip, complex)
