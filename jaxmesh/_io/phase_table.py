"""Phases as a CSV table, for loading into DACs.

The usual Clements or Reck mesh has one row for each MZI, with `column`, `mode`, `theta` and `phi`,
and then one for each mode, with `mode` and `screen`. Any other has a `shifter_table` of `phase`.
"""

from pathlib import Path

import numpy as np

from .._model.mesh import Mesh, describe_mzi, index_at, is_standard
from .._model.phases import Phases, shapes, unstack
from .._support.numerics import TAU, wrap_on_host
from . import shifter_table
from .ports import Ports
from .table import Record, ports_in, records_of, usual_table
from .text import Row

_COLUMNS = ("column", "mode", "theta", "phi", "screen")


def render(mesh: Mesh, phases: Phases, ports: Ports) -> bytes:
    theta, phi, screen = (wrap_on_host(values).tolist() for values in phases)
    if not is_standard(mesh):
        return shifter_table.render(mesh, {"phase": theta + phi + screen}, ports)
    rows = [(*row, None) for row in zip(mesh.columns, mesh.modes, theta, phi, strict=True)]
    rows += [(None, mode, None, None, value) for mode, value in enumerate(screen)]
    return usual_table(mesh, dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True)), ports)


def read(path: Path, rows: list[Row]) -> tuple[Mesh, Phases, Ports]:
    if shifter_table.is_one(rows):
        mesh, records = shifter_table.read(path, rows, ["phase"], "phases")
        values = np.array([_phase(record, "phase") for record in records])
        return mesh, unstack(mesh, values), ports_in(records, mesh)
    mesh, records = records_of(path, rows, _COLUMNS, "phases")
    theta, phi, screen = (np.full(shape, np.nan) for shape in shapes(mesh))
    for record in records:
        mode = record.whole("mode")
        if record.cells["column"]:
            k = int(index_at(mesh, np.array(record.whole("column")), np.array(mode)))
            if k == mesh.size or not np.isnan(theta[k]):
                raise record.error(f"this MZI is repeated, or is not in {mesh}")
            theta[k], phi[k] = _phase(record, "theta"), _phase(record, "phi")
        else:
            if mode >= mesh.n or not np.isnan(screen[mode]):
                raise record.error(f"this screen phase is repeated, or is not in {mesh}")
            screen[mode] = _phase(record, "screen")
    if np.isnan(theta).any():
        raise ValueError(f"{path} has no row for {describe_mzi(mesh, int(theta.argmax()))}")
    if np.isnan(screen).any():
        raise ValueError(f"{path} has no row for the screen on mode {screen.argmax()}")
    return mesh, Phases._make([theta, phi, screen]), ports_in(records, mesh)


def _phase(record: Record, name: str) -> float:
    if abs(value := record.number(name)) > 2 * TAU:
        raise record.error(f"{name} must be in radians, got {value:g}, which is over two turns")
    return value
