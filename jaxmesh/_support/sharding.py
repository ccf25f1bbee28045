"""Taking arrays that are sharded over Explicit axes, which is what `jax.make_mesh` gives.

On such axes every operation must be told how its result is sharded, and a reshape or a slice cannot
always be. So the library works with them turned to Auto, where the compiler decides.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import NamedSharding, PartitionSpec

Function = TypeVar("Function", bound=Callable[..., Any])


def shardable(function: Function, like: int | None = None) -> Function:
    """A decorator for a function of pytrees of arrays. It does nothing unless one is so sharded.

    The result is then sharded as the argument number `like` is, or else is whole on every device.
    An axis of `vmap` keeps its sharding in any case.
    """

    @jax.jit
    def on_auto_axes(*arguments: Any) -> Any:
        devices = _explicit_mesh(arguments)
        spec = PartitionSpec() if like is None else jax.typeof(arguments[like]).sharding.spec
        options = {"axes": devices.explicit_axes, "out_sharding": NamedSharding(devices, spec)}
        return jax.sharding.auto_axes(function, **options)(*arguments)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (function if _explicit_mesh(arguments) is None else on_auto_axes)(*arguments)

    return call  # type: ignore[return-value]


def _explicit_mesh(tree: Any) -> Any:
    arrays = (leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))
    meshes = (jax.typeof(array).sharding.mesh for array in arrays)
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)
