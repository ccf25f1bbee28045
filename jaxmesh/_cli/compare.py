"""`jaxmesh compare`."""

from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common, output


@click.command()
@click.option("--n", default=64, help="Mesh size.")
@common.error_options(lists=False)
@click.option("--methods", type=common.Listed(click.STRING), help="Names. The default is all.")
@click.option("--steps", default=1000, help="Steps of L-BFGS, unless --methods is given.")
@click.option("--draws", default=3, help="Targets and chips.")
@common.mesh_options
@click.option("--plot", type=common.FILE, default="compare.png", help="Error against cost.")
@click.option("--no-plot", is_flag=True, help="Write no figure.")
@common.usual_options()
def compare(plot: Path, no_plot: bool, as_json: bool, **options: Any) -> None:
    """Every method side by side: error, measurements, FLOPs, time and needs.

    With no error given, the splitter error is 0.02.
    """
    common.start_jax(options["precision"])
    errors = common.take_errors(options, default_splitter=0.02)
    path = None if no_plot else output.figure_path(plot)
    data = jm.compare(**options, **errors)

    rows = output.rows_of(data.drop_dims("record"), ["method"])
    if as_json:
        output.print_json({"n": options["n"], **errors, **data.attrs, "results": rows})
    else:
        formats = {"error": ".3g", "measurements": ",.0f", "flops": ".1e", "seconds": ".3g"}
        output.print_table(rows, formats)
    output.save_figure(
        path,
        lambda ax: jm.plot.convergence(data, "measurements", ax=ax),
        lambda ax: jm.plot.convergence(data, "flops", ax=ax),
    )
