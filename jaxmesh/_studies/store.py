"""Keeping a study's file up to date while it runs, and resuming from it."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import xarray as xr

from .._support.atomic import Output, PathLike, check_writable, locked
from .._support.datasets import netcdf, table
from .._support.digest import digest
from .._support.notices import say, warn
from .extension import copy_draws
from .identity import Identity
from .team import Team

_PATIENCE = 20  # work this many times as long as a write takes, before writing again
_OTHER_FORMATS = ".txt .json .xlsx .xls .ods .npy .npz .mat .h5 .hdf5 .pkl .parquet .zarr"


class Store:
    """While it is `open`, keeps `data` in the file `path`, and locks that against other runs.

    The file may hold more than `data` does, and keeps it. Of several processes only the first
    touches the file, and it tells the others what it found.
    """

    def __init__(
        self,
        path: PathLike | None,
        data: xr.Dataset,
        overwrite: bool,
        identity: Identity,
        team: Team,
    ) -> None:
        self._out = None if path is None or team.index > 0 else Path(path)
        self._data = self._whole = data
        self._overwrite, self._identity, self._team = overwrite, identity, team
        self._due, self._stale = 0.0, False
        self._tables: dict[str, str] = {}

    @contextlib.contextmanager
    def open(self) -> Iterator[Self]:
        """Fill `data` from the file, and write it back however the block ends."""
        with contextlib.ExitStack() as stack:
            if self._out is not None:
                check_writable(self._out)
                stack.enter_context(locked(_netcdf_of(self._out)))
                self._file = Output(_netcdf_of(self._out), like=self._out)
                self._table = Output(self._out)
                self._resume(self._out)
            if self._team.size > 1:
                arrays = {str(name): variable.values for name, variable in self._data.items()}
                found = self._team.gather({} if self._out is None else arrays)[0]
                for name, values in found.items():
                    arrays[name][...] = values
            try:
                yield self
            except BaseException as error:
                if self._out is not None and self._data.done.any():
                    self._finish()
                    error.add_note(self._how_to_resume())
                raise
            self._finish()

    def changed(self) -> None:
        self._stale = True
        if time.monotonic() >= self._due:
            self._write()

    def _finish(self) -> None:
        if self._out is None or not table.is_table(self._out) or not self._data.done.any():
            self._write()
            return
        content = table.render(self._out, self._updated())
        # The twin goes first and knows both tables, so that it resumes wherever this is stopped.
        self._tables = {"tables": f"{self._tables.get('tables', '')} {digest(content)}"}
        self._stale = True
        self._write()
        with self._table.replacing() as scratch:
            scratch.write_bytes(content)

    def _how_to_resume(self) -> str:
        kept = f"{int(self._data.done.sum()):,} draws are kept in "
        if self._file.path != self._file.asked:
            return f"{kept}{self._file.path}"
        change = " without overwrite (--overwrite)" * self._overwrite
        return f"{kept}{self._out}. Run it again{change}, and it resumes"

    def _updated(self) -> xr.Dataset:
        if self._whole is not self._data:
            copy_draws(self._data, self._whole)
        return self._whole

    def _write(self) -> None:
        if self._stale and self._out is not None:
            start = time.monotonic()
            with self._file.replacing() as scratch:
                netcdf.write(scratch, self._updated().assign_attrs(self._tables))
            self._due, self._stale = start + _PATIENCE * (time.monotonic() - start), False

    def _resume(self, out: Path) -> None:
        netcdf.check_storable(self._data)
        if out.suffix.lower() in _OTHER_FORMATS.split():
            warn(f"{out} will be netCDF, whatever its name: end it in .nc, or in .csv for a table")
        if table.is_table(out) and out.exists():
            self._tables = {"tables": digest(out.read_bytes())}
        if self._overwrite or not (out.exists() or _netcdf_of(out).exists()):
            return
        try:
            self._whole = self._identity.resume(out, _stored(out), self._data)
        except ValueError as error:
            remedy = "name another file, or replace this one with overwrite=True (--overwrite)"
            raise ValueError(f"{error}: {remedy}") from None
        if kept := int(self._data.done.sum()):
            say(f"{kept:,} of {self._data.done.size:,} draws come from {out}")


def _netcdf_of(out: Path) -> Path:
    return table.twin_of(out) if table.is_table(out) else out


def _stored(out: Path) -> xr.Dataset:
    path = _netcdf_of(out)
    if path == out or not out.exists():
        return netcdf.read(path)
    if netcdf.is_netcdf(out) and not path.exists():  # earlier releases wrote it under any name
        return netcdf.read(out)
    if not path.exists():
        raise ValueError(f"{out} exists, and there is no {path} to resume it from")
    if not table.was_written_from(out, stored := netcdf.read(path)):
        raise ValueError(f"{out} has been changed since it was written")
    return stored
