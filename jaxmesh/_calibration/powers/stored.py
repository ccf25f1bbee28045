"""The file of a `Twin`."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._bench.rig import Rig
from ..._model.chip import Chip, check_chip
from ..._model.layouts import from_record, record_of
from ..._model.mesh import is_standard
from ..._support import checks
from ..._support.archive import Format, from_arrays, to_arrays
from ..._support.atomic import PathLike
from .log import Log, check_log, check_ports, empty_log
from .state import State

_FORMAT = Format("jaxmesh-twin", 4, "a twin saved by jaxmesh")


def check_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".npz", ""):
        raise ValueError(f"{path} must end in .npz, to hold a twin")


def write(path: PathLike, twin: State) -> None:
    """In the earliest version that can hold it."""
    check_name(path)
    header = {"mesh": record_of(twin.mesh), "limit": np.asarray(twin.limit).tolist()}
    header |= {name: getattr(twin, name) for name in ("noise", "passed", "faulty")}
    header["residual"] = None if np.isnan(twin.residual) else twin.residual
    arrays = {name: getattr(twin._model, name) for name in ("heating", "bend", "dark")}
    arrays |= {f"log.{name}": values for name, values in twin.log._asdict().items()}

    notes = {
        "absent": twin.absent,
        "ports": twin._ports,
        "table": twin._table,
        "doubt": twin._doubt,
    }
    notes = {name: value for name, value in notes.items() if value}
    tables = {"drift": twin._drift, "covariance": twin._covariance}
    tables = {name: value for name, value in tables.items() if value is not None}
    lone = len(twin.bend) > 2 * twin.mesh.size
    version = 3 if notes or tables or lone or np.ndim(twin.limit) else 2 - is_standard(twin.mesh)
    if arrays["heating"].ndim == 1 or not twin.log.read.all():
        version = 4
    _FORMAT.write(path, header | notes, arrays | tables | to_arrays(twin.chip, "chip."), version)


def read(path: PathLike) -> dict[str, Any]:
    with _FORMAT.read(path) as (header, arrays):
        mesh = from_record(header["mesh"])
        rig = Rig.of(mesh, header["limit"], header.get("absent", ()))
        if (chip := from_arrays(Chip, arrays, "chip.")) is None:
            raise KeyError("chip")
        log, count = Log(*(arrays[f"log.{name}"] for name in Log._fields)), len(rig.limits)
        checks.one_of("table", header.get("table", "checked"), ("checked", "unchecked"))
        ports = tuple(check_ports(mesh, header["ports"]).tolist()) if "ports" in header else None
        twin = rig._asdict() | {
            "chip": check_chip(mesh, chip),
            "faulty": tuple(checks.integer("faulty", i, 0, count - 1) for i in header["faulty"]),
            "residual": np.nan if header["residual"] is None else float(header["residual"]),
            "noise": float(header["noise"]),
            "passed": header["passed"] is True,
            "log": empty_log(mesh) if ports and not log.ports.size else check_log(rig, *log),
            "_ports": ports,
            "_doubt": float(header.get("doubt", 0)),
            "_table": header.get("table"),
        }

        def table(name: str, *shape: int) -> np.ndarray:
            array = np.asarray(checks.numeric(name, arrays[name], real=True), float)
            if array.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
            checks.finite(name, array)
            return array

        return twin | {
            "heating": table("heating", *[count] * (1 if arrays["heating"].ndim == 1 else 2)),
            "bend": table("bend", count),
            "dark": table("dark", mesh.n),
            "_drift": table("drift", count) if "drift" in arrays else None,
            "_covariance": table("covariance", count, count) if "covariance" in arrays else None,
        }
