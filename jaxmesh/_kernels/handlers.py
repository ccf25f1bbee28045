"""Each kernel as a function of arrays: the shapes of its results, and the workspace that it takes.

A mesh is described by `starts`, the index of each column's first MZI and then the number of MZIs.
A schedule is described by `order`, the MZI of each step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .call import Shape, call, threads_for

_WIDEST_ROW = 512  # bytes in a row of a tile of fields, at most: `cpp/tile.h`
_PANEL = 256  # bytes in a row of a panel of a matrix, at most: `cpp/matrix.h`
_MOST_PARTS = 16  # of one propagation: in the gradient each holds two copies of the blocks
_GAPS = 4096  # for aligning the pieces of a workspace


def phasor(angle: Array) -> Array:
    return _elementwise("phasor", angle, np.promote_types(angle.dtype, np.complex64))


def argument(z: Array) -> Array:
    return _elementwise("argument", z, np.finfo(z.dtype).dtype)


def inverse_erf(x: Array) -> Array:
    """For `x` strictly between -1 and 1. Its tails are as accurate as those of the JAX in use."""
    # JAX calls this flag temporary. Once it is gone, accurate tails are all that is left.
    accurate = jax.config.values.get("jax_accurate_erf_inv", jax.__version_info__ > (0, 12, 1))
    return _elementwise("inverse_erf", x, x.dtype, accurate=accurate)


def _elementwise(kernel: str, values: Array, dtype: np.dtype, **options: int) -> Array:
    work = 30 * values.size
    results = [((values.size,), dtype)]
    options["parts"] = threads_for(work)
    (out,) = call(kernel, [values.reshape(-1)], results, work=work, **options)
    return out.reshape(values.shape)


def propagate(starts: np.ndarray, blocks: Array, fields: Array) -> Array:
    work, parts = _sharing(blocks, fields, passes=1)
    (out,) = call(
        "propagate",
        [jnp.moveaxis(blocks, -1, 0), fields, starts],
        [(fields.shape, fields.dtype)],
        work=work,
        workspace=len(fields) * _WIDEST_ROW + _GAPS,
        parts=parts,
    )
    return out


def pull_back(
    starts: np.ndarray, blocks: Array, fields: Array, out: Array, cotangent: Array, of_fields: bool
) -> list[Array]:
    """The cotangent of `blocks`, and with `of_fields` that of `fields` too."""
    (n, count), blocks = fields.shape, jnp.moveaxis(blocks, -1, 0)
    work, parts = _sharing(blocks, fields, passes=3)
    tiles = 4 + len(starts).bit_length()
    shares, back = call(
        "pull_back",
        [blocks, fields, out, cotangent, starts],
        [((parts, *blocks.shape), blocks.dtype), ((n, count * of_fields), fields.dtype)],
        work=work,
        workspace=blocks.size * blocks.dtype.itemsize + tiles * n * _WIDEST_ROW + _GAPS,
        parts=parts,
        fields=of_fields,
    )
    return [jnp.moveaxis(sum(shares[1:], shares[0]), 0, -1), back][: 1 + of_fields]


def _sharing(blocks: Array, fields: Array, passes: int) -> tuple[int, int]:
    """The multiply-adds, and the number of threads to share the fields between."""
    work = 4 * passes * blocks.size * max(fields.shape[1], 8)
    return work, min(threads_for(work), -(-fields.shape[1] // 16), _MOST_PARTS)


def trials(
    order: np.ndarray, modes: np.ndarray, early: int, arms: Array, phases: Array, fields: Array
) -> Array:
    """`order` lists the MZIs as light meets them, and the first `early` precede the screen."""
    arms = jnp.moveaxis(arms, -1, 0)
    work, parts = _sharing(arms, fields, passes=4)
    (out,) = call(
        "trials",
        [arms, phases, fields, order, modes],
        [(fields.shape, fields.dtype)],
        work=work,
        workspace=len(fields) * _WIDEST_ROW + _GAPS,
        parts=parts,
        early=early,
    )
    return out


def trials_back(
    order: np.ndarray, modes: np.ndarray, early: int, *arrays: Array
) -> tuple[Array, ...]:
    """The cotangents of the three arrays of `trials`, from those and its result's cotangent."""
    arms, phases, fields, cotangent = jnp.moveaxis(arrays[0], -1, 0), *arrays[1:]
    work, parts = _sharing(arms, fields, passes=12)
    shares, *rest = call(
        "trials_back",
        [arms, phases, fields, order, modes, cotangent],
        [((parts, *arms.shape), arms.dtype), *((x.shape, x.dtype) for x in (phases, fields))],
        work=work,
        workspace=(len(arms) + len(fields)) * _WIDEST_ROW + _GAPS,
        parts=parts,
        early=early,
    )
    return jnp.moveaxis(shares.sum(axis=0), 0, -1), *rest


def push(
    starts: np.ndarray, through: np.ndarray, backwards: bool, start: Array, gains: Array
) -> tuple[Array, ...]:
    inputs = [start, gains, through.astype(np.int32), starts]
    results = [(gains.shape, gains.dtype), (start.shape, start.dtype)]
    return call("push", inputs, results, work=30 * gains.size, backwards=backwards)


def eliminate(
    order: np.ndarray, alternates: bool, frame: Array, floors: Array
) -> tuple[Array, ...]:
    n, dtype = len(frame), frame.dtype
    return call(
        "eliminate",
        [frame, floors, order],
        [((2, len(order)), dtype), ((n,), dtype), ((), floors.dtype)],
        work=(16 * n + 1000) * len(order),
        workspace=_matrices(2, n, dtype),
        alternates=alternates,
    )


def eliminate_in_place(
    order: np.ndarray, alternates: bool, phi_port: int, frame: Array, cells: Array, ignore: Array
) -> tuple[Array, ...]:
    n, dtype = len(frame), frame.dtype
    return call(
        "eliminate_in_place",
        [frame, jnp.moveaxis(cells, -1, 0), ignore, order],
        [((2, len(order)), dtype), ((), np.int32), ((n,), dtype), ((), ignore.dtype)],
        work=(16 * n + 2000) * len(order),
        workspace=_matrices(2, n, dtype),
        alternates=alternates,
        phi_port=phi_port,
    )


def match(blocks: Array, arms: Array) -> tuple[Array, ...]:
    results: list[Shape] = [((4, blocks.shape[-1]), blocks.dtype), ((), np.int32)]
    return call("match", [blocks, arms], results, work=100 * blocks.size)


def simulate(
    order: np.ndarray, state: Array, mzis: Array, misses: Array, span: Array, **options: int
) -> tuple[Array, ...]:
    n, dtype = state.shape[-1], state.dtype
    return call(
        "simulate",
        [state, mzis, misses, span, order],
        [(state.shape, dtype), ((5, len(order)), dtype)],
        work=(n**2 + 64 * n + 3000) * len(order),
        workspace=_matrices(8, n, dtype),
        **options,
    )


def orthonormalise(matrix: Array) -> Array:
    n, dtype = len(matrix), matrix.dtype
    results = [(matrix.shape, dtype)]
    return call(
        "orthonormalise", [matrix], results, work=8 * n**3, workspace=_matrices(2, n, dtype)
    )[0]


def _matrices(count: int, n: int, dtype: np.dtype) -> int:
    """The bytes of this many matrices in panels, with a few rows each to spare."""
    panels = -(-n * dtype.itemsize // _PANEL)
    return count * panels * (panels * _PANEL // dtype.itemsize + 5) * _PANEL + _GAPS
