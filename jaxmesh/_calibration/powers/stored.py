"""The file of a `Twin`."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._model.chip import Chip, check_chip
from ..._model.layouts import from_record, record_of
from ..._model.mesh import is_standard
from ..._support import checks
from ..._support.archive import Format, from_arrays, to_arrays
from ..._support.atomic import PathLike
from .log import Log, check_log, check_setup

_FORMAT = Format("jaxmesh-twin", 2, "a twin saved by jaxmesh")
_SCALARS = ("limit", "residual", "noise", "passed", "faulty")


def check_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".npz", ""):
        raise ValueError(f"{path} must end in .npz, to hold a twin")


def write(path: PathLike, twin: dict[str, Any]) -> None:
    check_name(path)
    header = {"mesh": record_of(twin["mesh"])} | {name: twin[name] for name in _SCALARS}
    arrays = {name: twin[name] for name in ("heating", "bend", "dark")}
    arrays |= {f"log.{name}": values for name, values in twin["log"]._asdict().items()}
    version = 1 if is_standard(twin["mesh"]) else 2
    _FORMAT.write(path, header, arrays | to_arrays(twin["chip"], "chip."), version)


def read(path: PathLike) -> dict[str, Any]:
    with _FORMAT.read(path) as (header, arrays):
        mesh = from_record(header["mesh"])
        limit, count = check_setup(mesh, header["limit"]), 2 * mesh.size
        if (chip := from_arrays(Chip, arrays, "chip.")) is None:
            raise KeyError("chip")
        drives, ports, powers = (arrays[f"log.{name}"] for name in Log._fields)
        twin = {
            "mesh": mesh,
            "limit": limit,
            "chip": check_chip(mesh, chip),
            "faulty": tuple(checks.integer("faulty", i, 0, count - 1) for i in header["faulty"]),
            "residual": float(header["residual"]),
            "noise": float(header["noise"]),
            "passed": header["passed"] is True,
            "log": check_log(mesh, drives, ports, powers, limit),
        }
        for name, shape in (("heating", (count, count)), ("bend", (count,)), ("dark", (mesh.n,))):
            array = np.asarray(checks.numeric(name, arrays[name], real=True), float)
            if array.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
            checks.finite(name, array)
            twin[name] = array
        return twin
