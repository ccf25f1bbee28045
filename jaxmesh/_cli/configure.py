"""`jaxmesh configure`."""

from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from .._support.atomic import check_writable
from . import common, output
from .target import read_target, target_options


@click.command()
@target_options
@common.error_options(lists=False)
@click.option("--chip", type=common.FILE, help="A saved mesh and chip, in place of a random one.")
@click.option("--method", help="The default is nulling, or tracked with --chip.")
@common.mesh_options
@click.option("--out", type=common.FILE, help="The phases, as .csv, or as .npz with the chip.")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
@common.usual_options()
def configure(
    out: Path | None, overwrite: bool, precision: str, as_json: bool, **options: Any
) -> None:
    """Phases for the matrix in the file TARGET, with the error before and after correction.

    The chip is drawn at random from the errors given. For phases that suit a real one, calibrate
    it, save it, and pass it as --chip.
    """
    common.start_jax(precision)
    import jax
    import numpy as np

    from .._io.settings import check_suffix

    table = out is not None and check_suffix(out) == ".csv"
    if out and check_writable(out).exists() and not overwrite:
        raise FileExistsError(f"{out} exists: name another file, or pass --overwrite")
    unitary, report = read_target(options)
    chip_key, key = jax.random.split(jax.random.key(options["seed"]))
    mesh, chip = _chip(len(unitary), chip_key, options)
    method = options["method"] or ("tracked" if options["chip"] else "nulling")

    result = jm.configure(mesh, unitary, chip, method, key=key)
    report = {"n": mesh.n, "mesh": mesh.kind, "screen": mesh.screen, **report, "method": method}
    before = jm.configure(mesh, unitary, chip, "uncorrected", key=key)
    for name, outcome in (("error_before", before), ("error_after", result)):
        report[name] = np.asarray(outcome.error).item()
    report |= {name: int(getattr(result, name)) for name in ("measurements", "unreachable")}
    report["failed"] = bool(result.failed)
    if out:
        jm.save(out, mesh, result.phases, None if table else chip)
        click.echo(f"wrote {out}", err=True)
    if as_json:
        output.print_json(report)
    else:
        for name, value in report.items():
            click.echo(
                f"{name.replace('_', ' '):21}{value:{'.6g' if isinstance(value, float) else ''}}"
            )


def _chip(n: int, key: Any, options: dict[str, Any]) -> tuple[Any, Any]:
    errors = common.take_errors(options)
    if options["chip"] is None:
        mesh = jm.Mesh(options["mesh"], n, options["screen"])
        return mesh, jm.ErrorModel(**errors).sample(key, mesh)
    source, default = (
        click.get_current_context().get_parameter_source,
        click.core.ParameterSource.DEFAULT,
    )
    for name in (*errors, "mesh", "screen"):
        if source(name) != default:
            raise ValueError(
                f"--chip brings its own mesh and errors: drop --{name.replace('_', '-')}"
            )
    mesh, _, chip = jm.load(options["chip"])
    if chip is None:
        raise ValueError(f"{options['chip']} holds no chip")
    return mesh, chip
