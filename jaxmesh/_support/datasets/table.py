"""A study as a tidy table, with one row for each finished draw.

A table is for other programs, which may well change it. So the study resumes from a netCDF *twin*
beside it. The twin's attribute `tables` has the hashes of the tables that were written from it.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..digest import digest

_VERSION = 1
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would take for a formula, a number, a truth value or a date.
_NOT_TEXT = re.compile(rf"[\W\d]|(?:true|false)$|(?:{_MONTHS})[a-z]*\W*\d", re.IGNORECASE)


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
    columns: dict[Any, Any] = {name: c.item() for name, c in data.coords.items() if not c.dims}
    columns |= {name: data[name].values[index] for name, index in places.items()}
    for name, variable in data.drop_vars("done").data_vars.items():
        values = variable.values[done] if variable.dims else np.full(done.sum(), variable.item())
        for index in np.ndindex(values.shape[1:]):
            columns[f"{name}{list(index) or ''}"] = values[:, *index]
    frame = pd.DataFrame(columns | {"format_version": _VERSION}).rename(columns=_as_text)
    for name in frame.columns.difference(frame.select_dtypes(["number", "bool"]).columns):
        frame[name] = frame[name].map({text: _as_text(text) for text in frame[name].unique()})
    text = frame.to_csv(
        sep=_DELIMITERS[path.suffix.lower()], na_rep="nan", index=False, lineterminator="\n"
    )
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _as_text(text: str) -> str:
    return f"'{text}" if _NOT_TEXT.match(text) else text
