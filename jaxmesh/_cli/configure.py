"""`jaxmesh configure`."""

import warnings
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common, output
from .drives import drives_for
from .target import read_target, target_options


@click.command(cls=common.Command)
@target_options
@common.error_options(lists=False)
@click.option("--chip", type=common.FILE, help="A saved mesh and chip, in place of a random one.")
@click.option(
    "--twin", type=common.FILE, help="A saved twin. The result is then a table of drives."
)
@click.option(
    "--method", help="The default is nulling, or with --chip, program; on other meshes, lbfgs."
)
@common.mesh_options()
@click.option("--out", type=common.FILE, help="The phases, as .csv, or as .npz with the chip.")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
@common.usual_options()
def configure(
    out: Path | None, overwrite: bool, precision: str, as_json: bool, **options: Any
) -> None:
    """Phases for the matrix in the file TARGET, with the error before and after correction.

    The chip is drawn at random from the errors given, and the result is what a bench would get.
    For phases that suit a real one, calibrate it, save it, and pass it as --chip. For the volts
    or amperes of a chip with photodiodes, pass what `jaxmesh fit` wrote as --twin.
    """
    common.start_jax(precision)
    import jax
    import numpy as np

    from .._io.settings import check_suffix
    from .._optics.disguise import disguise_of
    from .._studies.axes import Errors
    from .._studies.remarks import remark_on
    from .._studies.sweep import despite_loss
    from ..methods._registry import lookup

    table = out is not None and check_suffix(out) == ".csv"
    output.check_free(out, overwrite)
    unitary, report = read_target(options)
    if options["twin"]:
        _refuse_beside("--twin", [*common.take_errors(options), "chip", "method"])
        drives_for(options["twin"], unitary, report, out, as_json)
        return
    chip_key, key = jax.random.split(jax.random.key(options["seed"]))
    errors = common.take_errors(options)
    process = Errors.parse(None, errors)
    if options["chip"]:
        mesh, chip = _saved_chip(options["chip"], errors)
    else:
        mesh = common.mesh_of(options, len(unitary))
        chip = process.model(()).sample(chip_key, mesh)
    closed = disguise_of(mesh) is not None
    method = options["method"] or (
        ("program" if options["chip"] else "nulling") if closed else "lbfgs"
    )
    if errors:
        remark_on(process, [mesh.n], [] if method == "program" else [lookup(method)])

    if method == "program":
        result = jm.program(mesh, unitary, chip, key=key)
    else:
        result = jm.configure(mesh, unitary, chip, method, key=key)
    if result.failed and method in ("program", "uncorrected"):  # `configure` warns of the others
        warnings.warn(f"{method} failed, with an error of {result.error:.3g}", stacklevel=1)
    report = {**common.about(mesh), **report, "method": method}
    if closed:
        before = jm.configure(mesh, unitary, chip, "uncorrected", key=key)
        report["error_before"] = np.asarray(before.error).item()
    report["error_after"] = np.asarray(result.error).item()
    if "loss_db" in errors or chip.has("heater_loss") or (options["chip"] and chip.has("loss")):
        report |= {k: v.item() for k, v in despite_loss(mesh, result.phases, chip, unitary).items()}
    report |= {name: int(getattr(result, name)) for name in ("measurements", "unreachable")}
    report["failed"] = bool(result.failed)
    if out:
        jm.save(out, mesh, result.phases, None if table else chip)
        click.echo(f"wrote {out}", err=True)
    output.print_report(report, as_json)


def _refuse_beside(flag: str, names: list[str]) -> None:
    source = click.get_current_context().get_parameter_source
    for name in (*names, *common.MESH_OPTIONS):
        if source(name) != click.core.ParameterSource.DEFAULT:
            option = "depth" if name == "columns" else name.replace("_", "-")
            raise ValueError(f"{flag} brings its own mesh and errors: drop --{option}")


def _saved_chip(path: Path, errors: dict[str, Any]) -> tuple[Any, Any]:
    _refuse_beside("--chip", list(errors))
    saved = jm.load(path)
    if not isinstance(saved, jm.Saved) or saved.chip is None:
        raise ValueError(f"{path} holds no chip")
    return saved.mesh, saved.chip
