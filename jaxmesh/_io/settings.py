"""Saving a mesh with its phases or its chip."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._model.chip import Chip, check_chip
from .._model.layouts import from_record, record_of
from .._model.mesh import Mesh, is_standard
from .._model.phases import Phases, finite_phases
from .._model.result import Result
from .._support import checks
from .._support.archive import Format, from_arrays, to_arrays
from .._support.atomic import PathLike, replacing
from .._support.npz import MAX_BYTES, check_size, existing_file
from .._support.public import public, public_class
from .._support.text.decoding import read_verbatim
from . import drive_table, phase_table
from .ports import SIDES, Ports, checked, ports_of
from .text import delimited_rows, without_comments

_FORMAT = Format("jaxmesh-mesh", 5, "a mesh saved by jaxmesh")


class _Parts(NamedTuple):
    mesh: Mesh
    phases: Phases | None
    chip: Chip | None


@public_class
class Saved(_Parts):
    """What `load` found. It unpacks into `mesh`, `phases` and `chip`.

    The arrays are NumPy's, at the precision that they were saved in.

    Attributes:
        inputs: The port of each of the target's columns, if a result of `solve` was saved.
        outputs: The same for its rows. Both are `None` otherwise.
    """

    inputs: np.ndarray | None = None
    outputs: np.ndarray | None = None

    def __repr__(self) -> str:
        ports = "".join(f", {side}={numbers.tolist()}" for side, numbers in vars(self).items())
        return f"{super().__repr__()[:-1]}{ports})"


@public("jaxmesh")
def save(
    path: PathLike,
    mesh: Mesh,
    phases: Phases | Result | Saved | Chip | None = None,
    chip: Chip | None = None,
) -> None:
    """Write a mesh with its phases, its chip or both. The file is replaced whole or not at all.

    >>> mesh = jm.reck(3)
    >>> jm.save("chip.npz", mesh, jm.Chip(alpha=0.01))
    >>> jm.load("chip.npz")
    Saved(mesh=reck(3, screen='output'), phases=None, chip=Chip(alpha=0.01))

    Args:
        path: A name that ends in `.csv` gets a table of the phases, in `[0, 2 pi)`, and cannot
            hold a chip. One that ends in `.npz`, or has no suffix, gets an archive.
        mesh: The layout.
        phases: The settings, or a `Result` or a `Saved`, whose `inputs` and `outputs` are then kept
            with its phases. A `Chip` on its own may stand here.
        chip: The errors.
    """
    checks.instance("mesh", mesh, Mesh)
    if isinstance(phases, Chip) and chip is None:
        phases, chip = None, phases
    ports = ports_of(phases, mesh.n)
    phases = phases.phases if isinstance(phases, Result | Saved) else phases
    settings = None if phases is None else finite_phases(mesh, phases)
    if check_suffix(path) == ".csv":
        if settings is None or chip is not None:
            raise ValueError(f"{path} can hold phases, and no chip: name an .npz file")
        with replacing(path) as scratch:
            scratch.write_bytes(phase_table.render(mesh, settings, ports))
        return
    arrays = {} if chip is None else to_arrays(check_chip(mesh, chip), "chip.")
    if settings is not None:
        arrays |= {f"phases.{name}": value for name, value in settings._asdict().items()}
    version = 4 if "chip.heater_loss" in arrays else 2 if is_standard(mesh) else 3
    _FORMAT.write(path, {"mesh": record_of(mesh)}, {**arrays, **ports}, 5 if ports else version)


@public("jaxmesh")
def load(path: PathLike) -> Any:
    """Read what `save` wrote, as a `Saved`, or what a study wrote to `out`, as its dataset.

    A table of drives, from `jaxmesh configure --twin`, comes as the array that `set_drive` takes.
    It has `inputs` and `outputs` too, if the table lists them. Either table may have been through a
    spreadsheet since. A twin has its own `Twin.load`.
    """
    path = existing_file(Path(path))
    with path.open("rb") as file:
        start = file.readline(2**16)
    if start.startswith(b"CDF") or re.search(rb"\bdraw[,\t;].*format_version", start):
        from . import studies  # xarray is slow to import

        return studies.read(path)
    if not start.startswith(b"PK") and path.suffix.lower() != ".npz":
        check_size(path, path.stat().st_size, MAX_BYTES)
        rows, _ = delimited_rows(path, without_comments(read_verbatim(path).removeprefix("\ufeff")))
        if drive_table.holds_drives(rows):
            return drive_table.read(path, rows)
        return _saved(*phase_table.read(path, rows), None)
    with _FORMAT.read(path) as (header, arrays):
        mesh, chip, phases = from_record(header["mesh"]), from_arrays(Chip, arrays, "chip."), None
        if any(name.startswith("phases.") for name in arrays):
            phases = finite_phases(
                mesh, Phases._make(arrays[f"phases.{name}"] for name in Phases._fields)
            )
        ports = checked({side: arrays[side] for side in SIDES if side in arrays}, mesh.n)
        return _saved(mesh, phases, ports, None if chip is None else check_chip(mesh, chip))


def _saved(mesh: Mesh, phases: Phases | None, ports: Ports, chip: Chip | None) -> Saved:
    vars(saved := Saved(mesh, phases, chip)).update(ports)
    return saved


def check_suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".npz", ""):
        raise ValueError(f"{path} must end in .csv, for a table, or in .npz, for an archive")
    return suffix
