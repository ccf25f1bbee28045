"""The order in which MZIs are set, and the loop that follows it.

A target `U` is brought to diagonal form, `X = V^H U W^H`, by zeroing one sub-diagonal after
another from the bottom left corner. Sub-diagonal `d` takes `d` rotations, which are one diagonal
line of MZIs. A Reck mesh takes them all from one side. A Clements mesh takes them in turn from the
input side, `W`, and the output side, `V`.

The work is done in a *frame*, `Y[a, b] = X[n - 1 - b, a]`. Step `j` of diagonal `d` mixes the rows
`m = d - 1 - j` and `m + 1` of `Y`, so as to zero `Y[m, j]`. Transposing `Y` swaps the two sides, so
one loop body serves both. The frame sees the MZIs of `V` *mirrored*.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._mesh import Mesh, before_screen, index_at, with_screen
from ._numerics import abs2, epsilon, gather

Step = Callable[[Any, Array, Array, Any], tuple[Any, Any]]
"""`step(state, m, j, inputs)` gives the new state, and what it records about this MZI."""


@dataclasses.dataclass(frozen=True)
class Schedule:
    """The schedule for one mesh. Values *by step* have leading axes `(d - 1, j)`, zero-padded."""

    mesh: Mesh

    @property
    def native(self) -> Mesh:
        """The layout `V D W` that the schedule works in."""
        return with_screen(self.mesh, "diagonal") if self.alternates else self.mesh

    @property
    def alternates(self) -> bool:
        return self.mesh.kind == "clements"

    @property
    def from_output(self) -> bool:
        """Whether the mesh is all `V`, so that the frame is that of the transposed target."""
        return self.native.screen == "input"

    @property
    def phi_port(self) -> int:
        """The input that has `phi` on it, as the frame sees an MZI."""
        return int(self.from_output)

    @property
    def order(self) -> np.ndarray:
        """The MZI of each step, shape `(n - 1, n - 1)`. The padding is `mesh.size`."""
        n = self.mesh.n
        d, j = np.arange(1, n)[:, None], np.arange(n - 1)
        m = d - 1 - j
        if self.alternates:
            column, mode = np.where(d % 2, j, n - 1 - j), np.where(d % 2, m, n - 2 - m)
        else:
            column, mode = 2 * n - 3 - d - j if self.from_output else d - 1 + j, m
        return np.where(j < d, index_at(self.mesh, column, mode), self.mesh.size)

    def scan(self, diagonal: Callable[[Any, Array, Any], Any], state: Any, inputs: Any) -> Any:
        """`lax.scan` of `diagonal(state, d, inputs[d - 1])` over every diagonal."""
        # Two transposes bring a frame back to its own buffer, so pairs of diagonals save a copy.
        rows, unroll = (jnp.arange(1, self.mesh.n), inputs), 2 if self.alternates else 1
        return lax.scan(lambda state, row: diagonal(state, *row), state, rows, unroll=unroll)

    def by_step(self, values: Array) -> Array:
        """From `(..., K)` in the mesh's order to `(n - 1, n - 1, ...)`."""
        return jnp.moveaxis(gather(values, self.order, fill=0), (-2, -1), (0, 1))

    def by_mzi(self, values: Array) -> Array:
        """The inverse of `by_step`."""
        place = np.argsort(self.order, axis=None, kind="stable")[: self.mesh.size]
        flat = values.reshape(self.order.size, *values.shape[2:])
        return gather(jnp.moveaxis(flat, 0, -1), place)

    def mirror(self, blocks: Array) -> Array:
        """Blocks, `(2, 2, K)`, from the mesh's view to the frame's, or back."""
        mirrored = blocks.swapaxes(0, 1)
        mirrored = mirrored[::-1, ::-1] if self.alternates else mirrored
        return jnp.where(before_screen(self.native), blocks, mirrored)

    def to_frame(self, matrix: Any) -> Any:
        return matrix[:, ::-1] if self.from_output else matrix[::-1].T

    def next_frame(self, frame: Any) -> Any:
        """The frame for the following diagonal."""
        return frame.T if self.alternates else frame

    def from_last_frame(self, frame: Any) -> Any:
        """The matrix that a frame stands for once `next_frame` has followed every diagonal."""
        frame = frame if self.mesh.n % 2 else self.next_frame(frame)
        return frame[:, ::-1] if self.from_output else frame.T[::-1]


