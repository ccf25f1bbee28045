"""A sweep reduced over its draws, beside the closed-form laws."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._model.cells import PLAIN
from .._model.result import FAILURE
from .._support.datasets.selectable import selectable
from .._support.notices import warn
from .._support.public import public
from .axes import ERROR_FIELDS, label_of
from .interval import Hazards, draws_needed, interval
from .laws import Theory
from .meshes import cell_of_laws

_ROUNDING = 100  # an error within this many times the machine's epsilon counts as exact


@public("jaxmesh")
def summary(data: xr.Dataset) -> xr.Dataset:
    """Reduce the result of `sweep`, or any selection from it, over `draw`.

    It also takes a `study` whose trial returns an `error`, and gives that no law.

    Failed draws stay in, so a NaN among them makes the RMS NaN. Only the draws that an unfinished
    sweep has not reached are left out.

    Returns:
        `rms`, the root-mean-square error; `low` and `high`, its 95% confidence interval; `law`,
        the prediction from `theory`, or NaN where none holds; and the counts `failed` and `draws`.
        Where a few rare draws carry the mean, the RMS of a small sample can be far too low. The
        interval is NaN, with a warning, while there are under `draws_needed`. A sweep with
        `loss_db` also gets the RMS `scaled_error` and the mean `transmission`.
    """
    reduced = reduce(data)
    short = (reduced.draws < reduced.draws_needed) & (reduced.draws > 0)
    if short.any():
        needed = reduced.draws_needed.where(short, 0)
        worst = needed.isel(needed.argmax(...) if needed.dims else {})  # type: ignore[arg-type]
        place = ", ".join(f"{name} = {value.item()}" for name, value in worst.coords.items())
        count = f" at {int(short.sum())} of {short.size} points" if short.size > 1 else ""
        warn(
            f"too few draws for an interval{count}: rare ones may carry the mean, so the RMS may "
            f"be far off. At least {worst.item():,.0f} are needed{' for ' * bool(place)}{place}"
        )
    return reduced


def reduce(data: xr.Dataset) -> xr.Dataset:
    """`summary`, without its warning."""
    if not isinstance(data, xr.Dataset) or not (
        {"error", "done"} <= set(data.variables) and "draw" in data.dims
    ):
        raise TypeError(
            "data must be the Dataset from sweep, or from a study of an error, with its draws"
        )
    if not (data.done.isin([0, 1]) | data.done.isnull()).all():
        raise ValueError(
            "data.done must be true or false, and arithmetic on the whole Dataset has changed it: "
            "scale the summary, and not the data"
        )
    failed = data.failed if "failed" in data else ~(data.error <= FAILURE)
    error, done, failed = (
        each.transpose(*(d for d in data.error.dims if d != "draw"), "draw", ...)
        for each in xr.broadcast(data.error, data.done, failed)
    )
    # A selection by `where` leaves NaN in what it masks.
    made, failures = done.values == 1, (failed.values == 1) & (done.values == 1)
    like = error.isel(draw=0, drop=True)
    settings = json.loads(data.attrs.get("settings", "{}"))
    haar = "trial" not in settings and "target" not in settings
    rounding = _ROUNDING * np.finfo(settings.get("precision", float)).eps

    values = np.full((5, *like.shape), np.nan)
    for point, theory in zip(np.ndindex(like.shape), _theories(like, settings), strict=True):
        squares = error.values[point][made[point]].astype(float) ** 2
        hazards = Hazards() if theory is None else theory.hazards(haar)
        law = theory.law() if theory is not None and haar else np.nan
        values[:, *point] = *_estimate(squares, failures[point].sum(), rounding, hazards), law
    rms, low, high, needed, laws = values
    columns = {"rms": rms, "low": low, "high": high, "law": laws, "failed": failures.sum(axis=-1)}
    columns |= {"draws": made.sum(axis=-1), "draws_needed": needed}
    reduced = xr.Dataset({k: (like.dims, v) for k, v in columns.items()}, like.coords, data.attrs)
    if "scaled_error" in data and "transmission" in data:
        reduced["scaled_error"] = (data.scaled_error**2).mean("draw") ** 0.5
        reduced["transmission"] = data.transmission.mean("draw")
    return selectable(reduced)


def _estimate(
    squares: np.ndarray, failed: int, rounding: float, hazards: Hazards
) -> tuple[float, ...]:
    """The RMS, the ends of its interval, and the draws needed."""
    if len(squares) == 0 or not np.isfinite(squares).all():
        return np.sqrt(squares.sum()) if len(squares) else np.nan, np.nan, np.nan, np.nan
    needed = draws_needed(squares, failed, rounding, hazards)
    ends = interval(squares) if len(squares) >= needed else (np.nan, np.nan)
    return *np.sqrt([squares.mean(), *ends]), needed


def _theories(like: xr.DataArray, settings: dict[str, Any]) -> list[Theory | None]:
    """For each point. A coordinate that was dropped is still known if it had only one value."""
    if "errors" in settings:  # a process of the user's own
        return [None] * like.size
    described = settings.get("methods", {})
    recorded = settings | ({"method": list(described)} if described else {})
    values = {}
    for name in ("method", "n", "cell", *ERROR_FIELDS):
        if name in like.coords:
            values[name] = like[name].broadcast_like(like).transpose(*like.dims).values.ravel()
        elif name in recorded and np.size(recorded[name]) == 1:
            values[name] = np.full(like.size, label_of(np.ravel(recorded[name])[0]))
        elif name in recorded or name in ("method", "n"):
            return [None] * like.size
    methods, sizes = values.pop("method"), values.pop("n")
    named = values.pop("cell", [PLAIN] * like.size)
    meshes = _meshes(like, settings)
    cells = [cell_of_laws(str(cell), *mesh) for cell, mesh in zip(named, meshes, strict=True)]
    errors = [{name: each[i] for name, each in values.items()} for i in range(like.size)]
    try:
        return [
            Theory.at(described.get(method, str(method)), int(n), each, cell) if cell else None
            for method, n, each, cell in zip(methods, sizes, errors, cells, strict=True)
        ]
    except (TypeError, ValueError):  # a trial's own parameters can have these names
        return [None] * like.size


def _meshes(like: xr.DataArray, settings: dict[str, Any]) -> list[list[Any]]:
    """What is recorded of the mesh at each point. One of several whose label is lost is unknown."""
    recorded, unknown = settings.get("mesh"), ["unknown"]
    if not (several := isinstance(recorded, dict | list)) or "mesh" not in like.coords:
        return [unknown if several else [recorded, settings.get("mesh_laws", "")]] * like.size
    labels = like.mesh.broadcast_like(like).transpose(*like.dims).values.ravel().tolist()
    return [recorded.get(str(x), unknown) if isinstance(recorded, dict) else [x] for x in labels]
