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


def unbatched(
    function: Callable[[Array], Any], on_gpu: Callable[[Array], Any] | None = None
) -> Callable[[Array], Any]:
    """`function`, which calls LAPACK, with its derivatives of every order guarded too.

    `on_gpu` gives the same result, and is used there wherever no derivative is taken.
    """

    @jax.custom_jvp
    def guarded(x: Array) -> Any:
        in_turn = jax.custom_batching.sequential_vmap(lambda x: function(x))
        return lax.platform_dependent(x, cpu=in_turn, default=on_gpu or function)

    @guarded.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
        # Reverse mode cannot go back through `sequential_vmap`, so the linear part stays outside.
        trees = []

        def linearised(x: Array) -> list[Array]:
            leaves, tree = jax.tree.flatten(jax.linearize(function, x))
            trees.append(tree)
            return leaves

        leaves = unbatched(linearised)(*primals)
        result, linear = jax.tree.unflatten(trees[0], leaves)
        return result, linear(*tangents)

    return guarded


def may_deadlock(lowered: jax.stages.Lowered) -> bool:
    """Whether a program, which may hold a user's code, has such a call with no guard."""
    return bool(re.search(r'@lapack_.*num_batch_dims = "[1-9]', lowered.as_text()))


def _orthonormalise(square: Array) -> Array:
    """The Q of the one QR factorisation whose R has a positive diagonal."""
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


orthonormalise = jax.jit(unbatched(_orthonormalise, _orthonormalise_on_gpu))
svd = jax.jit(unbatched(_svd, _svd_on_gpu))
