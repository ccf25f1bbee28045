"""`jaxmesh sweep`."""

import json
import math
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common, output


@click.command()
@click.option("--n", default="64", type=common.Listed(click.INT), help="Mesh sizes.")
@common.error_options(lists=True)
@click.option("--draws", default=100, help="Draws at each point.")
@common.mesh_options
@common.study_options
@click.option("--distributed", is_flag=True, help="Join the other tasks of a SLURM or MPI job.")
@click.option(
    "--join",
    type=(str, int, int),
    metavar="HOST:PORT COUNT INDEX",
    help="Be process INDEX of COUNT, without a scheduler. Process 0 listens at HOST:PORT.",
)
@common.usual_options()
def sweep(
    plot: Path | None,
    distributed: bool,
    join: tuple[str, int, int] | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Monte-Carlo error over Haar-random targets, beside the paper's laws.

    Each error takes a list, such as 0.01,0.02. With none given, the splitter error is 0.02.
    """
    import jax

    common.start_jax(options["precision"], draws=options["draws"])
    errors = common.take_errors(options, default_splitter=[0.02])
    if join:
        if not 0 <= join[2] < join[1]:
            raise ValueError(f"--join needs 0 <= INDEX < COUNT, got {join[2]} and {join[1]}")
        jax.distributed.initialize(*join, coordinator_bind_address=join[0])
    elif distributed:
        jax.distributed.initialize()
    first = jax.process_index() == 0
    plot = output.figure_path(plot, options["out"], options["overwrite"]) if first else None

    data = jm.sweep(**options, **errors)
    if not first:
        return
    reduced = jm.summary(data)
    rows = output.rows_of(reduced, ["n", *errors, "method"])
    if as_json:
        output.print_json({"settings": json.loads(data.attrs["settings"]), "results": rows})
    else:
        for row in rows:
            law = row.pop("law")
            row["95% interval"] = f"{row.pop('low'):.3g} to {row.pop('high'):.3g}"
            row["law"] = None if math.isnan(law) else law
            row["rms/law"] = row["rms"] / law if law > 0 else None
            row["failed"] = f"{row.pop('failed')} of {row.pop('draws')}"
        output.print_table(rows, {"rms": ".3g", "law": ".3g", "rms/law": ".2f"})
    output.save_figure(plot, lambda ax: jm.plot.errors(data, ax=ax))
