"""A loop over every MZI, one diagonal after another, in which no length is traced.

Diagonals differ in length. A GPU cannot run a loop of unknown length without the host waiting for
it at every turn, and JAX cannot differentiate one in reverse. So each diagonal is cut into *legs*
of one fixed length, and the steps that fill up its last leg are idle:

    diagonal 1   x . .
    diagonal 2   x x .
    diagonal 3   x x x
    diagonal 4   x x x | x . .

One scan runs over the legs, and another over the steps of a leg.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._numerics import gather

# The legs in the longest diagonal. About one step in this many is idle.
_LEGS = 8


class Place(NamedTuple):
    """Step `j` of the diagonal that has `d` steps. It is idle from `j = d` on."""

    d: Array
    j: Array

    @property
    def busy(self) -> Array:
        return self.j < self.d

    def unless_idle(self, block: Array) -> Array:
        """The block, `(2, 2, ...)`, or the identity on an idle step."""
        identity = np.eye(2, dtype=block.dtype).reshape(2, 2, *[1] * (block.ndim - 2))
        return jnp.where(self.busy, block, identity)


@dataclasses.dataclass(frozen=True)
class Walk:
    """Diagonals of these lengths. Values *by step* have the leading axes `(legs, steps)`."""

    lengths: range

    @functools.cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """`d` and `j` by step."""
        steps = max(1, -(-max(self.lengths) // _LEGS))
        starts = [(d, j) for d in self.lengths for j in range(0, max(d, 1), steps)]
        legs = np.array(starts, np.int32)
        return legs[:, :1], legs[:, 1:] + np.arange(steps, dtype=np.int32)

    def by_step(self, values: Array, order: np.ndarray) -> Array:
        """From `(..., K)`, where `order` is the MZI of each busy step. Idle steps get zeros."""
        d, j = self.places
        index = np.full(j.shape, len(order))
        index[j < d] = order
        return jnp.moveaxis(gather(values, index, fill=0), (-2, -1), (0, 1))

    def by_mzi(self, values: Array, order: np.ndarray) -> Array:
        """The inverse of `by_step`."""
        d, j = self.places
        flat = values.reshape(j.size, *values.shape[2:])
        return gather(jnp.moveaxis(flat, 0, -1), np.flatnonzero(j < d)[np.argsort(order)])

    def scan(
        self,
        step: Callable[[Any, Place, Any], tuple[Any, Any]],
        after_diagonal: Callable[[Any, Array], Any],
        state: Any,
        inputs: Any,
    ) -> tuple[Any, Any]:
        """The last state, and what the steps recorded, by step.

        Args:
            step: `step(state, place, inputs)` gives the new state and a record. Where the place
                is not `busy` it must leave the state as it was.
            after_diagonal: `after_diagonal(state, d)` gives the state for the next diagonal.
            state: Where to start.
            inputs: A pytree of values by step.
        """
        lengths, numbers = self.places

        def leg(state: Any, row: tuple[Array, Array, Any]) -> tuple[Any, Any]:
            d, first, inputs = row

            def one(carry: tuple[Any, Array], inputs: Any) -> tuple[tuple[Any, Array], Any]:
                state, record = step(carry[0], Place(d, carry[1]), inputs)
                return (state, carry[1] + 1), record

            (state, end), records = lax.scan(one, (state, first), inputs, numbers.shape[1])
            return lax.cond(end >= d, after_diagonal, lambda state, d: state, state, d), records

        return lax.scan(leg, state, (lengths[:, 0], numbers[:, 0], inputs))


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
    return block[:, 0, ..., None] * both[0] + block[:, 1, ..., None] * both[1]