def along_diagonal(step: Step, d: Array, state: Any, inputs: Any) -> tuple[Any, Any]:
    """`lax.scan` of `step` over the first `d` of `inputs`, where `d` is traced.

    Every array that is differentiated must come in through `state` or `inputs`.
    """
    first = jax.tree.map(lambda x: x[0], inputs)
    record = jax.eval_shape(step, state, d, d, first)[1]
    length = len(jax.tree.leaves(inputs)[0])
    records = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), record)
    return _exact_loop(step, d, state, inputs, records)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _exact_loop(step: Step, d: Array, state: Any, inputs: Any, records: Any) -> tuple[Any, Any]:
    def body(j: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, record = step(carry[0], d - 1 - j, j, jax.tree.map(lambda x: at(x, j), inputs))
        return state, jax.tree.map(lambda x, new: _put(x, new[None], j, 0), carry[1], record)

    return lax.fori_loop(jnp.zeros_like(d), d, body, (state, records))


@_exact_loop.defjvp
def _padded_loop(step: Step, primals: Any, tangents: Any) -> Any:
    """A loop of traced length cannot be reversed, so derivatives run the full length, masked."""

    def padded(d: Array, state: Any, inputs: Any, records: Any) -> tuple[Any, Any]:
        def body(state: Any, row: Any) -> tuple[Any, Any]:
            j, given, blank = row
            return lax.cond(j < d, lambda: step(state, d - 1 - j, j, given), lambda: (state, blank))

        steps = jnp.arange(len(jax.tree.leaves(inputs)[0]), dtype=d.dtype)
        return lax.scan(body, state, (steps, inputs, records))

    return jax.jvp(padded, primals, tangents)


def at(array: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def pair(matrix: Array, m: Array, axis: int = 0) -> Array:
    """Rows `m` and `m + 1`, or columns for `axis=1`, as an array of shape `(2, ...)`."""
    both = lax.dynamic_slice_in_dim(matrix, m, 2, axis, allow_negative_indices=False)
    return jnp.moveaxis(lax.optimization_barrier(both), axis, 0)


def mix(matrix: Array, m: Array, block: Array, axis: int = 0) -> Array:
    """Apply a block to `pair(matrix, m, axis)`, in place and at a cost of O(n).

    If XLA fuses a read of `matrix` into something that it cannot order before this write, it copies
    the whole matrix for each MZI. The barrier in `pair` prevents that from JAX 0.12 on. Before that
    `block` must depend on every such read, and `tests/test_compilation.py` checks that it does.
    """
    upper, lower = pair(matrix, m, axis)
    mixed = block[:, 0, None] * upper + block[:, 1, None] * lower
    return _put(matrix, jnp.moveaxis(mixed, 0, axis), m, axis)


def _put(array: Array, update: Array, index: Array, axis: int) -> Array:
    return lax.dynamic_update_slice_in_dim(array, update, index, axis, allow_negative_indices=False)


def direction(entries: Array) -> Array:
    """Two entries scaled to unit length. Rounding counts as zero, and two zeros ask for bar."""
    entries = jnp.where(abs2(entries) <= (4 * epsilon(entries)) ** 2, 0, entries)
    dark = abs2(entries).sum(axis=0) == 0
    entries = jnp.stack([entries[0], jnp.where(dark, 1, entries[1])])
    return entries * lax.rsqrt(abs2(entries[0]) + abs2(entries[1]))


def rotation(row: Array) -> Array:
    """The block `G` of determinant 1 whose lower row is this unit vector: `row G^H = (0, 1)`."""
    return jnp.stack([jnp.stack([row[1].conj(), -row[0].conj()]), row])
