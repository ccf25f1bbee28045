"""What a `Twin` found, and how well it fits."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._calibration.powers.log import held_out, shown_in
from .._calibration.powers.twin import Twin
from .._model.cells import CELLS
from .._model.mesh import wiring
from .._support import checks
from .._support.public import public
from ._drawing import boxes_of, draw
from ._style import NEUTRAL, axes

_POINTS = 300  # readings that are drawn at most
_HALVES = (-0.32, 0.0), (0.0, 0.32)


@public("jaxmesh.plot")
def predictions(twin: Twin, *, ax: Axes | None = None) -> Axes:
    """Each output's predicted share of the power against the measured one, on held-out readings."""
    checks.instance("twin", twin, Twin)
    drives, ports, powers = (part[held_out(twin.log)][:_POINTS] for part in twin.log)
    measured = powers / powers.sum(axis=1, keepdims=True)
    ax = axes(ax)
    ax.axline((0, 0), (1, 1), color="0.6", lw=0.8)
    predicted = np.ravel(twin.powers(drives, ports))
    ax.scatter(measured.ravel(), predicted, s=6, lw=0, alpha=0.6, zorder=2, color=NEUTRAL)
    ax.set(xlabel="measured share of the power", ylabel="predicted share")
    ax.set_title(f"held-out readings: residual {twin.residual:.2g}")
    return ax


@public("jaxmesh.plot")
def crosstalk(twin: Twin, *, ax: Axes | None = None) -> Axes:
    """The phase that each heater gives to each other, relative to the usual heater's own.

    Rows that no power can show are grey.
    """
    checks.instance("twin", twin, Twin)
    own, shown = np.diagonal(twin.heating), shown_in(twin.mesh, twin.log)
    percent = 100 * (twin.heating - np.diag(own)) / np.median(abs(own[shown]))
    limit, size = abs(percent[shown]).max(initial=1e-3), twin.mesh.size
    ax, colours = axes(ax), colormaps["RdBu_r"].with_extremes(bad="0.85")
    values = np.where(shown[:, None], percent, np.nan)
    image = ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit, interpolation="nearest")
    ax.axhline(size - 0.5, color="0.4", lw=0.5)
    ax.axvline(size - 0.5, color="0.4", lw=0.5)
    ax.set(xlabel=r"from heater (every $\theta$, then every $\phi$)", ylabel="to heater")
    ax.locator_params(integer=True)
    ax.figure.colorbar(image, ax=ax, label="crosstalk (%)")
    return ax


@public("jaxmesh.plot")
def findings(twin: Twin, *, color: str = "strength", ax: Axes | None = None) -> Axes:
    """The mesh, with each MZI in two halves, in the order that light meets them.

    Faulty heaters get a cross, and those that no power can show are grey.

    Args:
        twin: The fit.
        color: `"strength"` for the turns that each of the two heaters makes at the limit, or
            `"reflectivity"` for the couplers, in the order in which light meets them.
        ax: Where to draw.
    """
    checks.instance("twin", twin, Twin)
    checks.one_of("color", color, ("strength", "reflectivity"))
    mesh, faulty = twin.mesh, list(twin.faulty)
    x = wiring(mesh).positions[0, : 2 * mesh.size].reshape(2, -1)
    second = (x > x[::-1]).ravel()
    values: Any
    spans: Any = _HALVES
    if color == "strength":
        own, label = np.diagonal(twin.heating), "phase at full drive (turns)"
        values = np.where(shown_in(twin.mesh, twin.log) & (own != 0), own / (2 * np.pi), np.nan)
        values = values[np.argsort(second, kind="stable")]
    else:
        angles = np.array([twin.chip.alpha, twin.chip.beta])
        if CELLS[mesh.cell].third_is_coupler:
            angles = np.insert(angles, 0 if mesh.screen == "output" else 2, twin.chip.gamma, 0)
            spans = itertools.pairwise(np.linspace(-0.32, 0.32, 4))
        values, label = 100 * np.cos(np.pi / 4 + angles.ravel()) ** 2, "reflectivity (%)"
    boxes = boxes_of(mesh, *spans)
    boxes.set(array=values, cmap=colormaps["viridis"].with_extremes(bad="0.85"))
    ax = draw(mesh, boxes, label, ax)
    columns, modes = (
        np.tile(each, 2)[faulty] for each in (mesh.columns, wiring(mesh).pairs.mean(axis=1))
    )
    places = columns + np.mean(_HALVES, axis=1)[1 * second[faulty]], modes
    ax.scatter(*places, marker="x", color="red", zorder=3)
    return ax
