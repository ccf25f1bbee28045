"""`jaxmesh sweep`."""

import itertools
import json
import math
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from .._model.cells import CELLS
from . import common, hosts, output


@click.command(cls=common.Command)
@common.list_option(
    "--n", click.INT, help="Mesh sizes. The default is 64, or that of --target or --mesh."
)
@common.error_options(lists=True)
@click.option("--draws", default=100, help="Draws at each point.")
@common.list_option("--mesh", click.STRING, "clements", help=f"Any of {common.ANY_MESH}")
@common.drawing_options()
@common.list_option("--cell", common.CELL, help=f"{common.ANY_CELL} The default is mzi.")
@common.study_options
@click.option(
    "--target",
    "targets",
    type=common.FILE,
    multiple=True,
    help="A file with a unitary, in place of Haar-random ones. It can be given again.",
)
@hosts.host_options
@common.usual_options()
def sweep(
    plot: Path | None,
    distributed: bool,
    join: hosts.Join | None,
    listen: str | None,
    targets: tuple[Path, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Monte-Carlo error over Haar-random targets, beside the paper's laws.

    Each error takes a list, such as 0.01,0.02. With none given, the splitter error is 0.02.
    """
    common.start_jax(options["precision"], draws=options["draws"])
    errors = common.take_errors(options, default_splitter=[0.02])
    hosts.connect(distributed, join, listen)
    from .._studies.team import Team

    with Team() as team:  # what only one process finds wrong must stop them all
        if team.index == 0:
            common.refuse_unheard_noise(options["methods"], options["out"])
            figure = output.claim_figure(plot, options["out"], options["overwrite"])
        if targets:
            options["targets"] = {str(path): jm.load_matrix(path) for path in targets}
        files = set(options["mesh"]) - set(common.KINDS)
        options["n"] = options["n"] or (None if targets or files else [64])
        options |= _meshes(options)
        team.gather({})

    cells = {"cell": given} if (given := options.pop("cell")) else {}
    data = jm.sweep(**options, **cells, **errors)
    if team.index > 0:
        return
    reduced = jm.summary(data)
    meshes = ["mesh"] * ("mesh" in data.dims)
    rows = output.rows_of(
        reduced, ["n", *["target"] * bool(targets), *meshes, *cells, *errors, "method"]
    )
    if as_json:
        output.print_json({"settings": json.loads(data.attrs["settings"]), "results": rows})
    else:
        formats = dict.fromkeys(("rms", "law", "scaled_error", "transmission"), ".3g")
        output.print_table(list(map(_for_reading, rows)), formats | {"rms/law": ".2f"})
    output.save_figure(figure, lambda ax: jm.plot.errors(data, ax=ax))


def _meshes(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `sweep`. Names stay names where they can, so that a file can gain sizes."""
    drawing = {name: options.pop(name) for name in ("columns", "theta_on", "phi_on")}
    names, cells = options["mesh"], options["cell"] or [None]
    if set(names) <= set(common.KINDS) and all(value is None for value in drawing.values()):
        return {"mesh": names if len(names) > 1 else names[0]}
    armless = [cell for cell in cells if cell and not CELLS[cell].second]
    meshes = {}
    for name, cell in itertools.product(names, cells):
        given = drawing | {"mesh": name, "screen": options["screen"], "cell": cell}
        if cell in armless and armless != cells:  # the option is for the other cells
            given["theta_on"] = None
        meshes[name if len(cells) == 1 else f"{name} {cell}"] = common.take_mesh(given)
    return {"mesh": meshes if len(meshes) > 1 else meshes[names[0]], "screen": None, "cell": None}


def _for_reading(row: output.Row) -> output.Row:
    low, high, law = (row.pop(name) for name in ("low", "high", "law"))
    needed, failed, draws = (row.pop(name) for name in ("draws_needed", "failed", "draws"))
    interval = f"needs {needed:,.0f} draws" if needed > draws else f"{low:.3g} to {high:.3g}"
    return row | {
        "95% interval": interval,
        "law": None if math.isnan(law) else law,
        "rms/law": row["rms"] / law if law > 0 else None,
        "failed": f"{failed} of {draws}",
    }
