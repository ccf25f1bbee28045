"""`jaxmesh compare`."""

import json
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common, output

_DEFAULT_FIGURE = Path("compare.png")


@click.command(cls=common.Command)
@click.option("--n", default=64, help="Mesh size, unless --mesh is a file.")
@common.error_options(lists=False)
@common.list_option("--methods", click.STRING, help="Names. The default is all.")
@click.option(
    "--steps",
    type=int,
    help="Steps of solve, lbfgs and insitu, and as many measurements for sgd. "
    "Without --methods, 1000.",
)
@click.option("--draws", default=3, help="Targets and chips.")
@common.mesh_options()
@click.option("--plot", type=common.FILE, help="Error against cost. The default is compare.png.")
@click.option("--no-plot", is_flag=True, help="Write no figure.")
@click.option("--overwrite", is_flag=True, help="Replace compare.png, whatever it holds.")
@common.usual_options()
def compare(
    plot: Path | None, no_plot: bool, overwrite: bool, as_json: bool, **options: Any
) -> None:
    """Every method side by side: error, measurements, FLOPs, time and needs.

    With no error given, the splitter error is 0.02.
    """
    common.start_jax(options["precision"])
    if no_plot or plot:
        unused = ["overwrite", *["plot"] * no_plot]
        common.refuse_unused("with --no-plot" if no_plot else "with --plot", *unused)
    if options["methods"] and not {"solve", "lbfgs", "insitu", "sgd"} & {*options["methods"]}:
        common.refuse_unused("without solve, lbfgs, insitu or sgd", "steps")
    common.refuse_unheard_noise(options["methods"])
    errors = common.take_errors(options, default_splitter=0.02)
    mesh = common.take_mesh(options)
    if callable(mesh):
        mesh = mesh(options["n"])
    elif (
        click.get_current_context().get_parameter_source("n") == click.core.ParameterSource.DEFAULT
    ):
        options["n"] = mesh.n
    settings = json.dumps(common.about(mesh) | options | errors, sort_keys=True)
    path = plot or _DEFAULT_FIGURE
    figure = None if no_plot else output.claim_figure(path)
    if figure and not (plot or overwrite) and path.exists() and output.note_in(path) != settings:
        raise FileExistsError(f"the figure would replace {path}: pass --plot, or --overwrite")
    data = jm.compare(mesh=mesh, **options, **errors)

    rows = output.rows_of(data.drop_dims("record"), ["method"])
    if as_json:
        output.print_json({"n": options["n"], **errors, **data.attrs, "results": rows})
    else:
        formats = {"error": ".3g", "measurements": ",.0f", "flops": ".1e", "seconds": ".3g"}
        output.print_table(rows, formats)
    output.save_figure(
        figure,
        lambda ax: jm.plot.convergence(data, "measurements", ax=ax),
        lambda ax: jm.plot.convergence(data, "flops", ax=ax),
        note=settings,
    )
