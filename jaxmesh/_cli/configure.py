"""`jaxmesh configure`."""

import warnings
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from .._support.atomic import check_writable
from . import common, output
from .target import read_target, target_options


@click.command(cls=common.Command)
@target_options
@common.error_options(lists=False)
@click.option("--chip", type=common.FILE, help="A saved mesh and chip, in place of a random one.")
@click.option("--method", help="The default is nulling, or with --chip, program.")
@common.mesh_options
@click.option("--out", type=common.FILE, help="The phases, as .csv, or as .npz with the chip.")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
@common.usual_options()
def configure(
    out: Path | None, overwrite: bool, precision: str, as_json: bool, **options: Any
) -> None:
    """Phases for the matrix in the file TARGET, with the error before and after correction.

    The chip is drawn at random from the errors given, and the result is what a bench would get.
    For phases that suit a real one, calibrate it, save it, and pass it as --chip.
    """
    common.start_jax(precision)
    import jax
    import numpy as np

    from .._io.settings import check_suffix
    from .._studies.axes import Errors
    from .._studies.remarks import remark_on
    from .._studies.sweep import despite_loss
    from ..methods._registry import lookup

    table = out is not None and check_suffix(out) == ".csv"
    if out and check_writable(out).exists() and not overwrite:
        raise FileExistsError(f"{out} exists: name another file, or pass --overwrite")
    unitary, report = read_target(options)
    chip_key, key = jax.random.split(jax.random.key(options["seed"]))
    errors = common.take_errors(options)
    method = options["method"] or ("program" if options["chip"] else "nulling")
    if options["chip"]:
        mesh, chip = _saved_chip(options["chip"], errors)
    else:
        mesh, process = (
            jm.Mesh(options["mesh"], len(unitary), options["screen"]),
            Errors.parse(None, errors),
        )
        chip = process.model(()).sample(chip_key, mesh)
        if errors:
            remark_on(process, [mesh.n], [] if method == "program" else [lookup(method)])

    if method == "program":
        result = jm.program(mesh, unitary, chip, key=key)
    else:
        result = jm.configure(mesh, unitary, chip, method, key=key)
    if result.failed and method in ("program", "uncorrected"):  # `configure` warns of the others
        warnings.warn(f"{method} failed, with an error of {result.error:.3g}", stacklevel=1)
    report = {"n": mesh.n, "mesh": mesh.kind, "screen": mesh.screen, **report, "method": method}
    before = jm.configure(mesh, unitary, chip, "uncorrected", key=key)
    for name, outcome in (("error_before", before), ("error_after", result)):
        report[name] = np.asarray(outcome.error).item()
    if "loss_db" in errors or (options["chip"] and chip.has("loss")):
        report |= {k: v.item() for k, v in despite_loss(mesh, result.phases, chip, unitary).items()}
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


def _saved_chip(path: Path, errors: dict[str, Any]) -> tuple[Any, Any]:
    source, default = (
        click.get_current_context().get_parameter_source,
        click.core.ParameterSource.DEFAULT,
    )
    for name in (*errors, "mesh", "screen"):
        if source(name) != default:
            raise ValueError(
                f"--chip brings its own mesh and errors: drop --{name.replace('_', '-')}"
            )
    saved = jm.load(path)
    if not isinstance(saved, jm.Saved) or saved.chip is None:
        raise ValueError(f"{path} holds no chip")
    return saved.mesh, saved.chip
