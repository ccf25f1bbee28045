"""Decomposing a matrix that a shallow mesh can make, one outer cell at a time.

In a shallow mesh some outputs get light from only one of a first cell's two outputs. On those rows
of the matrix, the cell's two columns are a multiple of one row of its block, which fixes the block
up to phases. The same holds for a last cell, with rows and columns swapped. So cells are taken off
the two ends in turn, until only a diagonal is left.

A descent is slow to find these settings where cells are near the bar state, since two cells on the
same pair of modes then do almost the same.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.merit import size_of
from .._model.mesh import Mesh, wiring
from .._support.numerics import abs2, gather, norm, unit


class Rounds(NamedTuple):
    """The order in which cells come off. Even rounds take them from the input side.

    Attributes:
        modes: The two modes of each slot of a round, `(rounds, 2, n // 2)`. An empty slot has `n`.
        signs: For each port at the far end, 1 if only the slot's upper mode is joined to it, -1 if
            only its lower mode is, and else 0. Shape `(rounds, n, n // 2)`.
        places: The round and the slot of each cell, `(2, K)`.
    """

    modes: np.ndarray
    signs: np.ndarray
    places: np.ndarray


@functools.lru_cache(maxsize=8)
def rounds_of(mesh: Mesh) -> Rounds | None:
    """Return the order for a mesh, or `None` if it is so deep that some cells never come off."""
    n, pairs, left = mesh.n, mesh.pairs.tolist(), list(range(mesh.size))
    modes, signs, places, idle = [], [], np.zeros((2, mesh.size), int), 0
    while left and idle < 2:
        reach, first, own = [1 << mode for mode in range(n)], {}, {}  # sets of ports, as bits
        for cell in reversed(left):
            a, b = pairs[cell]
            own[cell], first[a], first[b] = (reach[a], reach[b]), cell, cell
            reach[a] = reach[b] = reach[a] | reach[b]
        outer = {cell for cell in first.values() if {first[x] for x in pairs[cell]} == {cell}}
        taken = sorted(cell for cell in outer if own[cell][0] != own[cell][1])
        modes.append(np.full((2, n // 2), n, np.int32))
        signs.append(np.zeros((n, n // 2), np.int8))
        for slot, cell in enumerate(taken):
            upper, lower = (np.array([ports >> k & 1 for k in range(n)]) for ports in own[cell])
            modes[-1][:, slot], signs[-1][:, slot] = pairs[cell], upper - lower
            places[:, cell] = len(modes) - 1, slot
        idle, gone = 0 if taken else idle + 1, set(taken)
        left = [cell for cell in reversed(left) if cell not in gone]
    return None if left or not modes else Rounds(np.array(modes), np.array(signs), places)


def peel(mesh: Mesh, target: Array, passed: Array) -> tuple[Array, Array, Array]:
    """Decompose an `(n, n)` matrix on a mesh that has `rounds_of`.

    `passed` is the amplitude that each cell passes, `(K,)`.

    Returns:
        Each cell's unitary block, `(2, 2, K)`; the factor on each mode behind them, `(n,)`; and the
        matrix error of those, which is large if the mesh cannot make the target.
    """
    rounds, n = rounds_of(mesh), mesh.n
    assert rounds is not None

    def take_off(matrix: Array, inputs: tuple[Any, ...]) -> tuple[Array, Array]:
        modes, signs, amplitudes = inputs
        wide = jnp.pad(matrix, [(0, 0), (0, 1)])
        columns = jnp.stack([wide[:, modes[0]], wide[:, modes[1]]])
        undo = _separating(columns, signs)
        mixed = (columns[:, None] * undo[:, :, None]).sum(axis=0) / amplitudes
        pool = jnp.concatenate([matrix, *mixed], axis=1)
        source = jnp.arange(n).at[modes.ravel()].set(n + jnp.arange(modes.size), mode="drop")
        return pool[:, source].T, undo

    (when, slot), cells = rounds.places, np.full(rounds.modes[:, 0].shape, mesh.size)
    cells[when, slot] = np.arange(mesh.size)
    inputs = rounds.modes, rounds.signs, gather(passed, cells, 1)
    rest, undone = lax.scan(take_off, target[np.argsort(wiring(mesh).exits)], inputs)
    rest /= size_of(rest)
    middle = unit(jnp.diagonal(rest))
    blocks = jnp.moveaxis(undone[when, :, :, slot], 0, -1).conj()
    late = when % 2 == 1
    blocks = jnp.where(late, blocks, blocks.swapaxes(0, 1))

    # The diagonal is left in the middle. It goes into the next cell on each mode, or to the end.
    entering, waiting = np.full((2, mesh.size), n), np.ones(n, bool)
    for cell in np.flatnonzero(late):
        pair = mesh.pairs[cell]
        entering[:, cell], waiting[pair] = np.where(waiting[pair], pair, n), False
    error = norm(abs2(rest - jnp.diag(middle)).sum() / n)
    return blocks * gather(middle, entering, 1), jnp.where(waiting, middle, 1), error


def _separating(columns: Array, signs: Array) -> Array:
    """Return the blocks that mix each pair of columns so as to part the rows of opposite signs.

    `columns` is `(2, n, slots)`, and the result `(2, 2, slots)`. Its columns are the eigenvectors
    of the rows' signed Gram matrix.
    """
    seen = columns * abs(signs)
    largest = abs(seen).max(axis=(0, 1))
    upper, lower = seen / jnp.where(largest > 0, largest, 1)
    half = (signs * (abs2(upper) - abs2(lower))).sum(axis=0) / 2
    across = (signs * upper.conj() * lower).sum(axis=0)
    along = jnp.sqrt(half**2 + abs2(across)) + abs(half)
    along = jnp.where(along > 0, along, 1)
    a, b = jnp.where(half >= 0, jnp.stack([along, across.conj()]), jnp.stack([across, along]))
    return jnp.array([[a, -b.conj()], [b, a.conj()]]) / jnp.sqrt(along**2 + abs2(across))
