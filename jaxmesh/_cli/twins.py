"""The twin that a command is given, and the drives of `jaxmesh configure --twin`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from .._support.atomic import Output
from . import common, output
from .solving import solved


def screen_at_output(options: dict[str, Any]) -> None:
    """The default for a twin, whatever its cell."""
    if options["mesh"] in common.KINDS:
        options["screen"] = options["screen"] or "output"


def twin_from(path: Path, flag: str, options: dict[str, Any], mesh: Callable[[], Any]) -> Any:
    """A saved one, or that of a table of heaters on `--chip`, or else on the `mesh` asked for."""
    from .._io import heater_table
    from .._support.npz import existing_file

    with existing_file(path).open("rb") as file:
        if path.suffix.lower() == ".npz" or (file.read(2) == b"PK" and not path.suffix):
            common.refuse_beside(flag, ["chip"])
            return jm.Twin.load(path)
    screen_at_output(options)
    drawing, chip = common.saved_chip(options["chip"], []) if options["chip"] else (mesh(), None)
    heaters = heater_table.read(path, drawing)
    try:
        return jm.Twin.from_heaters(drawing, **heaters, chip=chip)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def drives_for(
    twin: Any,
    target: Any,
    options: dict[str, Any],
    report: dict[str, Any],
    file: Output | None,
    as_json: bool,
) -> None:
    """The table goes to `file`, or else to standard output, where it takes the report's place."""
    import jax
    import numpy as np

    from .._io import drive_table
    from .._io.ports import ports_of

    if file and file.path.suffix.lower() != ".csv":
        raise ValueError(f"--out must end in .csv, for a table of drives, got {file.path}")
    mesh = twin.mesh
    result = solved(options, mesh, twin.solve, target, key=jax.random.key(options["seed"]))
    block = twin.matrix(result.drive)[np.ix_(result.outputs, result.inputs)]
    if target.shape[1] > len(result.inputs):
        target = target[:, twin.inputs]
    report = common.about(mesh) | report | {"predicted_error": float(result.error)}
    if np.isnan(result.error):
        report["error_on_the_twin"] = result.model_error
    report["amplitude_fidelity"] = float(jm.amplitude_fidelity(block, target, rescale=True))
    report["residual"] = twin.residual
    if np.isnan(twin.residual):
        click.echo("No reading has checked this table, so the error takes it to be right", err=True)
    if isinstance(twin.limit, float):
        report["limit"] = twin.limit
    ports = ports_of(result, mesh.n)
    if options["relabel"] or any(x.tolist() != list(range(mesh.n)) for x in ports.values()):
        report["transmission"] = float(result.transmission)
        report |= {f"on_{side}": numbers.tolist() for side, numbers in ports.items()}
    else:
        ports = {}
    table = drive_table.render(mesh, result.drive, twin.limit, ports)
    if file:
        with output.writing(file) as scratch:
            scratch.write_bytes(table)
    elif not as_json:
        click.echo(table, nl=False)
    drive = {"drive": result.drive.tolist()} if as_json else {}
    output.print_report(report | drive, as_json, not file)
