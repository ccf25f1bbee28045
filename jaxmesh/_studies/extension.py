"""Joining a study to the one in its file, when they differ in their points or in their draws.

A draw depends only on the seed and its index, so what is stored stays valid. The file grows to the
smallest grid that holds both studies, and `done` is false where neither has been.
"""

import json
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .axes import ABSENT, ERROR_FIELDS, label_of
from .dataset import empty
from .grid import Point


def settings_of(data: xr.Dataset) -> dict[str, Any]:
    return json.loads(data.attrs["settings"])


def mismatch(path: Path, name: str, old: dict[str, Any], new: dict[str, Any]) -> ValueError:
    if name not in old:
        return ValueError(f"{path} was run without {name}, not with {name} = {new.get(name)}")
    return ValueError(
        f"{path} was run with {name} = {old[name]}, not {new.get(name, 'without it')}"
    )


def joined(path: Path, stored: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """A blank dataset like `data`, with room for both. Raises if a dimension cannot be joined."""
    old, new = settings_of(stored), settings_of(data)
    settings = new | {"draws": max(stored.sizes["draw"], data.sizes["draw"])}
    sizes, coordinates = {}, {}
    for name in _axes(stored, data):
        key = _key(name, old | new)
        have, want = _labels(stored, name), _labels(data, name)
        if (setting := _joined_setting(name, old, new, key)) is None:
            raise mismatch(path, key, old, new)
        coordinates[name], settings[key] = _union(have, want), setting
        if len(coordinates[name]) > 1 or name in stored.dims or name in data.dims:
            sizes[name] = len(coordinates[name])
        else:
            coordinates[name], settings[key] = want[0], new[key]
    sizes["draw"] = settings["draws"]

    variables: dict[Hashable, Any] = {}
    for label, variable in data.data_vars.items():
        shape = sizes | {d: s for d, s in variable.sizes.items() if d not in data.done.dims}
        blank = tuple(shape), np.full(tuple(shape.values()), empty({variable.dtype}))
        variables[label] = blank if variable.dims else variable.item()
    attributes = data.attrs | {"settings": json.dumps(settings)}
    return xr.Dataset(variables, coordinates | {"draw": np.arange(sizes["draw"])}, attributes)


def free_settings(stored: xr.Dataset, data: xr.Dataset) -> set[str]:
    """The settings that `joined` looks after. All others must be the same in both."""
    settings = settings_of(stored) | settings_of(data)
    return {"draws", *(_key(name, settings) for name in _axes(stored, data))}


def is_whole(stored: xr.Dataset, data: xr.Dataset) -> bool:
    """Whether the file has all that its settings say, and every outcome of `data`."""
    if "done" not in stored or "draw" not in stored.done.dims:
        return False
    old = settings_of(stored)
    for name in {*_axes(stored, data), *ERROR_FIELDS}:
        if (key := _key(name, old)) in old and (
            name not in stored.coords or stored[name].size != len(_listed(old[key]))
        ):
            return False
    return np.array_equal(stored.draw, np.arange(old["draws"])) and all(
        name in stored and _own_sizes(stored, name) == _own_sizes(data, name)
        for name in data.data_vars
    )


def copy_draws(source: xr.Dataset, into: xr.Dataset) -> None:
    """Copy the outcomes at the points and draws that both have."""
    axes = _axes(source, into)
    pairs = [_shared(_labels(source, name), _labels(into, name)) for name in axes]
    draws = np.arange(min(source.sizes["draw"], into.sizes["draw"]))
    here, there = (np.ix_(*(pair[side] for pair in pairs), draws) for side in range(2))
    for name, variable in into.data_vars.items():
        if variable.dims:  # a constant stays as it is given now
            _along(variable, axes)[there] = _along(source[name], axes)[here]


def stored_points(stored: xr.Dataset, data: xr.Dataset) -> list[Point] | None:
    """The points of `stored`, in its order, as indices of `data`. `None` if that lacks any."""
    if any(set(_labels(stored, name)) - set(_labels(data, name)) for name in _axes(stored, data)):
        return None
    dims = data.done.dims[:-1]
    places = [_shared(_labels(stored, name), _labels(data, name))[1] for name in dims]
    order = [name for name in stored.done.dims if name in dims]
    order += [name for name in dims if name not in order]
    indices = np.ndindex(*(len(places[dims.index(name)]) for name in order))
    return [
        tuple(
            int(place[index[order.index(name)]]) for name, place in zip(dims, places, strict=True)
        )
        for index in indices
    ]


def _axes(stored: xr.Dataset, data: xr.Dataset) -> list[str]:
    """Every parameter that either has, in the order of a study's dimensions."""
    names = dict.fromkeys(map(str, (*data.done.dims, *data.coords, *stored.coords)))
    own = [name for name in names if name != "draw" and name not in ERROR_FIELDS]
    return own + [name for name in ERROR_FIELDS if name in names]


def _key(name: str, settings: dict[str, Any]) -> str:
    return "methods" if name == "method" and "methods" in settings else name


def _labels(data: xr.Dataset, name: Any) -> list[Any]:
    if name in data.coords:
        return np.atleast_1d(data[name].values).tolist()
    return [label_of(ABSENT[name])] if name in ABSENT else []


def _joined_setting(name: str, old: dict[str, Any], new: dict[str, Any], key: str) -> Any:
    """The record of both sets of values, or `None` if they are not of one study."""
    if key not in old or key not in new:  # a source of error joins if one side also has it absent
        given = _listed(old.get(key, new.get(key)))
        return given if name in ABSENT and ABSENT[name] in given else None
    have, want = old[key], new[key]
    if isinstance(have, dict) and isinstance(want, dict):  # what each label stands for
        same = all(json.dumps(have[k]) == json.dumps(want[k]) for k in have.keys() & want.keys())
        return {label: (have | want)[label] for label in _union([*have], [*want])} if same else None
    if name not in ABSENT:
        kinds = {type(value) for value in _listed(have) + _listed(want)}
        swept = isinstance(have, list) or isinstance(want, list)
        if len(kinds) > 1 or dict in (type(have), type(want)) or not (swept or have == want):
            return None
    return _union(_listed(have), _listed(want))


def _listed(setting: Any) -> list[Any]:
    return list(setting) if isinstance(setting, list | dict) else [setting]


def _union(have: list[Any], want: list[Any]) -> list[Any]:
    return want if set(have) <= set(want) else have + [x for x in want if x not in have]


def _shared(first: list[Any], second: list[Any]) -> np.ndarray:
    """Two rows: where each label that both have stands in the one, and in the other."""
    pairs = [(i, second.index(label)) for i, label in enumerate(first) if label in second]
    return np.array(pairs, int).reshape(-1, 2).T


def _own_sizes(data: xr.Dataset, name: Hashable) -> dict[Hashable, int]:
    return {dim: size for dim, size in data[name].sizes.items() if dim not in data.done.dims}


def _along(variable: xr.DataArray, axes: list[str]) -> np.ndarray:
    """A view with one axis for each name, and then `draw`."""
    values = variable.transpose(*axes, "draw", ..., missing_dims="ignore").values
    return values[tuple(slice(None) if name in variable.dims else None for name in axes)]
