"""Loops over every MZI, one diagonal after another, in which no length is traced.

Diagonal `d` has `d` MZIs. A GPU cannot run a loop of unknown length without the host waiting for it
at every turn, and JAX cannot differentiate one in reverse. So the diagonals are taken in a few
groups, each with the length of its longest, and the steps left over are idle:

    d = 1   x .
    d = 2   x x
    d = 3   x x x .
    d = 4   x x x x
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# With g groups, one step in g + 1 is idle, and the step is compiled g times.
GROUPS = 4


class Place(NamedTuple):
    """Step `j` of diagonal `d`. It is idle from `j = d` on."""

    d: Array
    j: Array

    @property
    def busy(self) -> Array:
        return self.j < self.d

    def unless_idle(self, block: Array) -> Array:
        """The block, `(2, 2, ...)`, or the identity on an idle step."""
        identity = np.eye(2, dtype=block.dtype).reshape(2, 2, *[1] * (block.ndim - 2))
        return jnp.where(self.busy, block, identity)


class Line(NamedTuple):
    """Diagonal `d`, in a group whose loops take `steps` steps."""

    d: Array
    steps: int

    def scan(self, step: Callable[[Any, Place, Any], Any], state: Any, inputs: Any) -> Any:
        """`lax.scan` of `step(state, place, inputs[j])`, which must change nothing when idle.

        The inputs may be longer than the loop. The records are then padded to match, with zeros.
        """

        def one(state: Any, row: tuple[Any, Any]) -> Any:
            return step(state, Place(self.d, row[0]), row[1])

        def padded(records: Array) -> Array:
            spare = len(jax.tree.leaves(inputs)[0]) - self.steps
            return jnp.pad(records, [(0, spare)] + [(0, 0)] * (records.ndim - 1))

        used = jax.tree.map(lambda x: x[: self.steps], inputs)
        state, records = lax.scan(one, state, (np.arange(self.steps, dtype=np.int32), used))
        return state, jax.tree.map(padded, records)


def over_diagonals(
    diagonal: Callable[[Any, Line, Any], Any],
    lengths: range,
    state: Any,
    inputs: Any,
    reverse: bool = False,
    groups: int = GROUPS,
) -> Any:
    """`lax.scan` of `diagonal(state, line, inputs[i])`, over diagonals of these rising lengths."""
    edges = sorted({len(lengths) * i // groups for i in range(groups + 1)})
    order = slice(None, None, -1 if reverse else 1)

    def group(state: Any, members: slice) -> Any:
        def one(state: Any, row: tuple[Array, Any]) -> Any:
            return diagonal(state, Line(row[0], max(lengths[members])), row[1])

        rows = jax.tree.map(lambda x: x[members], (np.array(lengths, np.int32), inputs))
        return lax.scan(one, state, rows, reverse=reverse)

    records = []
    for first, stop in list(itertools.pairwise(edges))[order]:
        state, record = group(state, slice(first, stop))
        records.append(record)
    return state, jax.tree.map(lambda *parts: jnp.concatenate(parts), *records[order])


def at(array: Array, index: Array, axis: int = 0) -> Array:
    """One slice of an axis. An index past the end gives the last."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def pair(matrix: Array, m: Array, axis: int = 0) -> Array:
    """Rows `m` and `m + 1`, or those of another axis, as an array of shape `(2, ...)`.

    If XLA fuses this read into something that it cannot order before the next `put_pair`, it copies
    the whole matrix for each MZI. The barrier prevents that from JAX 0.12 on. Before that, what is
    put must depend on every read, and `tests/test_compilation.py` checks that it does.
    """
    both = lax.dynamic_slice_in_dim(matrix, m, 2, axis, allow_negative_indices=False)
    return jnp.moveaxis(lax.optimization_barrier(both), axis, 0)


def put_pair(matrix: Array, m: Array, both: Array, axis: int = 0) -> Array:
    """Replace `pair(matrix, m, axis)`, in place and at a cost of O(n)."""
    both = jnp.moveaxis(both, 0, axis)
    return lax.dynamic_update_slice_in_dim(matrix, both, m, axis, allow_negative_indices=False)


def mix(block: Array, both: Array) -> Array:
    """A block, `(2, 2, ...)`, applied to a pair of rows, `(2, ..., n)`."""
    (left, right), (upper, lower) = jnp.unstack(block[..., None], axis=1), jnp.unstack(both)
    return left * upper + right * lower
