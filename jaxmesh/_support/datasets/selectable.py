"""xarray's two containers, on which `.sel(method="tracked")` selects along the dimension `method`.

xarray has a keyword `method` of its own, for inexact lookups. Given nothing else, it selects
nothing and does not complain, and a mean then mixes all the methods.

Users' pickles name this module, so it must not move.
"""

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

Container = TypeVar("Container", xr.Dataset, xr.DataArray)

_LOOKUPS = (None, "nearest", "pad", "ffill", "backfill", "bfill")
_OPERATORS = {name for name in dir(operator) if name.startswith("__")} - {"__setitem__"}
_OPERATORS |= {f"__r{name[2:]}" for name in _OPERATORS} | {"__array_ufunc__"}


class _Selecting:
    __slots__ = ()

    def sel(
        self,
        indexers: Any = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **more: Any,
    ) -> Any:
        """xarray's `sel`. A `method` that is none of its lookups, such as "nearest", is a label."""
        if not (isinstance(method, str | None) and method in _LOOKUPS):
            if "method" in (indexers or {}):
                raise ValueError(f"method is given twice: {indexers['method']!r} and {method!r}")
            indexers, method, more = {**(indexers or {}), **more, "method": method}, None, {}
        return selectable(super().sel(indexers, method, tolerance, drop, **more))  # type: ignore[misc]


class Dataset(_Selecting, xr.Dataset):
    __slots__ = ()


class DataArray(_Selecting, xr.DataArray):
    __slots__ = ()


_OURS: dict[type, type] = {xr.Dataset: Dataset, xr.DataArray: DataArray}


def selectable(value: Container) -> Container:
    """A plain container as one of ours, with the same arrays. Anything else is left as it is."""
    if ours := _OURS.get(type(value)):
        value = value.copy(deep=False)
        object.__setattr__(value, "__class__", ours)
    return value


def _keeping_type(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return selectable(function(*args, **kwargs))

    return call


# xarray keeps a subclass through some operations, and drops it in others. So all are wrapped.
for _plain, _ours in _OURS.items():
    for _name in dir(_plain):
        _member = inspect.getattr_static(_ours, _name)
        _wanted = _name in _OPERATORS or not _name.startswith("_")
        if _wanted and inspect.isfunction(_member):
            setattr(_ours, _name, _keeping_type(_member))
