"""Target matrices."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from .._kernels import accelerate, handlers
from .._support import checks, lapack
from .._support.numerics import complex_dtype, matmul, sqrt
from .._support.placement import beside_its_inputs
from .._support.public import public
from .._support.random import normal
from .._support.sharding import shardable
from .mesh import Mesh

TOLERANCE = 1e-3


@public("jaxmesh")
@beside_its_inputs()
def haar_unitary(key: Array, n: int, dtype: DTypeLike | None = None) -> Array:
    """An `(n, n)` unitary drawn from the Haar measure, at JAX's default precision or `dtype`'s."""
    kind = complex_dtype() if dtype is None else complex_dtype(np.zeros((), dtype))
    key = checks.random_key(key)
    return _haar_unitary(key, checks.mode_count(n), kind, checks.is_traced(key))


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _haar_unitary(key: Array, n: int, dtype: DTypeLike, traced: bool) -> Array:
    """A plain call keeps to LAPACK: a device's journal may hold that target to its last digit."""

    @shardable
    def draw(key: Array) -> Array:
        if traced:
            return accelerate(
                lapack.orthonormalise, handlers.orthonormalise, normal(key, (n, n), dtype)
            )
        return lapack.orthonormalise(jax.random.normal(key, (n, n), dtype))

    return draw(key)


@public("jaxmesh")
@beside_its_inputs()
def nearest_unitary(a: ArrayLike) -> Array:
    """The unitary closest to a square matrix: `a` with its singular values set to 1."""
    matrix = check_matrix("a", a)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"a must be square, got shape {matrix.shape}: use embed for a rectangle")
    return _nearest(jnp.asarray(matrix, complex_dtype(matrix)))


@jax.custom_jvp
def _polar(a: Array) -> Array:
    left, _, right = lapack.svd(a)
    return matmul(left, right)


@_polar.defjvp
def _polar_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The SVD's own derivative is infinite where singular values repeat, as a unitary's do."""
    left, values, right = lapack.svd(primals[0])
    change = matmul(left.conj().T, matmul(tangents[0], right.conj().T))
    turn = (change - change.conj().T) / (values[:, None] + values)
    return matmul(left, right), matmul(left, matmul(turn, right))


_nearest = shardable(_polar)


@public("jaxmesh")
@beside_its_inputs()
def embed(a: ArrayLike) -> tuple[Array, Array]:
    """A unitary that has `a / scale` as its top left block, and that scale.

    An `(r, c)` matrix takes `r + c` modes: use the first `c` inputs and the first `r` outputs. The
    other outputs carry the light that `a` loses. A vector counts as a single row. The scale is the
    largest singular value, or 1 for a zero matrix.

    >>> unitary, scale = jm.embed([3, 4])
    >>> unitary.shape, (scale * unitary[0, :2]).real.round(12).tolist()
    ((3, 3), [3.0, 4.0])
    """
    array = checks.numeric("a", a)
    matrix = check_matrix("a", array[None] if array.ndim == 1 else array)
    rows, columns = matrix.shape
    checks.integer("rows plus columns of a", rows + columns, 2, checks.MAX_MODES)
    return _embed(jnp.asarray(matrix, complex_dtype(matrix)))


@shardable
def _embed(matrix: Array) -> tuple[Array, Array]:
    left, values, right = lapack.svd(matrix)
    scale = jnp.where(values[0] > 0, values[0], 1)
    kept = values / scale

    def complement(basis: Array) -> Array:
        lost = sqrt(1 - jnp.pad(kept, (0, len(basis) - len(kept))) ** 2)
        return matmul(basis * lost, basis.conj().T)

    matrix = matrix / scale
    unitary = jnp.block(
        [[matrix, complement(left)], [complement(right.conj().T), -matrix.conj().T]]
    )
    return unitary, scale


def check_target(mesh: Mesh, target: Any) -> Array:
    """`target` as an array, once it is known to be a unitary that fits `mesh`."""
    checks.instance("mesh", mesh, Mesh)
    matrix = check_matrix("target", target)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"target must be square, got shape {matrix.shape}: embed(target) makes a unitary of "
            "it, and solve takes some columns or rows as they are"
        )
    if len(matrix) != mesh.n:
        raise ValueError(
            f"target must have shape {mesh.n, mesh.n} for {mesh}, got {matrix.shape}"
            + ": solve puts a smaller one on the ports that you name" * (len(matrix) < mesh.n)
        )
    if not checks.is_traced(matrix) and (distance := distance_to_unitary(matrix)) > TOLERANCE:
        raise ValueError(
            f"target must be unitary, but the nearest unitary is {distance:.3g} away (the limit is "
            f"{TOLERANCE:g}): use nearest_unitary(target), or embed(target) to keep its losses. If "
            "only some columns matter, use solve. For a table of powers, use "
            'solve(mesh, np.sqrt(table), up_to="all_phases")'
        )
    return matrix


def distance_to_unitary(a: ArrayLike) -> float:
    """`matrix_error(a, nearest_unitary(a))`, to first order when that is well within tolerance."""
    matrix = np.asarray(a, complex)
    with np.errstate(over="ignore", invalid="ignore"):
        excess = np.linalg.norm(matrix.conj().T @ matrix - np.eye(len(matrix)))
        if (estimate := float(excess / np.sqrt(4 * len(matrix)))) < TOLERANCE / 4:
            return estimate
        return float(np.sqrt(np.mean((np.linalg.svd(matrix, compute_uv=False) - 1) ** 2)))


def check_matrix(name: str, value: Any) -> Any:
    if max(getattr(value, "shape", ()), default=0) > checks.MAX_MODES:
        raise ValueError(
            f"{name} must have at most {checks.MAX_MODES} rows and columns, got {value.shape}"
        )
    matrix = checks.numeric(name, value)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"{name} must be a matrix, got shape {matrix.shape}")
    checks.finite(name, matrix)
    return matrix
