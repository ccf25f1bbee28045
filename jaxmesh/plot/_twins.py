"""What a `Twin` found, and how well it fits."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize

from .._bench.rig import places
from .._calibration.powers.log import held_out
from .._calibration.powers.twin import Twin
from .._model.chip import couplers_of
from .._model.mesh import Mesh, wiring
from .._support import checks
from .._support.public import public
from ._drawing import boxes_of, draw, lanes
from ._style import NEUTRAL, axes

_POINTS = 300  # readings that are drawn at most
_HALVES = (-0.32, 0.0), (0.0, 0.32)


@public("jaxmesh.plot")
def predictions(twin: Twin, *, ax: Axes | None = None) -> Axes:
    """Each output's predicted share of the power against the measured one, on held-out readings.

    An update holds out each of its readings in turn, so for that twin all of them are drawn.
    """
    checks.instance("twin", twin, Twin)
    if not len(twin.log.ports):
        raise ValueError("this twin has no readings to predict: relearn or refit it first")
    whole = twin._covariance is None
    chosen = held_out(twin.log) if whole else slice(None)
    drives, ports, powers = (part[chosen][:_POINTS] for part in twin.log)
    predicted = np.asarray(twin.powers(drives, ports))
    seen, due = np.nansum(powers, axis=1), (predicted * ~np.isnan(powers)).sum(axis=1)
    gaps = np.isnan(powers).any(axis=1)
    for port in np.unique(ports[gaps]):  # such a reading does not show its own sum
        rows = gaps & (ports == port)
        seen[rows] = seen[rows].sum() / due[rows].sum()
    measured = powers / seen[:, None]
    ax = axes(ax)
    ax.axline((0, 0), (1, 1), color="0.6", lw=0.8)
    ax.scatter(measured.ravel(), predicted.ravel(), s=6, lw=0, alpha=0.6, zorder=2, color=NEUTRAL)
    ax.set(xlabel="measured share of the power", ylabel="predicted share")
    ax.set_title(f"{'held-out' if whole else 'latest'} readings: residual {twin.residual:.2g}")
    return ax


@public("jaxmesh.plot")
def crosstalk(twin: Twin, *, ax: Axes | None = None) -> Axes:
    """The phase that each heater gives to each other, relative to the usual heater's own.

    Rows that no power can show are grey.
    """
    checks.instance("twin", twin, Twin)
    own, shown = np.diagonal(twin.heating), twin._shown
    percent = 100 * (twin.heating - np.diag(own)) / np.median(abs(own[shown & (own != 0)]))
    limit, size = abs(percent[shown]).max(initial=1e-3), twin.mesh.size
    ax, colours = axes(ax), colormaps["RdBu_r"].with_extremes(bad="0.85")
    values = np.where(shown[:, None], percent, np.nan)
    image = ax.imshow(values, cmap=colours, vmin=-limit, vmax=limit, interpolation="nearest")
    for border in range(size, len(own), size):
        ax.axhline(border - 0.5, color="0.4", lw=0.5)
        ax.axvline(border - 0.5, color="0.4", lw=0.5)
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
    mesh, own = twin.mesh, twin._model.strengths
    if color == "strength":
        values = np.where(twin._shown & (own != 0), own / (2 * np.pi), np.nan)
        ax = _on_heaters(mesh, values, "phase at full drive (turns)", "viridis", Normalize(), ax)
    else:
        names = couplers_of(mesh.cell)
        names.sort(key=lambda name: name != "gamma" or mesh.screen == "input")
        angles = np.ravel([getattr(twin.chip, name) + np.zeros(mesh.size) for name in names])
        boxes = boxes_of(mesh, *itertools.pairwise(np.linspace(-0.32, 0.32, len(names) + 1)))
        boxes.set(array=100 * np.cos(np.pi / 4 + angles) ** 2, cmap="viridis")
        ax = draw(mesh, boxes, "reflectivity (%)", ax)
    ax.scatter(*_spots(mesh)[:, list(twin.faulty)], marker="x", color="red", zorder=3)
    return ax


@public("jaxmesh.plot")
def drift(twin: Twin, *, since: Twin | None = None, ax: Axes | None = None) -> Axes:
    """The mesh as in `findings`, coloured by how far each heater's offset has moved.

    What only turns the ports' phases is never seen, and is left out. So a single `phi`, or an arm
    of a symmetric cell, may have moved by more or less than it shows.

    Args:
        twin: From `relearn` or `refit`.
        since: An earlier twin that it came from. The default is its last whole fit, or its table.
        ax: Where to draw.
    """
    checks.instance("twin", twin, Twin)
    moved = twin.drift
    if since is not None:
        checks.instance("since", since, Twin)
        if since.mesh != twin.mesh or (since.heating != twin.heating)[:, twin._rig.present].any():
            raise ValueError("since must be a twin that this one came from, by updates of offsets")
        moved = moved - since.drift
    values = np.where(twin._shown, moved, np.nan)
    norm = CenteredNorm(halfrange=abs(moved[twin._shown]).max(initial=1e-3))
    return _on_heaters(twin.mesh, values, "drift (rad)", "RdBu_r", norm, ax)


def _on_heaters(
    mesh: Mesh, values: np.ndarray, label: str, colours: str, norm: Normalize, ax: Axes | None
) -> Axes:
    """Half a box for each heater of a cell, and a small square for a lone one."""
    inner, lone = np.split(values, [2 * mesh.size])
    norm.autoscale_None(np.ma.masked_invalid(values))
    look: dict[str, Any] = {"cmap": colormaps[colours].with_extremes(bad="0.6"), "norm": norm}
    boxes = boxes_of(mesh, *_HALVES)
    boxes.set(array=inner[np.argsort(_second(mesh), kind="stable")], **look)
    ax = draw(mesh, boxes, label, ax)
    order = r"$\phi$, then $\theta$" if _second(mesh)[0] else r"$\theta$, then $\phi$"
    ax.set_xlabel(f"column ({order}; grey: not seen)" if mesh.screen != "diagonal" else "column")
    if len(lone):
        look |= {"s": min(40, 400 / mesh.n), "edgecolors": "k", "linewidths": min(0.8, 10 / mesh.n)}
        x, y = _spots(mesh)[:, len(inner) :]
        ax.scatter(x, y, c=lone, marker="s", plotnonfinite=True, zorder=2, **look)
    return ax


def _second(mesh: Mesh) -> np.ndarray:
    """Which heaters of the cells get the right half. Of two side by side, that is `phi`."""
    theta, phi = wiring(mesh).positions[0, : 2 * mesh.size].reshape(2, -1)
    return np.append(theta > phi, theta <= phi)


def _spots(mesh: Mesh) -> np.ndarray:
    """Where each heater is drawn, shape `(2, heaters)`."""
    middle, share = np.tile(lanes(mesh), 2)
    across = middle + share * np.mean(_HALVES, axis=1)[1 * _second(mesh)]
    x, modes = wiring(mesh).positions[:, places(mesh)[2 * mesh.size :]]
    return np.hstack([[across, np.tile(mesh.pairs.mean(axis=1), 2)], [(x - 1) / 2, modes]])
