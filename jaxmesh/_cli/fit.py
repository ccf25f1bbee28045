"""`jaxmesh fit`."""

from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from .._support.atomic import Output
from . import common, output
from .twins import screen_at_output, twin_from


@click.command(cls=common.Command)
@click.argument("log", type=click.Path(path_type=Path))
@click.option(
    "--limit",
    help="The largest safe drive: a number, one for each heater, or a table with a column limit.",
)
@common.mesh_options()
@click.option("--tolerance", default=0.02, help="The largest misfit to accept, without the noise.")
@click.option("--out", type=common.FILE, help="The twin. The default is LOG as .twin.npz.")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
@click.option("--plot", type=common.FILE, help="A figure of the fit, even if it fails.")
@common.usual_options(precision=None)
@click.option("--start", type=common.FILE, help="A twin to update, or a table of heaters.")
@click.option("--chip", type=common.FILE, help="A saved mesh and its couplers, for that table.")
@common.list_option("--absent", click.IntRange(0), help="Heaters that the chip lacks, from 0.")
def fit(log: Path, out: Path | None, plot: Path | None, as_json: bool, **options: Any) -> None:
    """A twin of a chip, from the drives and powers in the table LOG.

    LOG has a row for each reading, and the columns port, drive_0, drive_1, ..., and power_0,
    power_1, ... The drives are every theta heater, every phi heater, and then any lone ones inside
    the mesh, in volts or amperes. Then `jaxmesh configure --twin` programs the chip.

    For a first twin, give --limit, and each reading its own random drive. With --start a few
    readings of any kind will do. Here the default --screen is output for every cell.
    """
    common.start_jax("float64")
    import jax

    from .._calibration.powers.stored import check_name
    from .._io import power_log

    if options["start"] is None and options["limit"] is None:
        raise ValueError("Missing option '--limit', or '--start' for a twin to update")
    if options["start"] is None and options["chip"]:
        raise ValueError("--chip goes with a table of heaters: pass that as --start")
    if options["start"] and options["limit"]:
        raise ValueError("--start brings its own limit: drop --limit")
    readings = power_log.read(log)
    check_name(out := out or log.with_suffix(".twin.npz"))
    file = output.claim(out, options["overwrite"])
    figure, n, old = output.claim_figure(plot), readings[2].shape[1], None
    settings = {"tolerance": options["tolerance"], "absent": options["absent"] or ()}
    if options["start"]:
        old = twin_from(options["start"], "--start", options, lambda: common.mesh_of(options, n))
    else:
        screen_at_output(options)
        mesh = common.mesh_of(options, n)
        settings |= {
            "limit": _limit(options["limit"], mesh),
            "key": jax.random.key(options["seed"]),
        }
    try:
        twin = old.refit(*readings, **settings) if old else jm.Twin.fit(mesh, *readings, **settings)
    except (jm.CalibrationError, ValueError) as error:
        if isinstance(error, jm.CalibrationError):
            _draw(figure, error.twin, old)
        raise ValueError(f"{log}: {common.with_flags(error)}") from None
    with output.writing(file) as scratch:
        twin.save(scratch)
    _draw(figure, twin, old)
    report = common.about(twin.mesh) | {"readings": len(twin.log.ports), "limit": twin.limit}
    report |= {"residual": twin.residual, "noise": twin.noise, "faulty": list(twin.faulty)}
    if twin.absent:
        report["absent"] = list(twin.absent)
    if old and twin.drift.any():
        report["drift"] = float(((twin.drift - old.drift)[twin._shown] ** 2).mean() ** 0.5)
    if not isinstance(twin.limit, float):
        report["limit"] = twin.limit.tolist() if as_json else "one for each heater"
    output.print_report(report, as_json)


def _limit(text: str, mesh: Any) -> Any:
    from .._io import heater_table

    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        if not Path(text).is_file():
            raise ValueError(f"--limit must be numbers or a file, got {text[:40]!r}") from None
        return heater_table.columns_of(Path(text), mesh, ("limit",))["limit"]
    return numbers if len(numbers) > 1 else numbers[0]


def _draw(figure: Output | None, twin: Any, old: Any) -> None:
    if not figure:
        return
    panels: list[Any] = [jm.plot.predictions, jm.plot.crosstalk, jm.plot.findings]
    if old and twin.drift.any():
        panels[1:] = [lambda twin, ax: jm.plot.drift(twin, since=old, ax=ax)]
    output.save_figure(figure, *(lambda ax, panel=panel: panel(twin, ax=ax) for panel in panels))
