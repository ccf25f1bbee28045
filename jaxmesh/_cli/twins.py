"""The twin that a command is given, and the drives of `jaxmesh configure --twin`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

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
    out: Path | None,
    as_json: bool,
) -> None:
    """The table goes to `out`, or else to standard output, where it takes the report's place."""
    import jax
    import numpy as np

    from .._io import drive_table, table

    if out and out.suffix.lower() != ".csv":
        raise ValueError(f"--out must end in .csv, for a table of drives, got {out}")
    mesh = twin.mesh
    result = solved(options, mesh, twin.solve, target, key=jax.random.key(options["seed"]))
    block = twin.matrix(result.drive)[np.ix_(result.outputs, result.inputs)]
    if target.shape[1] > len(result.inputs):
        target = target[:, twin.inputs]
    report = common.about(mesh) | report | {"predicted_error": float(result.error)}
    fidelity = jm.amplitude_fidelity(block, target, rescale=True)
    report["amplitude_fidelity"] = float(fidelity * min(target.shape) / np.linalg.norm(target) ** 2)
    report["residual"] = twin.residual
    if np.isnan(twin.residual):
        click.echo("No reading has checked this table, so the error takes it to be right", err=True)
    if isinstance(twin.limit, float):
        report["limit"] = twin.limit
    if target.shape != (mesh.n, mesh.n) or options["relabel"]:
        report["transmission"] = float(result.transmission)
        report |= {f"on_{x}": getattr(result, x).tolist() for x in ("inputs", "outputs")}
    text = drive_table.text_of(mesh, result.drive, twin.limit)
    if out:
        table.write_text(out, text)
        click.echo(f"wrote {out}", err=True)
    elif not as_json:
        click.echo(text, nl=False)
    drive = {"drive": result.drive.tolist()} if as_json else {}
    output.print_report(report | drive, as_json, not out)
