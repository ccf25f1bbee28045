"""Every factorisation that JAX makes for the library, in a form that suits a batch.

On a CPU, JAX 0.10 shares a batch of factorisations between the threads of its pool, and waits for
them from inside that pool. With one device for each core every thread then waits, for ever. So
under `vmap` a CPU takes one matrix at a time.

A GPU must do the opposite. JAX forms a batch of Qs at once only up to 128 rows, and of SVDs up to
32. Beyond that the host would call cuSOLVER for each matrix, so these are built from routines that
take a batch of any size.
"""

import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .numerics import matmul, unit

_LARGEST_QR, _LARGEST_SVD = 128, 32


@jax.jit
def orthonormalise(square: Array) -> Array:
    """The Q of the one QR factorisation whose R has a positive diagonal. It has no derivative."""
    return _by_platform(_orthonormalise, _orthonormalise_on_gpu, square)


@jax.custom_jvp
@jax.jit
def svd(a: Array) -> tuple[Array, ...]:
    """As `jnp.linalg.svd`, which also has derivatives only for a square matrix."""
    return _by_platform(_svd, _svd_on_gpu, a)


@svd.defjvp
def _svd_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    """JAX's own rule would factorise again, with no guard.

    In the bases of the singular vectors, a change `P` turns the vectors `i` and `j` into each other
    by its Hermitian part over `s_j - s_i`, and by the rest over `s_j + s_i`. The first turns the
    left and the right vectors alike, and the second turns them apart.
    """
    left, values, right = svd(*primals)
    if len(left) != len(right):
        raise NotImplementedError(
            f"only a square matrix's SVD has a derivative, got {primals[0].shape}"
        )
    change = matmul(left.conj().T, matmul(tangents[0], right.conj().T))
    same, sums = jnp.eye(len(values), dtype=bool), values + values[:, None]
    gaps = jnp.where(same, 1, values - values[:, None])
    alike = jnp.where(same, 0, change + change.conj().T) / (2 * gaps)
    apart = (change - change.conj().T) / (2 * jnp.where(sums == 0, 1, sums))
    # The phase that a pair shares is free. As in JAX, the right vector keeps its own.
    alike += jnp.where(same, apart, 0)
    turned = matmul(left, alike + apart), matmul((alike - apart).conj().T, right)
    return (left, values, right), (turned[0], jnp.diagonal(change).real, turned[1])


def _by_platform(on_cpu: Callable[[Array], Any], on_gpu: Callable[[Array], Any], a: Array) -> Any:
    return lax.platform_dependent(
        a, cpu=jax.custom_batching.sequential_vmap(on_cpu), default=on_gpu
    )


def may_deadlock(lowered: jax.stages.Lowered) -> bool:
    """Whether a program, which may hold a user's code, has such a call with no guard."""
    return bool(re.search(r'@lapack_.*num_batch_dims = "[1-9]', lowered.as_text()))


def _orthonormalise(square: Array) -> Array:
    q, r = jnp.linalg.qr(square)
    return q * unit(jnp.diagonal(r))


def _orthonormalise_on_gpu(square: Array) -> Array:
    """The product of the reflections `1 - tau v v^H` is `1 - V T V^H`, with `T` triangular.

    Reference: Joffrain et al., "Accumulating Householder transformations, revisited" (2006).
    """
    if len(square) <= _LARGEST_QR:
        return _orthonormalise(square)
    packed, tau = jnp.linalg.qr(square, mode="raw")
    identity = jnp.eye(len(square), dtype=square.dtype)
    v = jnp.tril(packed.T, -1) + identity
    scaled = tau[:, None] * v.conj().T
    right = lax.linalg.triangular_solve(
        matmul(scaled, v), scaled, left_side=True, unit_diagonal=True
    )
    return (identity - matmul(v, right)) * unit(jnp.diagonal(packed))


def _svd(a: Array) -> tuple[Array, ...]:
    return tuple(jnp.linalg.svd(a))


def _svd_on_gpu(a: Array) -> tuple[Array, ...]:
    """Each pair of singular vectors, one above the other, is an eigenvector of [[0, A], [A^H, 0]].

    Where a singular value is nearly zero, the pairs for it and for its negative mix. Making each
    half orthonormal, from the largest value down, mends that and fills up the bases.
    """
    if max(a.shape) <= _LARGEST_SVD:
        return _svd(a)
    rows, columns = a.shape
    below = jnp.pad(a.conj().T, ((rows, 0), (0, columns)))
    vectors, values = lax.linalg.eigh(below, lower=True, symmetrize_input=False)
    rank = min(rows, columns)
    left, right = (
        _orthonormalise_on_gpu(jnp.pad(half, ((0, 0), (0, len(half) - rank))))
        for half in jnp.split(vectors[:, ::-1][:, :rank], [rows])
    )
    return left, jnp.maximum(values[::-1][:rank], 0), right.conj().T
