"""`jaxmesh fit`."""

from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common, output


@click.command(cls=common.Command)
@click.argument("log", type=click.Path(path_type=Path))
@click.option("--limit", type=float, required=True, help="The largest safe drive.")
@common.mesh_options()
@click.option("--tolerance", default=0.02, help="The largest misfit to accept, without the noise.")
@click.option("--out", type=common.FILE, help="The twin. The default is LOG as .twin.npz.")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
@click.option("--plot", type=common.FILE, help="A figure of the fit, even if it fails.")
@common.usual_options(precision=None)
def fit(log: Path, out: Path | None, plot: Path | None, as_json: bool, **options: Any) -> None:
    """A twin of a chip, from the drives and powers in the table LOG.

    LOG has a row for each reading, and the columns port, drive_0, drive_1, ..., and power_0,
    power_1, ... The drives are every theta heater and then every phi heater, in volts or amperes.
    Give each reading its own random drive. Then `jaxmesh configure --twin` programs the chip.
    A twin drives no screen, so here the default --screen is output for every cell.
    """
    common.start_jax("float64")
    import jax

    from .._calibration.powers.stored import check_name
    from .._io import power_log

    drives, ports, powers = power_log.read(log)
    check_name(out := out or log.with_suffix(".twin.npz"))
    output.check_free(out, options["overwrite"])
    plot = output.figure_path(plot)
    if options["mesh"] in common.KINDS:
        options["screen"] = options["screen"] or "output"
    mesh = common.mesh_of(options, powers.shape[1])
    settings = {
        "limit": options["limit"],
        "tolerance": options["tolerance"],
        "key": jax.random.key(options["seed"]),
    }
    try:
        twin = jm.Twin.fit(mesh, drives, ports, powers, **settings)
    except jm.CalibrationError as error:
        _draw(plot, error.twin)
        raise ValueError(f"{log}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{log}: {error}") from None
    twin.save(out)
    click.echo(f"wrote {out}", err=True)
    _draw(plot, twin)
    report = common.about(mesh) | {"readings": len(ports)}
    found = {name: getattr(twin, name) for name in ("limit", "residual", "noise")}
    output.print_report(report | found | {"faulty": list(twin.faulty)}, as_json)


def _draw(path: Path | None, twin: Any) -> None:
    if path:
        panels = jm.plot.predictions, jm.plot.crosstalk, jm.plot.findings
        output.save_figure(path, *(lambda ax, panel=panel: panel(twin, ax=ax) for panel in panels))
