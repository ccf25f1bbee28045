"""Tables, JSON and figures, as the commands give them."""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from .._support.atomic import Output, check_writable

Row = dict[str, Any]

_FIGURES = (".png", ".pdf", ".svg", ".eps", ".jpg")


def rows_of(data: Any, order: Sequence[str]) -> list[Row]:
    """One row for each point of a dataset, with its dimensions first, in this order."""
    return data.reset_coords(drop=True).to_dataframe(order).reset_index().to_dict("records")


def print_table(rows: list[Row], formats: Mapping[str, str]) -> None:
    """`formats` holds a format specification for each column of numbers that wants one."""

    def cell(name: str, value: Any) -> str:
        text = "-" if value is None else format(value, formats.get(name, ""))
        return text if text.isprintable() else repr(text)

    lines = [list(rows[0]), *([cell(*item) for item in row.items()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = ["<" if isinstance(value, str) else ">" for value in rows[0].values()]
    for line in lines:
        cells = (
            f"{text:{side}{width}}" for text, side, width in zip(line, sides, widths, strict=True)
        )
        click.echo("  ".join(cells).rstrip())


def print_json(value: Any) -> None:
    """Strict JSON, in which a number that is not finite is `null`."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: strict(item) for name, item in value.items()}
        if isinstance(value, list):
            return list(map(strict, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(strict(value), indent=2))


def print_report(report: Row, as_json: bool, err: bool = False) -> None:
    """A line for each entry."""
    if as_json:
        print_json(report)
        return
    for name, value in report.items():
        text = format(value, ".6g" if isinstance(value, float) else "")
        click.echo(f"{name.replace('_', ' '):21}{text}", err=err)


def claim(out: Path, overwrite: bool) -> Output:
    """Return the file for a command's result, checked before the work starts."""
    if check_writable(out).exists() and not overwrite:
        raise FileExistsError(f"{out} exists: name another file, or pass --overwrite")
    return Output(out)


@contextlib.contextmanager
def writing(file: Output) -> Iterator[Path]:
    """Give a scratch path for a command's result, and then say where that went.

    If it went under another name, the command fails, lest a script go on with the wrong file.
    """
    with file.replacing() as scratch:
        yield scratch
    if file.path != file.asked:
        raise FileExistsError(f"{file.asked} is not from this run: its result is in {file.path}")
    click.echo(f"wrote {file.path}", err=True)


def claim_figure(
    plot: Path | None, out: Path | None = None, overwrite: bool = False
) -> Output | None:
    """Where the figure goes, checked before the work starts."""
    if overwrite and not out:
        raise ValueError("--overwrite has no effect without --out: drop it")
    path = plot or (out and out.with_suffix(".png"))
    if path is None:
        return None
    if path.suffix.lower() not in _FIGURES:
        raise ValueError(f"--plot must end in one of {', '.join(_FIGURES)}, got {path}")
    if out and not plot and path.exists() and not (out.exists() or overwrite):
        raise FileExistsError(f"the figure would replace {path}: pass --plot, or --overwrite")
    if out and path.resolve() == out.resolve():
        raise ValueError(f"--out must differ from the figure, {path}: end it in .nc")
    check_writable(out or path)
    return Output(path)


def save_figure(file: Output | None, *panels: Callable[[Any], Any], note: str = "") -> None:
    """Draw each panel on its own axes, side by side. A PNG keeps the `note`."""
    if file is None:
        return
    from matplotlib.figure import Figure

    figure = Figure((6 * len(panels), 4.5), layout="constrained")
    for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        panel(ax)
    metadata = {"Comment": note} if note and file.path.suffix.lower() == ".png" else None
    with file.replacing() as scratch:
        figure.savefig(scratch, dpi=150, metadata=metadata)
    click.echo(f"wrote {file.path}", err=True)


def note_in(path: Path) -> str | None:
    """What `save_figure` noted in a PNG, if the file is one."""
    from PIL import Image

    try:
        with Image.open(path, formats=["PNG"]) as image:
            return image.info.get("Comment")
    except OSError:
        return None
