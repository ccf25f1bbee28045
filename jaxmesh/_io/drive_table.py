"""A twin's drives as a CSV table, with one row for each heater, in the order of `set_drive`."""

from pathlib import Path
from typing import Any

import numpy as np

from .._bench.rig import places
from .._model.heaters import describe_heater
from .._model.mesh import Mesh, is_standard
from . import shifter_table
from .ports import Ports
from .table import Columns, names_in, ports_in, records_of, usual_table
from .text import Row

_COLUMNS = ("heater", "shifter", "column", "mode", "drive", "limit")


class Drives(np.ndarray):
    """A drive for each heater, with the `inputs` and `outputs` that its table lists."""

    inputs: np.ndarray | None = None
    outputs: np.ndarray | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from it is a plain array."""
        return array[()] if return_scalar else np.asarray(array)


def render(mesh: Mesh, drive: np.ndarray, limit: float | np.ndarray, ports: Ports) -> bytes:
    values = {"drive": drive.tolist(), "limit": np.broadcast_to(limit, drive.shape).tolist()}
    if not is_standard(mesh) or len(drive) > 2 * mesh.size:
        return shifter_table.render(mesh, values, ports, places(mesh).tolist())
    heaters: Columns = {
        "heater": range(len(drive)),
        "shifter": ["theta"] * mesh.size + ["phi"] * mesh.size,
        "column": 2 * mesh.columns.tolist(),
        "mode": 2 * mesh.modes.tolist(),
    }
    return usual_table(mesh, {**heaters, **values}, ports)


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
    if ports := ports_in(records, mesh):
        vars(drive := drive.view(Drives)).update(ports)
    return drive
