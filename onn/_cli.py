"""The `onn` command. Nothing here imports JAX until a command runs."""

import functools
import shlex
import sys
import time
from pathlib import Path
from typing import Any

import click

import jaxmesh as jm
import onn
from jaxmesh._cli import common, output

_DATA = click.option(
    "--data",
    "source",
    default="mnist",
    help="mnist, sample, tfds:NAME, a CSV table, a folder of IDX files or an .npz.",
)


@click.command(cls=common.Command)
@click.option(
    "--n", type=int, help="Modes. The default is 64 for images, and for a table enough, from 16 up."
)
@_DATA
@click.option("--out", type=common.FILE, required=True, help="Where the model goes, as .npz.")
@click.option("--overwrite", is_flag=True, help="Replace --out if it exists.")
@click.option("--depth", default=2, help="Meshes.")
@common.mesh_options("--mesh-depth")
@click.option("--power", type=float, help="Total input power. The default is 1.5n.")
@click.option("--epochs", type=int, help="The default is 40, or more for a small table.")
@click.option("--batch-size", type=int, help="The default is 256, or 2n; less for a small table.")
@click.option("--learning-rate", type=float, help="The default is 1.28/n, and at most 0.02.")
@click.option(
    "--jitter",
    type=float,
    help="Pixels by which an image's edges may move. The default is 1/28 of it.",
)
@click.option("--validation", default=0.1, help="Fraction of the training split held out.")
@common.error_options(lists=False)
@common.usual_options(precision="float32")
@click.option("--label", help="The table's column of labels, or a feature of tfds:NAME.")
@common.list_option("--ignore", click.STRING, help="The table's columns to leave out.")
@click.option("--held-out", type=float, help="Fraction of a table kept for the test: 0.2.")
@click.option(
    "--task",
    type=click.Choice(["classification", "regression"]),
    help="By default text and whole numbers are classes.",
)
@click.option(
    "--activation", default="electro-optic", type=click.Choice(["electro-optic", "modrelu"])
)
def train(
    source: str, out: Path, overwrite: bool, precision: str, as_json: bool, **options: Any
) -> None:
    """Train a network. With errors, it meets new uncorrected chips at every step.

    OUT.checkpoint is kept until the model is saved, and the same command resumes from it.
    """
    common.start_jax(precision)
    import jax
    from flax import nnx

    file = output.claim(out, overwrite)
    errors = common.take_errors(options)
    if options["depth"] == 1:
        common.refuse_unused("with --depth 1, which has no activation", "activation")
    process = jm.ErrorModel(**errors) if errors else None
    label, ignore, held_out = (options.pop(name) for name in ("label", "ignore", "held_out"))
    load = functools.cache(
        lambda: onn.load_data(source, label=label, ignore=ignore or (), held_out=held_out)
    )
    shape = {name: options.pop(name) for name in ("n", "depth", "power")}
    shape["mesh"] = common.take_mesh(options)
    shape["n"] = shape["n"] or getattr(shape["mesh"], "n", None)
    shape["activation"] = onn.ModReLU() if options.pop("activation") == "modrelu" else None
    # A download waits until the model's options have passed their checks.
    fitting = {} if source == "mnist" else _shape_for(load())
    shape = fitting | {name: value for name, value in shape.items() if value is not None}
    model, data = onn.ONN(**shape, rngs=nnx.Rngs(options["seed"])), load()
    nnx.update(model, jax.tree.map(lambda x: x.astype(precision), nnx.state(model)))
    checkpoint = out.with_name(f"{out.name}.checkpoint")

    start = time.perf_counter()
    model, history = onn.train(model, data, errors=process, checkpoint=checkpoint, **options)
    report = {str(name): float(values[-1]) for name, values in history.data_vars.items()}
    report["seconds"] = time.perf_counter() - start
    model.provenance["command"] = shlex.join(["onn", *sys.argv[1:]])
    with output.writing(file) as scratch:
        onn.save(scratch, model)
    checkpoint.unlink(missing_ok=True)

    regression = isinstance(model.readout, onn.BalancedReadout)
    if data.test is not None:
        report["held_out" if data.source == "sample" else "test"] = onn.score(model, data)
    if as_json:
        metric = "r2" if regression else "accuracy"
        output.print_json({"model": str(out), "data": data.source, "metric": metric, **report})
        return
    click.echo(f"{model!r}, saved as {out}")
    if data.source == "sample":
        click.echo("The data is the small sample of 5,000 MNIST digits.")
    if data.columns is not None:
        click.echo(f"It predicts {data.label!r} from {len(data.columns)} columns.")
    if regression:
        click.echo("This is a regression, so the scores are R^2.")
    scores = dict.fromkeys(("validation", "test", "held_out"), ".4f" if regression else ".2%")
    output.print_table([report], {"loss": ".4f", "seconds": ".0f", **scores})


