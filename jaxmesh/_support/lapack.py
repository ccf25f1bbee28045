"""The guard around every call of LAPACK that JAX makes for the library.

On a CPU, JAX 0.10 shares a batch of factorisations between the threads of its pool, and waits for
them from inside that pool. With one device for each core every thread then waits, for ever. So
under `vmap` a CPU takes one matrix at a time.
"""

import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def unbatched(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """`function`, which calls LAPACK, with its derivatives of every order guarded too."""

    @jax.custom_jvp
    def guarded(x: Array) -> Any:
        in_turn = jax.custom_batching.sequential_vmap(lambda x: function(x))
        return jax.lax.platform_dependent(x, cpu=in_turn, default=function)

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


qr = jax.jit(unbatched(jnp.linalg.qr))
svd = jax.jit(unbatched(jnp.linalg.svd))
