"""A study as a tidy table, with one row for each finished draw.

A table is for other programs, which may well change it. So the study resumes from a netCDF *twin*
beside it. The twin's attribute `tables` has the hashes of the tables that were written from it.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from ..digest import digest
from ..text.tables import csv_bytes

_VERSION = 1
_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _DELIMITERS


def twin_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.nc")


def was_written_from(path: Path, twin: xr.Dataset) -> bool:
    return digest(path.read_bytes()) in twin.attrs.get("tables", "")


def render(path: Path, data: xr.Dataset) -> bytes:
    """The bytes of the table. An outcome that is an array gets a column for each element."""
    done = data.done.values
    places = dict(zip(data.done.dims, np.nonzero(done), strict=True))
    count = int(done.sum())
    columns = {name: np.full(count, c.values) for name, c in data.coords.items() if not c.dims}
    columns |= {name: data[name].values[index] for name, index in places.items()}
    for name, variable in data.drop_vars("done").data_vars.items():
        values = variable.values[done] if variable.dims else np.full(count, variable.item())
        for index in np.ndindex(values.shape[1:]):
            columns[f"{name}{list(index) or ''}"] = values[:, *index]
    columns["format_version"] = np.full(count, _VERSION)
    texts = [str(name) for name, values in columns.items() if values.dtype.kind in "OU"]
    # As a Python float, a float32 would be written with digits that it does not have.
    cells = {str(k): (x.astype(str) if x.dtype == "f4" else x).tolist() for k, x in columns.items()}
    return csv_bytes(cells, texts, _DELIMITERS[path.suffix.lower()])
