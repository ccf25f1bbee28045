"""`jaxmesh configure`."""

import warnings
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common, output
from .solving import method_asked, solve_options, solved
from .target import is_whole_unitary, read_target, target_options
from .twins import drives_for, twin_from


@click.command(cls=common.Command)
@target_options
@common.error_options(lists=False)
@click.option("--chip", type=common.FILE, help="A saved mesh and chip, in place of a random one.")
@click.option(
    "--twin",
    type=common.FILE,
    help="A saved twin, or a table of heaters. The result is then drives.",
)
@click.option(
    "--method",
    help="The default is nulling, or with --chip, program; on other meshes, lbfgs. "
    "Any option from --on-inputs to --steps makes it solve.",
)
@solve_options
@click.option("--n", type=int, help="Mesh size, if TARGET is only a block.")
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
    or amperes of a chip with photodiodes, pass what `jaxmesh fit` wrote as --twin, or your own
    table of heaters with the columns limit, offset and turns.

    With --method solve, TARGET may be any block of a matrix. The report names the ports used.
    """
    common.start_jax(precision)
    import jax
    import numpy as np

    from .._io.settings import check_suffix
    from .._model.targets import check_target
    from .._optics.disguise import disguise_of
    from .._studies.axes import Errors
    from .._studies.remarks import remark_on
    from .._studies.sweep import despite_loss
    from ..methods._registry import lookup

    table = out is not None and check_suffix(out) == ".csv"
    file = None if out is None else output.claim(out, overwrite)
    if out is None:
        common.refuse_unused("without --out", "overwrite")
    method = method_asked(options)
    target, report = read_target(options, any_block=method == "solve")
    if options["twin"]:
        others = [*common.take_errors(options), *["method"] * (method != "solve")]
        common.refuse_beside("--twin", others, mesh=False)
        if precision != "float64":
            common.refuse_unused("with --twin, which is always in float64", "precision")
        blocks = method == "solve"
        twin = twin_from(
            options["twin"], "--twin", options, lambda: _mesh_for(options, target.shape, blocks)
        )
        if not blocks:
            check_target(twin.mesh, target)
        drives_for(twin, target, options, report, file, as_json)
        return
    chip_key, key = jax.random.split(jax.random.key(options["seed"]))
    errors = common.take_errors(options)
    process = Errors.parse(None, errors)
    if options["chip"]:
        mesh, chip = common.saved_chip(options["chip"], list(errors))
    else:
        mesh = _mesh_for(options | {"as_given": not errors}, target.shape, method == "solve")
        chip = process.model(()).sample(chip_key, mesh)
    closed = disguise_of(mesh) is not None
    method = method or (("program" if options["chip"] else "nulling") if closed else "lbfgs")
    if not options["init"]:
        common.refuse_unheard_noise([method])
    if errors:
        remark_on(process, [mesh.n], [] if method == "program" else [lookup(method)])

    if method == "program":
        result = jm.program(mesh, target, chip, key=key)
    elif method == "solve":
        result = solved(options, mesh, jm.solve, mesh, target, chip, key=key)
    else:
        result = jm.configure(mesh, target, chip, method, key=key)
    if result.failed and method in ("program", "solve", "uncorrected"):  # the others have warned
        warnings.warn(f"{method} failed, with an error of {result.error:.3g}", stacklevel=1)
    report = {**common.about(mesh), **report, "method": method}
    if closed and is_whole_unitary(target, mesh.n) and not (options["up_to"] or options["rescale"]):
        before = jm.configure(mesh, target, chip, "uncorrected", key=key)
        report["error_before"] = np.asarray(before.error).item()
    report["error_after"] = np.asarray(result.error).item()
    if "loss_db" in errors or chip.has("heater_loss") or (options["chip"] and chip.has("loss")):
        figures = despite_loss(mesh, result, chip, target, options["up_to"])
        report |= {name: value.item() for name, value in figures.items()}
    if method == "solve":
        report["transmission"] = np.asarray(result.transmission).item()
        for side in ("inputs", "outputs"):
            report[f"on_{side}"] = getattr(result, side).tolist()
    report |= {name: int(getattr(result, name)) for name in ("measurements", "unreachable")}
    report["failed"] = bool(result.failed)
    if file:
        with output.writing(file) as scratch:
            jm.save(scratch, mesh, result, None if table else chip)
    output.print_report(report, as_json)


def _mesh_for(options: dict[str, Any], shape: tuple[int, int], any_block: bool) -> Any:
    if any_block and options["n"] is None:
        if options["mesh"] not in common.KINDS:
            return common.take_mesh(options)
        if options["on_inputs"] and options["on_outputs"]:
            raise ValueError("TARGET is a block, which leaves the mesh's size open: pass --n")
    return common.mesh_of(options, max(shape) if options["n"] is None else options["n"])
