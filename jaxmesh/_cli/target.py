"""The matrix that `jaxmesh configure` aims at: its options, and reading it."""

from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common

_PORTS = common.Listed(click.INT)
_READING = (
    *("imag", "name", "index", "header", "index_column", "imag_name", "imag_index"),
    *("interleaved", "frequency", "inputs", "outputs"),
)

target_options = common.options(
    click.argument("target", type=click.Path(path_type=Path)),
    click.option(
        "--imag", type=common.FILE, help="The imaginary part, if TARGET is the real part."
    ),
    click.option("--name", help="Which array or sheet, in a file that has several."),
    click.option("--index", type=int, help="Which matrix, in a stack of them."),
    click.option("--header/--no-header", default=None, help="Whether row 1 holds labels."),
    click.option("--index-column/--no-index-column", default=None, help="The same for column 1."),
    click.option("--imag-name", help="Which array is the imaginary part, in --imag or TARGET."),
    click.option("--imag-index", type=int, help="The same for a matrix in a stack."),
    click.option(
        "--interleaved/--no-interleaved",
        default=None,
        help="Whether real and imaginary columns alternate.",
    ),
    click.option("--frequency", help="Which one in a Touchstone file: hertz, or as in 193.4THz."),
    click.option("--inputs", type=_PORTS, help="Input ports, or columns, from 1, as in 1,2."),
    click.option("--outputs", type=_PORTS, help="Output ports, or rows, as in 3,4."),
    click.option("--nearest-unitary", is_flag=True, help="Aim at the unitary nearest to TARGET."),
    click.option(
        "--embed", is_flag=True, help="Aim at a larger unitary that has TARGET as a block."
    ),
)


def read_target(options: dict[str, Any], any_block: bool) -> tuple[Any, dict[str, Any]]:
    """The matrix to aim at, and what was done to get it. It is unitary, unless `any_block`."""
    reading = {name: options[name] for name in _READING}
    if not (options["embed"] or any_block):  # what would be a warning is then part of the error
        reading["interleaved"] = bool(options["interleaved"])
    matrix = jm.load_matrix(options["target"], **reading).astype(complex)
    if any_block and not (options["embed"] or options["nearest_unitary"]):
        return matrix, {}
    return _unitary(matrix, options)


def is_whole_unitary(matrix: Any, n: int) -> bool:
    from .._model.targets import TOLERANCE, distance_to_unitary

    return matrix.shape == (n, n) and distance_to_unitary(matrix) <= TOLERANCE


def _unitary(matrix: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    from .._io.matrices.parts import layout_advice
    from .._model.targets import TOLERANCE, distance_to_unitary

    subject = f"the matrix in {options['target']}"
    if options["embed"]:
        if options["nearest_unitary"]:
            raise ValueError("--embed and --nearest-unitary exclude each other")
        unitary, scale = jm.embed(matrix)
        return unitary, {"inputs": matrix.shape[1], "outputs": len(matrix), "scale": float(scale)}
    if matrix.shape[0] != matrix.shape[1]:
        fault = f"{subject} is not square, but has shape {matrix.shape}"
        if options["interleaved"] is None and (advice := layout_advice(matrix)):
            raise ValueError(f"{fault}, and {advice}. Pass --embed only if it is a real matrix")
        raise ValueError(f"{fault}: pass --embed, or for some columns or rows, --method solve")
    distance = distance_to_unitary(matrix)
    if options["nearest_unitary"]:
        return jm.nearest_unitary(matrix), {"distance_to_unitary": distance}
    if distance > TOLERANCE:
        raise ValueError(
            f"{subject} is not unitary: the nearest unitary is {distance:.3g} away (the limit is "
            f"{TOLERANCE:g}). Pass --nearest-unitary, or --embed to keep its losses. "
            "--method solve takes a block, or with --up-to all_phases the root of a table of powers"
        )
    return matrix, {}