def _shape_for(data: Any) -> dict[str, Any]:
    """The arguments of `ONN` that rows of features need, once their classes can be learnt."""
    from ._network.task import check_not_ids

    (inputs, labels), classes = data.need("train"), set()
    if labels.dtype.kind == "U":
        check_not_ids(data)
        classes = set(labels.ravel().tolist())
        if unseen := set(data.test.labels.ravel().tolist() if data.test else ()) - classes:
            raise ValueError(
                f"the label {min(unseen)!r} is only in the test split of {data.source}, so it "
                "cannot be learnt: add rows of that class, or drop it"
            )
    if inputs.ndim != 2:
        return {}
    return {"features": "vector", "n": max(16, inputs.shape[1] + 1, len(classes))}


@click.command(cls=common.Command)
@click.option(
    "--model", "name", default="n64", help="A shipped model, such as n64 or n256, or a file."
)
@_DATA
@common.error_options(lists=True)
@click.option("--draws", default=20, help="Sets of chips at each point.")
@common.list_option(
    "--cell", common.CELL, help=f"{common.ANY_CELL} The default is the model's own."
)
@common.study_options
@common.usual_options()
@click.option(
    "--held-out",
    type=float,
    help="Fraction of a table to test on. The default is all that training did not see.",
)
@common.list_option(
    "--inference-noise",
    click.FLOAT,
    help="Noise on the detected fields, relative to the input amplitude.",
)
def evaluate(name: str, source: str, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Accuracy on corrected and uncorrected chips.

    Each error takes a list, such as 0.02,0.04. With none given, the splitter error is 0.02.
    """
    common.start_jax(options["precision"], draws=options["draws"])
    from ._data import as_data
    from ._network.task import Task

    errors = common.take_errors(options, default_splitter=[0.02])
    common.refuse_unheard_noise(options["methods"], options["out"])
    figure = output.claim_figure(plot, options["out"], options["overwrite"])
    model, held_out = onn.load(name), options.pop("held_out")
    if noise := options.pop("inference_noise"):
        errors["inference_noise"] = noise
    if cells := options.pop("cell"):
        errors["cell"] = cells
    task = Task.of(model)
    test: Any = source
    if held_out is not None:
        test = as_data(source, "test", task.label, task.columns, held_out)
    data = onn.evaluate(model, test, **options, **errors)

    metric, style = ("r2", ".4f") if task.regression else ("accuracy", ".2%")
    names = {f"{metric}_mean": metric, f"{metric}_std": "std"}
    table = data[list(names)].rename(names)
    table["worst"], table["failed"] = data[metric].min("draw"), data.failed.sum("draw")
    if "gain_db" in data:
        table["gain_db"] = data.gain_db.mean("draw")
    rows, ideal = output.rows_of(table, [*errors, "method"]), float(data.ideal)
    if as_json:
        output.print_json({"model": name, "note": data.note, "ideal": ideal, "results": rows})
    else:
        click.echo(f"{data.note}.\nOn ideal meshes: {ideal:{style}}")
        output.print_table(
            rows, dict.fromkeys((metric, "std", "worst"), style) | {"gain_db": ".2f"}
        )
    output.save_figure(figure, lambda ax: jm.plot.accuracy(data, ax=ax))


group = common.command_group("onn", "Train and test optical neural networks.", [train, evaluate])


def main() -> None:
    common.run(group)
