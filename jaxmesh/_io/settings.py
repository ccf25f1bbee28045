"""Saving a mesh with its phases or its chip."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from .._model.chip import Chip, check_chip
from .._model.layouts import from_record, record_of
from .._model.mesh import Mesh, is_standard
from .._model.phases import Phases, finite_phases
from .._support import checks
from .._support.archive import Format, from_arrays, to_arrays
from .._support.atomic import PathLike
from .._support.npz import MAX_BYTES, check_size, existing_file
from .._support.public import public, public_class
from . import drive_table, phase_table
from .text import read_rows

_FORMAT = Format("jaxmesh-mesh", 4, "a mesh saved by jaxmesh")


@public_class
class Saved(NamedTuple):
    """What `load` found. The arrays are NumPy's, at the precision that they were saved in."""

    mesh: Mesh
    phases: Phases | None
    chip: Chip | None


@public("jaxmesh")
def save(
    path: PathLike, mesh: Mesh, phases: Phases | Chip | None = None, chip: Chip | None = None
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
        phases: The settings. A `Chip` on its own may stand here.
        chip: The errors.
    """
    checks.instance("mesh", mesh, Mesh)
    if isinstance(phases, Chip) and chip is None:
        phases, chip = None, phases
    settings = None if phases is None else finite_phases(mesh, phases)
    if check_suffix(path) == ".csv":
        if settings is None or chip is not None:
            raise ValueError(f"{path} can hold phases, and no chip: name an .npz file")
        phase_table.write(Path(path), mesh, settings)
        return
    arrays = {} if chip is None else to_arrays(check_chip(mesh, chip), "chip.")
    if settings is not None:
        arrays |= {f"phases.{name}": value for name, value in settings._asdict().items()}
    version = 4 if "chip.heater_loss" in arrays else 2 if is_standard(mesh) else 3
    _FORMAT.write(path, {"mesh": record_of(mesh)}, arrays, version)


@public("jaxmesh")
def load(path: PathLike) -> Any:
    """Read what `save` wrote, as a `Saved`, or what a study wrote to `out`, as its dataset.

    A table of drives, from `jaxmesh configure --twin`, comes as the array that `set_drive` takes.
    Either table may have been through a spreadsheet since. A twin has its own `Twin.load`.
    """
    path = existing_file(Path(path))
    with path.open("rb") as file:
        start = file.readline(2**16)
    if start.startswith(b"CDF") or re.search(rb"\bdraw[,\t;].*format_version", start):
        from . import studies  # xarray is slow to import

        return studies.read(path)
    if not start.startswith(b"PK") and path.suffix.lower() != ".npz":
        check_size(path, path.stat().st_size, MAX_BYTES)
        rows, _ = read_rows(path)
        if drive_table.holds_drives(rows):
            return drive_table.read(path, rows)
        return Saved(*phase_table.read(path, rows), None)
    with _FORMAT.read(path) as (header, arrays):
        mesh, chip, phases = from_record(header["mesh"]), from_arrays(Chip, arrays, "chip."), None
        if any(name.startswith("phases.") for name in arrays):
            phases = finite_phases(
                mesh, Phases._make(arrays[f"phases.{name}"] for name in Phases._fields)
            )
        return Saved(mesh, phases, None if chip is None else check_chip(mesh, chip))


def check_suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".npz", ""):
        raise ValueError(f"{path} must end in .csv, for a table, or in .npz, for an archive")
    return suffix
