"""Refusing reverse-mode derivatives with a message of our own, while forward mode still works.

`jax.custom_vjp` cannot do this, since it forbids forward mode. So this is a primitive: the
identity, which is linear, and which raises when JAX comes to transpose it.
"""

from typing import Any, NoReturn

from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def forward_only(value: Array, message: str) -> Array:
    """`value`. Going back through it, as `jax.grad` does, raises `ValueError(message)`."""
    return _IDENTITY.bind(value, message=message)


def _same(value: Any, *, message: str) -> Any:
    return value


def _refuse(*_: Any, message: str) -> NoReturn:
    raise ValueError(message)


_IDENTITY = Primitive("forward_only")
_IDENTITY.def_impl(_same)
_IDENTITY.def_abstract_eval(_same)
ad.deflinear2(_IDENTITY, _refuse)
batching.primitive_batchers[_IDENTITY] = lambda values, axes, message: (
    forward_only(values[0], message),
    axes[0],
)
mlir.register_lowering(_IDENTITY, mlir.lower_fun(_same, multiple_results=False))
