"""The `onn` command. Nothing here imports JAX until a command runs."""

import shlex
import sys
import time
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm
import onn
from jaxmesh._cli import common, output
from jaxmesh._support.atomic import check_writable

_DATA = click.option(
    "--data", "source", default="mnist", help="mnist, sample, a folder of IDX files or an .npz."
)


@click.command(cls=common.Command)
@click.option("--n", default=64, help="Modes, a square.")
@_DATA
@click.option("--out", type=common.FILE, required=True, help="Where the model goes, as .npz.")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
@click.option("--depth", default=2, help="Meshes.")
@common.mesh_options
@click.option("--power", type=float, help="Total input power. The default is 1.5n.")
@click.option("--epochs", default=40)
@click.option("--batch-size", type=int, help="The default is 256, or 2n if that is more.")
@click.option("--learning-rate", type=float, help="The default is 1.28/n, and at most 0.02.")
@click.option("--jitter", default=1.0, help="Pixels by which each edge of an image may move.")
@click.option("--validation", default=0.1, help="Fraction of the training images held out.")
@common.error_options(lists=False)
@common.usual_options(precision="float32")
def train(
    source: str, out: Path, overwrite: bool, precision: str, as_json: bool, **options: Any
) -> None:
    """Train a network. With errors, it meets new uncorrected chips at every step.

    OUT.checkpoint is kept until the model is saved, and the same command resumes from it.
    """
    common.start_jax(precision)
    import jax
    from flax import nnx

    if check_writable(out).exists() and not overwrite:
        raise FileExistsError(f"{out} exists: name another file, or pass --overwrite")
    errors = common.take_errors(options)
    process = jm.ErrorModel(**errors) if errors else None
    shape = {name: options.pop(name) for name in ("n", "depth", "mesh", "screen", "power")}
    model = onn.ONN(**shape, rngs=nnx.Rngs(options["seed"]))
    nnx.update(model, jax.tree.map(lambda x: x.astype(precision), nnx.state(model)))
    data, checkpoint = onn.load_data(source), out.with_name(f"{out.name}.checkpoint")

    start = time.perf_counter()
    model, history = onn.train(model, data, errors=process, checkpoint=checkpoint, **options)
    report = {str(name): float(values[-1]) for name, values in history.data_vars.items()}
    report["seconds"] = time.perf_counter() - start
    model.provenance["command"] = shlex.join(["onn", *sys.argv[1:]])
    onn.save(out, model)
    checkpoint.unlink()

    if data.test is not None:
        report["held_out" if data.source == "sample" else "test"] = onn.accuracy(model, data)
    if as_json:
        output.print_json({"model": str(out), "data": data.source, **report})
        return
    click.echo(f"{model!r}, saved as {out}")
    if data.source == "sample":
        click.echo("The data is the small sample of 5,000 MNIST digits.")
    percentages = dict.fromkeys(("validation", "test", "held_out"), ".2%")
    output.print_table([report], {"loss": ".4f", "seconds": ".0f", **percentages})


@click.command(cls=common.Command)
@click.option("--model", "name", default="n64", help="n64, n256, or a file from onn train.")
@_DATA
@common.error_options(lists=True)
@click.option("--draws", default=20, help="Sets of chips at each point.")
@common.study_options
@common.usual_options()
def evaluate(name: str, source: str, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Accuracy on corrected and uncorrected chips.

    Each error takes a list, such as 0.02,0.04. With none given, the splitter error is 0.02.
    """
    common.start_jax(options["precision"], draws=options["draws"])
    errors = common.take_errors(options, default_splitter=[0.02])
    plot = output.figure_path(plot, options["out"], options["overwrite"])
    data = onn.evaluate(onn.load(name), source, **options, **errors)

    table = data[["accuracy_mean", "accuracy_std"]].rename(
        accuracy_mean="accuracy", accuracy_std="std"
    )
    table["worst"], table["failed"] = data.accuracy.min("draw"), data.failed.sum("draw")
    rows, ideal = output.rows_of(table, [*errors, "method"]), float(data.ideal)
    if as_json:
        output.print_json({"model": name, "note": data.note, "ideal": ideal, "results": rows})
    else:
        click.echo(f"{data.note}.\nOn ideal meshes: {ideal:.2%}")
        output.print_table(rows, dict.fromkeys(("accuracy", "std", "worst"), ".2%"))
    output.save_figure(plot, lambda ax: jm.plot.accuracy(data, ax=ax))


group = common.command_group("onn", "Train and test optical neural networks.", [train, evaluate])


def main() -> None:
    common.run(group)
