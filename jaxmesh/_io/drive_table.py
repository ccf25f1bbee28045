"""A twin's drives as a CSV table, with one row for each heater, in the order of `set_drive`."""

from pathlib import Path

import numpy as np

from .._bench.rig import places
from .._model.heaters import describe_heater
from .._model.mesh import Mesh, is_standard
from . import shifter_table
from .table import as_text, names_in, records_of
from .text import Row

_COLUMNS = ("heater", "shifter", "column", "mode", "drive", "limit")


def text_of(mesh: Mesh, drive: np.ndarray, limit: float | np.ndarray) -> str:
    values = {"drive": drive.tolist(), "limit": np.broadcast_to(limit, drive.shape).tolist()}
    if not is_standard(mesh) or len(drive) > 2 * mesh.size:
        return shifter_table.text_of(mesh, values, places(mesh).tolist())
    rows = (
        (
            i,
            ("theta", "phi")[i // mesh.size],
            mesh.columns[i % mesh.size],
            mesh.modes[i % mesh.size],
        )
        for i in range(len(drive))
    )
    full = ((*row, *own) for row, *own in zip(rows, *values.values(), strict=True))
    return as_text(mesh, _COLUMNS, full)


def holds_drives(rows: list[Row]) -> bool:
    return any({"heater", "drive"} <= set(names_in(row)) for row in rows[:20])


def read(path: Path, rows: list[Row]) -> np.ndarray:
    if shifter_table.is_one(rows):
        mesh, records = shifter_table.read(path, rows, _COLUMNS[-2:], "drives")
    else:
        mesh, records = records_of(path, rows, _COLUMNS, "drives")
    drive = np.full(len(records) if shifter_table.is_one(rows) else 2 * mesh.size, np.nan)
    for record in records:
        heater, value, limit = (
            record.whole("heater"),
            record.number("drive"),
            record.number("limit"),
        )
        if heater >= len(drive) or not np.isnan(drive[heater]):
            raise record.error(f"this heater is repeated, or is not in {mesh}")
        if not 0 <= value <= limit:
            raise record.error(f"drive must lie from 0 to the limit of {limit:g}, got {value:.9g}")
        drive[heater] = value
    if np.isnan(drive).any():
        raise ValueError(f"{path} has no row for {describe_heater(mesh, int(drive.argmax()))}")
    return drive
