"""xarray's two containers, on which `.sel(method="tracked")` selects along the dimension `method`.

xarray has a keyword `method` of its own, for inexact lookups. Given nothing else, it selects
nothing and does not complain, and a mean then mixes all the methods.

Users' pickles name this module, so it must not move.
"""

import functools
import inspect
import operator
import re
from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

Container = TypeVar("Container", xr.Dataset, xr.DataArray)

_LOOKUPS = (None, "nearest", "pad", "ffill", "backfill", "bfill")
_WINDOW = re.compile(r"\w*(Rolling(Exp)?|Coarsen|GroupBy|Weighted|Resample)")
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
            labels = self.indexes.get("method")  # type: ignore[attr-defined]
            if isinstance(method, str) and labels is not None and method not in labels:
                raise KeyError(f"there is no method {method!r} among {list(labels)}")
            indexers, method, more = {**(indexers or {}), **more, "method": method}, None, {}
        return selectable(super().sel(indexers, method, tolerance, drop, **more))  # type: ignore[misc]

    def reindex(self, indexers: Any = None, method: Any = None, *options: Any, **more: Any) -> Any:
        """xarray's `reindex`. A list given as `method` is the new labels."""
        if not isinstance(method, str | None):
            own: Any = {
                name: more.pop(name) for name in ("tolerance", "copy", "fill_value") if name in more
            }
            indexers, method, more = {**(indexers or {}), **more, "method": method}, None, own
        more |= dict(zip(("tolerance", "copy", "fill_value"), options, strict=False))
        return super().reindex(indexers, method=method, **more)  # type: ignore[misc]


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
        value = function(*args, **kwargs)
        if _WINDOW.fullmatch(type(value).__name__) and type(value).__module__.startswith("xarray."):
            value.__class__ = _window(value.__class__)
        return selectable(value)

    return call


def _wrap_methods(kind: type) -> type:
    """xarray keeps a subclass through some operations, and drops it in others. So wrap all."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        if (name in _OPERATORS or not name.startswith("_")) and inspect.isfunction(member):
            setattr(kind, name, _keeping_type(member))
    return kind


@functools.cache
def _window(plain: type) -> type:
    """A subclass of what `rolling` or the like returns, whose reductions are our containers."""
    return _wrap_methods(type(plain.__name__, (plain,), {"__slots__": (), "__module__": __name__}))


_wrap_methods(Dataset)
_wrap_methods(DataArray)
