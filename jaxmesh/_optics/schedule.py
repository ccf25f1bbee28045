"""The order in which MZIs are set.

One MZI mixes two rows or two columns of a matrix, and can be set so that one entry becomes zero.
Once every entry below the diagonal of a unitary target `U` is zero, only phases are left:

    X = V^H U W^H is diagonal, and so U = V X W.

`W` is the MZIs that light meets first, which mix columns. `X` is the screen, and `V` is the MZIs
behind it, which mix rows. The entries are taken from the bottom left corner, so that no step
undoes another. Sub-diagonal `d` is the one with `d` entries. For `clements(5)`, with step `j` of
sub-diagonal `d` written as `d.j`:

    the entry that it zeroes                the MZI that does it

     x    x    x    x    x                  1.0       3.2       4.0
    4.0   x    x    x    x                       3.1       4.1
    3.2  4.1   x    x    x         in ->    3.0       4.2       2.0    -> out
    2.0  3.1  4.2   x    x                       4.3       2.1
    1.0  2.1  3.0  4.3   x

So each sub-diagonal of the matrix is one diagonal line of MZIs. A Clements mesh takes the odd lines
from the input side, `W`, and the even ones from the output side, `V`. A Reck mesh takes them all
from one side.

To let one loop body serve both sides, it works on `X` turned by a quarter, called the *frame*:

    Y[a, b] = X[n - 1 - b, a]

There step `d.j` always mixes the rows `m = d - 1 - j` and `m + 1`, so as to zero `Y[m, j]`, and
changing sides is transposing `Y`. The frame sees an MZI of `V` from behind, which is *mirrored*.
A Reck mesh with its screen at the input is all `V`, and its frame is `X` with the columns reversed.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.mesh import Mesh, before_screen, index_at, with_screen
from .._model.mzi import Outline
from .._support.numerics import abs2, epsilon, gather, ungather
from .loops import GROUPS, Line, Place, over_diagonals


@dataclasses.dataclass(frozen=True)
class Schedule:
    """The schedule for one mesh. Values *by step* have leading axes `(d - 1, j)`, zero-padded."""

    mesh: Mesh
    groups: int = GROUPS

    @property
    def compact(self) -> "Schedule":
        """For a derivative, which on a small mesh takes longer to compile than to run."""
        return Schedule(self.mesh, min(1 + self.mesh.n // 32, GROUPS))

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

    @functools.cached_property
    def order(self) -> np.ndarray:
        """The MZI of each step, one diagonal after another, shape `(K,)`."""
        n = self.mesh.n
        d, j = np.tril_indices(n, -1)
        m = d - 1 - j
        if self.alternates:
            column, mode = np.where(d % 2, j, n - 1 - j), np.where(d % 2, m, n - 2 - m)
        else:
            column, mode = 2 * n - 3 - d - j if self.from_output else d - 1 + j, m
        return index_at(self.mesh, column, mode).astype(np.int32)

    def scan(self, diagonal: Callable[[Any, Line, Any], Any], state: Any, inputs: Any) -> Any:
        """`lax.scan` of `diagonal(state, line, inputs[d - 1])` over every diagonal."""
        return over_diagonals(diagonal, range(1, self.mesh.n), state, inputs, groups=self.groups)

    def by_step(self, values: Array) -> Array:
        """From `(..., K)` in the mesh's order to `(n - 1, n - 1, ...)`."""
        return jnp.moveaxis(gather(values, self._steps, fill=0), (-2, -1), (0, 1))

    def by_mzi(self, values: Array) -> Array:
        """The inverse of `by_step`."""
        return ungather(jnp.moveaxis(values, (0, 1), (-2, -1)), self._steps, self.mesh.size)

    @property
    def _steps(self) -> np.ndarray:
        """`order` with a row for each diagonal, filled up with `mesh.size`."""
        index = np.full((self.mesh.n - 1,) * 2, self.mesh.size)
        index[np.tril_indices_from(index)] = self.order
        return index

    def mirror(self, blocks: Array) -> Array:
        """Blocks, `(2, 2, K)`, from the mesh's view to the frame's, or back."""
        mirrored = blocks.swapaxes(0, 1)
        mirrored = mirrored[::-1, ::-1] if self.alternates else mirrored
        return jnp.where(before_screen(self.native), blocks, mirrored)

    def outline(self, upper: Array, lower: Array) -> Outline:
        """That of `mirror(rotation(row))`, from the two entries of each row."""
        early = before_screen(self.native)
        bar = jnp.where(early | (not self.alternates), lower.conj(), lower)
        return Outline(
            bar, jnp.where(early | self.alternates, -upper.conj(), upper), jnp.ones_like(bar)
        )

    def to_frame(self, matrix: Any) -> Any:
        return matrix[:, ::-1] if self.from_output else matrix[::-1].T

    def next_frame(self, frame: Any) -> Any:
        """The frame for the following diagonal."""
        return frame.T if self.alternates else frame

    def from_last_frame(self, frame: Any) -> Any:
        """The matrix that a frame stands for once `next_frame` has followed every diagonal."""
        frame = frame if self.mesh.n % 2 else self.next_frame(frame)
        return frame[:, ::-1] if self.from_output else frame.T[::-1]

    def last_diagonal(self, values: Array) -> Array:
        """The diagonal of that matrix, from the frame's anti-diagonal."""
        return values[::-1] if self.alternates and self.mesh.n % 2 == 0 else values


def upper_row(place: Place) -> Array:
    """The `m` of a step. An idle one gets 0."""
    return jnp.maximum(place.d - 1 - place.j, 0)


def direction(entries: Array) -> Array:
    """Two entries scaled to unit length. Rounding counts as zero, and two zeros ask for bar."""
    entries = jnp.where(abs2(entries) <= (4 * epsilon(entries)) ** 2, 0, entries)
    upper, lower = jnp.unstack(entries)
    lower = jnp.where(abs2(upper) + abs2(lower) == 0, 1, lower)
    return jnp.stack([upper, lower]) * lax.rsqrt(abs2(upper) + abs2(lower))


def rotation(row: Array) -> Array:
    """The block `G` of determinant 1 whose lower row is this unit vector: `row G^H = (0, 1)`."""
    upper, lower = jnp.unstack(row.conj())
    return jnp.stack([jnp.stack([lower, -upper]), row])


def what_is_left(frame: Array) -> tuple[Array, Array]:
    """The last frame's anti-diagonal, and the summed squares of its rest."""
    frame = frame[:, ::-1]
    return jnp.diagonal(frame), jnp.where(jnp.eye(len(frame), dtype=bool), 0, abs2(frame)).sum()
