"""Keeping a study's file up to date while it runs, and resuming from it."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
import xarray as xr
from jax.experimental import multihost_utils

from .._support.atomic import PathLike, check_writable
from . import netcdf

Check = Callable[[Path, xr.Dataset, xr.Dataset], None]
"""`check(path, stored, data)` raises a `ValueError` if the stored study is another one."""

_PATIENCE = 20  # work this many times as long as a write takes, before writing again


class Store:
    """Fills `data` from `path` on entry, and writes it back as it changes and on any exit.

    Of several processes only the first touches the file, and it tells the others what it found.
    """

    def __init__(
        self, path: PathLike | None, data: xr.Dataset, overwrite: bool, check: Check
    ) -> None:
        self._path = None if path is None else Path(path)
        self._data, self._overwrite, self._check = data, overwrite, check
        self._due, self._stale = 0.0, False

    def __enter__(self) -> Self:
        if self._path is None:
            return self
        netcdf.check_storable(self._data)
        refusal: Exception | None = None
        if jax.process_index() == 0:
            try:
                if check_writable(self._path).exists() and not self._overwrite:
                    self._resume(self._path)
            except (ValueError, OSError) as error:
                refusal = error
        if jax.process_count() > 1:
            refusal = self._share(refusal)
        if refusal is not None:
            raise refusal
        return self

    def changed(self) -> None:
        self._stale = True
        if time.monotonic() >= self._due:
            self._write()

    def __exit__(self, *exception: Any) -> None:
        self._write()

    def _write(self) -> None:
        if self._stale and self._path is not None and jax.process_index() == 0:
            start = time.monotonic()
            netcdf.write(self._path, self._data)
            self._due, self._stale = start + _PATIENCE * (time.monotonic() - start), False

    def _resume(self, path: Path) -> None:
        remedy = "name another file, or replace this one with overwrite=True (--overwrite)"
        try:
            stored = netcdf.read(path)
            self._check(path, stored, self._data)
            for name, variable in self._data.data_vars.items():
                if variable.dims:  # a constant stays as it is given now
                    variable.values[...] = stored[name].transpose(*variable.dims).values
        except ValueError as error:
            raise ValueError(f"{error}: {remedy}") from None

    def _share(self, refusal: Exception | None) -> Exception | None:
        arrays = [variable.values for variable in self._data.data_vars.values()]
        refused, shared = multihost_utils.broadcast_one_to_all((np.int32(bool(refusal)), arrays))
        for array, values in zip(arrays, shared, strict=True):
            array[...] = values
        return refusal or (ValueError(f"process 0 cannot use {self._path}") if refused else None)
