"""Sending light through the MZIs of a brick wall, as a short scan of dense matrix products.

Applying 2 x 2 blocks one column at a time does little arithmetic for each number that it moves. So
neighbouring MZIs are first multiplied together. A *diamond* of `k x k` MZIs spans `2k` modes, and
as one dense `2k x 2k` matrix it costs the same arithmetic, at the speed of a matrix product.

The diamonds tile the mesh like bricks, in *stages* that are each shifted by `k` modes from the one
before. Here `k = 2`, and each letter is an MZI:

        a
    a       a
        a       c
            c       c       a and b are diamonds of one stage, and c is one of the next
        b       c
    b       b
        b

The modes are closed into a ring, with identities wherever there is no MZI, so that every stage is
the same step.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.mesh import Mesh, index_at, wiring
from .._support.numerics import gather, matmul


@functools.lru_cache(maxsize=16)
def is_brick_wall(mesh: Mesh) -> bool:
    """Whether the cells lie on such a wall, and fill enough of it to be worth its arithmetic."""
    upper, lower = wiring(mesh).pairs.T
    staggered = not np.ptp((mesh.columns + np.minimum(upper, lower)) % 2)
    return staggered and (abs(upper - lower) == 1).all() and mesh.depth * mesh.n <= 16 * mesh.size


def through_diamonds(mesh: Mesh, blocks: Array, fields: Array) -> Array:
    """Send the columns of `fields`, shape `(n, b)`, through `blocks`, shape `(2, 2, K)`."""
    side = _side(mesh.n, fields.shape[1])
    slots = _slots(mesh, side)
    stages, bricks = slots.shape[-2:]
    ring = 2 * side * bricks

    upper, lower = wiring(mesh).pairs.T
    if (upside_down := upper > lower).any():
        blocks = jnp.where(upside_down, blocks[::-1, ::-1], blocks)
    diamonds = gather(blocks, slots.reshape(-1), fill=np.eye(2))
    while len(diamonds) < 2 * side:
        diamonds = _merge(diamonds)
    diamonds = _as_real(jnp.moveaxis(diamonds, -1, 0))

    def stage(rows: Array, matrices: Array) -> tuple[Array, None]:
        product = matmul(matrices, rows.reshape(bricks, 4 * side, -1))
        return jnp.roll(product.reshape(rows.shape), -side, axis=0), None

    start = 2 * side - 1  # the row that mode 0 has in the first stage
    rows = jnp.stack([fields.real, fields.imag], axis=1)
    rows = jnp.roll(jnp.pad(rows, ((0, ring - mesh.n), (0, 0), (0, 0))), start, axis=0)
    rows, _ = lax.scan(stage, rows, diamonds.reshape(stages, bricks, 4 * side, 4 * side))
    rows = jnp.roll(rows, stages * side - start, axis=0)[: mesh.n]
    return lax.complex(rows[:, 0], rows[:, 1])


def _side(n: int, batch: int) -> int:
    """Larger diamonds multiply faster but take longer to build, so they need more light to pay."""
    if n <= 8 or batch < 4:
        return 1
    if n <= 32 or batch < 16:
        return 2
    return 4 if n <= 48 or batch < 64 else 8 if n <= 192 or batch < 192 else 16


@functools.lru_cache(maxsize=16)
def _slots(mesh: Mesh, side: int) -> np.ndarray:
    """The MZI at each place of each diamond, with shape `(4, ..., 4, stages, bricks)`.

    Each axis of length 4 picks the left, top, bottom or right quarter, the finest division first.
    """
    bricks = -(-mesh.n // (2 * side))
    late = int(mesh.columns[0] + wiring(mesh).pairs[0].min()) % 2  # a wall may start on mode 1
    stages = (mesh.depth + late - 1) // side + 2
    stage, brick = np.arange(-1, stages - 1)[:, None], np.arange(bricks)
    column, mode = np.broadcast_arrays(stage * side, (stage + 2 * brick) * side)
    quarter = side
    while quarter := quarter // 2:
        column = np.add.outer(quarter * np.array([0, 1, 1, 2]), column)
        mode = np.add.outer(quarter * np.array([0, -1, 1, 0]), mode)
    return index_at(mesh, column - late, mode % (2 * side * bricks))


def _merge(diamonds: Array) -> Array:
    """Join diamonds in fours: `(2k, 2k, 4d)` becomes `(4k, 4k, d)`."""
    k = len(diamonds) // 2
    left, top, bottom, right = jnp.split(diamonds, 4, axis=-1)

    def product(a: Array, b: Array) -> Array:
        return (a[:, :, None] * b).sum(axis=1)

    zeros = jnp.zeros_like(top[:, :k])
    top = jnp.concatenate([top[:, :k], product(top[:, k:], left[:k]), zeros], axis=1)
    bottom = jnp.concatenate([zeros, product(bottom[:, :k], left[k:]), bottom[:, k:]], axis=1)
    middle = product(right, jnp.concatenate([top[k:], bottom[:k]]))
    return jnp.concatenate([top[:k], middle, bottom[k:]])


def _as_real(matrices: Array) -> Array:
    """Each entry as a real 2 x 2 matrix, on new axes behind its row and behind its column."""
    real, imag = matrices.real, matrices.imag
    return jnp.stack([jnp.stack([real, -imag], -1), jnp.stack([imag, real], -1)], axis=-3)
