"""Figures of merit: how near one matrix is to another."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._support import checks
from .._support.numerics import abs2, complex_dtype, epsilon, matmul, norm, sqrt, unit
from .._support.placement import beside_its_inputs
from .._support.public import public
from .._support.sharding import shardable

UP_TO = ("output_phases", "port_phases", "all_phases")

_SQUARINGS, _ROUNDS = 20, 40


@public("jaxmesh")
@beside_its_inputs()
def matrix_error(
    actual: ArrayLike, target: ArrayLike, *, rescale: bool = False, up_to: str | None = None
) -> Array:
    """The figure of merit `||actual - target||_F / sqrt(n)`, over the last two axes.

    It is 0 for equal matrices, about 1.41 for unrelated unitaries, and at most 2. For some rows or
    some columns of a unitary, `n` is their number: the shorter side of the matrix.

    The error has a corner at 0. For a tolerance analysis, take `jax.hessian` of its square.

    >>> float(jm.matrix_error(-jnp.eye(3), jnp.eye(3)))
    2.0
    >>> float(jm.matrix_error(-jnp.eye(3), jnp.eye(3), up_to="output_phases"))
    0.0

    Args:
        actual: The matrix that was realised.
        target: The one that was wanted.
        rescale: First give both the norm of a unitary, so that neither a loss that all paths share
            nor the units of `target` count.
        up_to: `"output_phases"` first gives each row of `actual` the phase that suits it best, for
            a chip with no output shifters. `"port_phases"` does so for the columns too, which
            leaves what photodiodes can tell. That is a search: for matrices that are far apart,
            its answer may be too high. `"all_phases"` gives each entry its own, so that only the
            amplitudes count: for a table of powers, pass its square root.
    """
    a, b = _pair(actual, target, rescale)
    if up_to is not None:
        checks.one_of("up_to", up_to, UP_TO)
    squares = _squares(a, b) if up_to is None else _SQUARES[up_to](a, b)
    return norm(squares / min(a.shape[-2:]))


@public("jaxmesh")
@beside_its_inputs()
def amplitude_fidelity(actual: ArrayLike, target: ArrayLike, *, rescale: bool = False) -> Array:
    """`sum(|actual| |target|) / n`, over the last two axes: 1 if two unitaries split light alike.

    It ignores every phase, so it can be found from powers alone: pass their square roots. But it is
    then blind to a wrong matrix with the right powers, such as the target's complex conjugate. The
    arguments, and `n`, are those of `matrix_error`. Pass `rescale` for a matrix with loss or gain.

    >>> print(f"{jm.amplitude_fidelity(np.fft.fft(np.eye(4), norm='ortho'), np.eye(4)):.2f}")
    0.50
    """
    a, b = _pair(actual, target, rescale)
    products = sqrt(abs2(a)) * sqrt(abs2(b))
    # An entry that is zero but for rounding sits on the corner of `abs`, which has no curvature.
    dark = abs2(b) <= (64 * epsilon(b)) ** 2 * abs2(b).max(axis=(-2, -1), keepdims=True, initial=0)
    products = jnp.where(dark, lax.stop_gradient(products), products)
    return products.sum(axis=(-2, -1)) / min(a.shape[-2:])


def _squares(a: Array, b: Array, factors: Array | None = None) -> Array:
    return abs2((a if factors is None else a * factors) - b).sum(axis=(-2, -1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _least_squares(up_to: str, a: Array, b: Array) -> Array:
    return _squares(a, b, best_phases(a, b, up_to))


@_least_squares.defjvp
def _least_squares_jvp(up_to: str, pair: tuple, changes: tuple) -> tuple[Array, Array]:
    """At their best the phases add nothing to the slope. A second derivative sees them move."""
    factors = best_phases(pair[0], pair[1], up_to)
    return jax.jvp(functools.partial(_squares, factors=factors), pair, changes)


_SQUARES = {name: shardable(functools.partial(_least_squares, name)) for name in UP_TO}


def best_phases(actual: Array, target: Array, up_to: str | None) -> Array:
    """The phase factors that bring `actual` nearest to `target`, of those that `up_to` allows."""
    overlap = target * actual.conj()
    if up_to is None:
        return jnp.ones_like(overlap)
    if up_to == "all_phases":
        return unit(target) * unit(actual).conj()
    return port_phases(overlap, up_to == "port_phases")


def port_phases(overlap: Array, inputs: bool) -> Array:
    """A phase factor for each row, times one for each column, that best match `overlap`.

    Given either set, the other has a closed form. They start from the leading singular vector, so
    that they do not settle with a twist around a ring of ports.
    """

    def rows(columns: Array) -> Array:
        return unit((overlap * columns.conj()).sum(axis=-1, keepdims=True))

    def improve(_: int, columns: Array) -> Array:
        return unit((overlap * rows(columns).conj()).sum(axis=-2, keepdims=True))

    def square(_: int, gram: Array) -> Array:
        largest = abs(lax.stop_gradient(gram)).max(axis=(-2, -1), keepdims=True)
        gram /= largest + jnp.finfo(gram.dtype).tiny
        return matmul(gram, gram)

    columns = jnp.ones_like(overlap[..., :1, :])
    if inputs:
        gram = matmul(overlap.conj().mT, overlap)
        generic = np.exp(1j * np.arange(overlap.shape[-1]) ** 2).astype(overlap.dtype)[None]
        leading = matmul(jnp.asarray(generic), lax.fori_loop(0, _SQUARINGS, square, gram))
        columns = lax.fori_loop(0, _ROUNDS, improve, unit(leading))
    return rows(columns) * columns


def _pair(actual: ArrayLike, target: ArrayLike, rescale: bool) -> tuple[Array, Array]:
    a, b = checks.numeric("actual", actual), checks.numeric("target", target)
    if a.ndim < 2 or a.shape[-2:] != b.shape[-2:]:
        raise ValueError(
            f"actual and target must be matrices of one shape, got {a.shape} and {b.shape}"
        )
    a, b = jnp.asarray(a, complex_dtype(a, b)), jnp.asarray(b, complex_dtype(a, b))
    return (a / size_of(a), b / size_of(b)) if rescale else (a, b)


def size_of(matrix: Array) -> Array:
    """Return the RMS singular value of `(..., r, c)` as `(..., 1, 1)`, or 1 for a zero matrix."""
    parts = lax.stop_gradient(jnp.maximum(abs(matrix.real), abs(matrix.imag)))
    largest = parts.max(axis=(-2, -1), keepdims=True, initial=0)
    scale = jnp.where(largest > 0, largest, 1)  # so that no square overflows or underflows
    squares = abs2(matrix / scale).sum(axis=(-2, -1), keepdims=True) / min(matrix.shape[-2:])
    return scale * jnp.sqrt(jnp.where(largest > 0, squares, 1))
