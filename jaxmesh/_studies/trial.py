"""A *trial* is a function of one random draw. This is how one is called, and what it may return."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.result import Result
from .._support import checks

Trial = Callable[..., Any]

_NUMBERS = Array, np.ndarray, np.number, np.bool_, int, float, complex
_OF_A_RESULT = ("error", "failed", "unreachable", "measurements")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Call:
    """The arguments of a trial at one point, after its key.

    Arrays and floats are *traced*, so one compiled program serves all their values. Anything else,
    such as a size or a name, is *static*: each value gets a program of its own.
    """

    traced: list[Any]
    static: tuple[Any, tuple] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, *arguments: Any, **keywords: Any) -> Self:
        leaves, structure = jax.tree.flatten((arguments, keywords))
        traced = [leaf if _is_traced(leaf) else None for leaf in leaves]
        static = tuple(None if _is_traced(leaf) else leaf for leaf in leaves)
        checks.unmasked("an argument of trial", leaves)
        for leaf in static:
            try:
                hash(leaf)
            except TypeError:
                raise TypeError(
                    "an argument of trial must hold arrays of numbers, or be hashable, got "
                    f"{type(leaf).__name__}: convert it, or bind it with functools.partial"
                ) from None
        return cls(traced, (structure, static))

    @property
    def program(self) -> Any:
        """A key that is equal for calls that one compiled program serves."""
        return self.static, tuple(map(jax.typeof, jax.tree.leaves(self.traced)))

    def scaled(self, factor: float) -> Self:
        """Return the call with every traced float multiplied by `factor`."""

        def scale(leaf: Any) -> Any:
            if not jnp.issubdtype(jax.typeof(leaf).dtype, jnp.inexact):
                return leaf
            return np.asarray(leaf * factor) if isinstance(leaf, np.ndarray) else leaf * factor

        return dataclasses.replace(self, traced=jax.tree.map(scale, self.traced))

    def outcomes(self, trial: Trial, key: Array) -> dict[str, Array]:
        structure, static = self.static
        leaves = (b if a is None else a for a, b in zip(self.traced, static, strict=True))
        arguments, keywords = jax.tree.unflatten(structure, leaves)
        return named(trial(key, *arguments, **keywords))


def _is_traced(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, Array | float | complex | np.inexact)


def named(returned: Any) -> dict[str, Array]:
    """What a trial returned, as real arrays by name."""
    if isinstance(returned, Result):
        returned = {name: getattr(returned, name) for name in _OF_A_RESULT}
    elif isinstance(returned, tuple) and hasattr(returned, "_asdict"):
        returned = returned._asdict()
    elif not isinstance(returned, Mapping):
        returned = {"value": returned}
    if not returned:
        raise ValueError("trial must return at least one value, got an empty dictionary")
    for name, value in returned.items():
        if not isinstance(name, str) or not isinstance(value, _NUMBERS):
            raise TypeError(
                "trial must return a number, an array, a Result, or a dictionary of numbers and "
                f"arrays by name, got {type(value).__name__} for {checks.brief(name)}"
            )
        if jnp.iscomplexobj(value):
            raise TypeError(
                f"trial must return real numbers, got complex ones for {name!r}: "
                "return the real and imaginary parts under two names"
            )
    return {name: jnp.asarray(value) for name, value in returned.items()}
