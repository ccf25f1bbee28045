"""The order in which the kernels take a mesh's cells.

A GPU takes a whole column at once. A CPU crosses a band of columns in one sweep down the modes, and
a cell goes as soon as the sweep has passed every mode that its light may come from. So the same few
modes stay in the first cache. On a brick wall that makes slanted waves:

    0   1
      1   2
    1   2
      2   3
"""

import functools

import numpy as np

from .._kernels.handlers import BAND, Route
from .._kernels.tiles import Columns
from .._model.mesh import Mesh, wiring
from .._model.wiring import Wiring


@functools.lru_cache(maxsize=16)
def route(mesh: Mesh) -> tuple[Route, np.ndarray | None]:
    """Also the mesh's number for each of the route's cells, unless the two are the same.

    Where the columns repeat, all bands share their entries, so a large mesh has a small program.
    """
    motif, sizes = wiring(mesh).motif(BAND), wiring(mesh).column_sizes[: mesh.depth]
    table = motif or wiring(mesh)
    order = _in_waves(table)
    columns = table.columns[order]
    by_column = np.argsort(columns, kind="stable")
    ranks = np.argsort(by_column) - _starts(table.column_sizes)[columns]
    entries = np.column_stack([columns % BAND, ranks, table.pairs[order]]).astype(np.uint16)

    starts, firsts = _starts(sizes), np.arange(0, mesh.depth, BAND)
    if motif:  # a band ends after the last entry that its fullest column needs
        least_to_come = np.minimum.accumulate(ranks[::-1])[::-1]
        bands = 0 * firsts, np.searchsorted(least_to_come, np.maximum.reduceat(sizes, firsts))
    else:
        bands = starts[firsts], starts[np.append(firsts[1:], mesh.depth)]
    found = Route(entries.view(np.int32), np.stack(bands, 1, dtype=np.int32), starts)
    cells = order[by_column]
    return found, cells if (np.diff(cells) < 0).any() else None


@functools.lru_cache(maxsize=16)
def whole_columns(mesh: Mesh) -> tuple[Columns, np.ndarray | None]:
    """The same for a GPU. The columns of a wall share two columns' entries."""
    table = (motif := wiring(mesh).motif(2)) or wiring(mesh)
    order = np.concatenate(table.each_column())
    starts = _starts(wiring(mesh).column_sizes[: mesh.depth])
    entries = _starts(table.column_sizes)[np.arange(len(starts)) % 2] if motif else starts
    pairs = table.pairs[order].astype(np.uint16, order="C").view(np.int32)[:, 0]
    found = Columns(np.stack([starts, entries], 1), pairs, int(np.ptp(table.pairs, axis=1).max()))
    return found, order if (np.diff(order) < 0).any() else None


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum([0, *sizes], dtype=np.int32)


def _in_waves(table: Wiring) -> np.ndarray:
    columns, orders = table.each_column(), []
    for first in range(0, table.depth, BAND):
        band, passed, waves = columns[first : first + BAND], np.arange(table.n), []
        for cells in band:
            upper, lower = table.pairs.take(cells, axis=0).T
            passed[upper] = passed[lower] = wave = np.maximum(passed[upper], passed[lower])
            waves.append(wave.astype(np.uint16))
        orders.append(np.concatenate(band)[np.argsort(np.concatenate(waves), kind="stable")])
    return np.concatenate(orders)
