"""`jaxmesh configure --twin`."""

from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common, output


def drives_for(
    path: Path, target: Any, report: dict[str, Any], out: Path | None, as_json: bool
) -> None:
    """The table goes to `out`, or else to standard output, where it takes the report's place."""
    import numpy as np

    from .._io import drive_table, table

    if out and out.suffix.lower() != ".csv":
        raise ValueError(f"--out must end in .csv, for a table of drives, got {out}")
    twin = jm.Twin.load(path)
    mesh, drive = twin.mesh, twin.program(target)
    known = np.isin(np.arange(mesh.n), twin.inputs)
    pair = [x * known * np.sqrt(mesh.n / known.sum()) for x in (twin.matrix(drive), target)]
    report = common.about(mesh) | report
    report |= {
        "predicted_error": float(jm.matrix_error(*pair, up_to="port_phases")),
        "amplitude_fidelity": float(jm.amplitude_fidelity(*pair)),
        "residual": twin.residual,
        "limit": twin.limit,
    }
    text = drive_table.text_of(mesh, drive, twin.limit)
    if out:
        table.write_text(out, text)
        click.echo(f"wrote {out}", err=True)
    elif not as_json:
        click.echo(text, nl=False)
    output.print_report(report | ({"drive": drive.tolist()} if as_json else {}), as_json, not out)
