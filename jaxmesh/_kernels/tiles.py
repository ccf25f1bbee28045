"""Propagation and its gradient on a GPU, where each team of threads takes a tile of the fields.

`cpp/gpu/tile.h` is the other end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from .call import items_in, launch_teams, over_batches

_ENOUGH_TEAMS = 1024  # to fill a large GPU
_WIDEST = 128  # bytes of one mode in a tile: that many pay for the loading of a cell
_SHARED = 96 * 1024  # bytes of shared memory, which every card gives a team
_MOST_SHARES = 2**30  # bytes, for the gradients that the teams of one launch find separately
_GAPS = 256  # between the pieces of a workspace


class Columns(NamedTuple):
    """The cells of a mesh, column by column. Columns may share their entries of `pairs`.

    Attributes:
        starts: Each column's first cell and first entry of `pairs`, and then the number of cells.
            The shape is `(depth + 1, 2)`.
        pairs: The two modes of a cell, as the halves of a word.
        span: The most that those two differ by.
    """

    starts: np.ndarray
    pairs: np.ndarray
    span: int


def propagate(columns: Columns, blocks: Array, fields: Array) -> Array:
    """`fields` is a matrix, or the diagonal of a square one."""

    def launch(*arrays: Array) -> list[Array]:
        options = _options(columns, fields, arrays, copies=1, saved=0)
        results = [((len(fields), fields.shape[-1]), fields.dtype)]
        return launch_teams("propagate", arrays, results, **options)

    return over_batches(launch, [blocks, fields, *columns[:2]])[0]


def pull_back(
    columns: Columns, blocks: Array, fields: Array, out: Array, cotangent: Array, of_fields: bool
) -> list[Array]:
    """The cotangent of `blocks`, and with `of_fields` that of `fields` too."""
    n, depth = len(fields), len(columns.starts) - 1

    def launch(*arrays: Array) -> list[Array]:
        options = _options(columns, fields, arrays, copies=2, saved=depth.bit_length())
        most = min(_ENOUGH_TEAMS, _MOST_SHARES // (blocks.size * blocks.dtype.itemsize))
        options["parts"] = parts = max(1, min(options["parts"], most // max(1, items_in(arrays))))
        options["workspace"] += 8 * depth
        shapes = (parts, *blocks.shape), (n, fields.size // n if of_fields else 0)
        results = [(shape, blocks.dtype) for shape in shapes]
        shares, back = launch_teams("pull_back", arrays, results, fields=of_fields, **options)
        return [shares.sum(axis=1), back]

    total, back = over_batches(launch, [blocks, fields, *columns[:2], out, cotangent])
    return [total, back.reshape(fields.shape)] if of_fields else [total]


def _options(
    columns: Columns, fields: Array, arrays: Sequence[Array], copies: int, saved: int
) -> dict[str, int]:
    """Give each tile a team, which has so many `copies` of it in use, and so many `saved`.

    A tile is as wide as fits, unless that would leave too few teams. Its fields come in pairs.
    """
    n, count, size = len(fields), fields.shape[-1], fields.dtype.itemsize
    field = (n + 1) * size
    limits = _WIDEST // size, _SHARED // (copies * field), items_in(arrays) * count // _ENOUGH_TEAMS
    width = 2 * max(1, min(*limits, count + 1) // 2)
    return {
        "threads": int(np.diff(columns.starts[:, 0]).max()),
        "workspace": (copies + saved) * width * field + _GAPS,
        "parts": -(-count // width),
        "width": width,
        "span": columns.span,
        "diagonal": fields.ndim == 1,
    }
