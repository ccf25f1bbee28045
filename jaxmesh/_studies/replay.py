"""Computing some of a file's draws again, so that old and new results are never mixed.

The first draws of each point that the file and the new call share are repeated. For a swept value
that has no such point, such as a method that is only asked for at new sizes, one of the file's own
points is.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .grid import Point
from .plan import Outcomes, Plan, title

_DRAWS = 3
_ANY = "any point"
_AMPLIFIED = 30  # a difference may be this many times what a change of rounding was seen to make


def check_stored_draws(
    path: Path, plan: Plan, stored: xr.Dataset, data: xr.Dataset, elsewhere: bool
) -> None:
    """Raise if stored draws come out otherwise now.

    Args:
        path: The file, for the message.
        plan: The programs of the new call.
        stored: What the file holds.
        data: The new call's dataset, with the draws that the file has for it.
        elsewhere: Whether another version or machine wrote the file. Draws must then agree within
            1%, and otherwise within 0.01%, or 0.2% in float32.
    """
    tiny = float(np.sqrt(jnp.finfo(jnp.result_type(float)).eps))
    tolerance = 0.01 if elsewhere else max(1e-4, 6 * tiny)
    # A result that is zero but for rounding need only be tiny beside the largest. An error can be
    # that in every draw, and its scale is 1.
    sizes = {str(name): abs(variable.values.astype(float)) for name, variable in stored.items()}
    floors = {k: tiny * x[np.isfinite(x)].max(initial="error" in k) for k, x in sizes.items()}
    for each, point, kept in _checks(plan, stored, data):
        count = min(_DRAWS, int(kept.done.sum()))
        now = each.first_draws(point, count)
        old = {name: kept[name].values[:count] for name in now}
        limits = {
            k: floors[k] + tolerance * abs(np.nan_to_num(x, posinf=0, neginf=0).astype(float))
            for k, x in old.items()
        }
        others = each.rounded_otherwise(point, count)
        while differing := [k for k, gap in _gaps(old, now).items() if (gap > limits[k]).any()]:
            if (other := next(others, None)) is None:
                raise ValueError(_message(path, differing[0], kept, old, now))
            for name, gap in _gaps(other, now).items():
                limits[name] = np.maximum(limits[name], _AMPLIFIED * gap)


def _checks(
    plan: Plan, stored: xr.Dataset, data: xr.Dataset
) -> Iterator[tuple[Plan, Point, xr.Dataset]]:
    """Yield each point to repeat: its plan, its place in that, and its stored draws."""
    shared = [point for point in plan.points if data.done.values[point].any()]
    for point in shared:
        yield plan, point, _at(data, point)
    unchecked = {k for k, points in plan.points_by_label().items() if not {*points} & {*shared}}
    unchecked |= set() if shared else {_ANY}
    for point in map(tuple, np.argwhere(stored.done.values.any(axis=-1)).tolist()):
        labels = _labels(kept := _at(stored, point))
        titles = {_ANY, *(title(*pair) for pair in labels.items())}
        if unchecked & titles and (other := _runnable(plan, labels)):
            unchecked -= titles
            yield other, other.points[0], kept


def _runnable(plan: Plan, labels: Mapping[str, Any]) -> Plan | None:
    try:
        if other := plan.at(labels, _DRAWS):
            other.outcomes()
    except (ValueError, TypeError):  # the call's other arguments may not suit that point's size
        return None
    return other


def _at(data: xr.Dataset, point: Point) -> xr.Dataset:
    return data.isel(dict(zip(data.done.dims, point, strict=False)))


def _labels(point: xr.Dataset) -> dict[str, Any]:
    return {str(name): x.item() for name, x in point.coords.items() if not x.dims}


def _gaps(first: Outcomes, second: Outcomes) -> Outcomes:
    """Return how far apart the values are. NaN is equal to itself, and far from any number."""
    gaps = {}
    for name, values in second.items():
        a, b = first[name].astype(float), values.astype(float)
        with np.errstate(invalid="ignore"):
            gap = np.nan_to_num(abs(a - b), nan=np.inf, posinf=np.inf)
        gaps[name] = np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0, gap)
    return gaps


def _message(path: Path, name: str, kept: xr.Dataset, old: Outcomes, now: Outcomes) -> str:
    place = ", ".join(title(*pair) for pair in _labels(kept).items())
    worst = _gaps(old, now)[name].argmax()
    return (
        f"{path} was run with another trial, other code or another version of jaxmesh: its {name} "
        f"is {old[name].flat[worst]:.6g}{' at ' * bool(place)}{place}, and that draw now gives "
        f"{now[name].flat[worst]:.6g} (under a new label, a method would be added beside the old)"
    )
