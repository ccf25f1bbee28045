"""Keys and Gaussian numbers, which would be half the work of a Monte-Carlo draw.

Each function gives what its namesake in `jax.random` does. Under `jit` or `vmap` a kernel stands in
for JAX's default generator. Its keys are exact, and its Gaussian numbers are so to rounding.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from .._kernels import accelerate, handlers
from .checks import is_traced

_DEFAULT = "threefry2x32"
_wrapped = functools.partial(jax.random.wrap_key_data, impl=_DEFAULT)


def split(key: Array, count: int) -> Array:
    if not _has_kernel(key):
        return jax.random.split(key, count)
    return _folded(key, np.arange(count))


def fold_in(key: Array, number: ArrayLike) -> Array:
    if not _has_kernel(key):
        return jax.random.fold_in(key, number)
    return _folded(key, jnp.asarray(number)[None])[0]


def normal(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    kind = jax.dtypes.canonicalize_dtype(dtype)
    if not _has_kernel(key) or kind.char not in "fdFD" or not 0 < math.prod(shape) < 2**31:
        return jax.random.normal(key, shape, dtype)

    def definition(words: Array) -> Array:
        return jax.random.normal(_wrapped(words), shape, kind)

    def kernel(words: Array) -> Array:
        keys = (
            handlers.fold_in(words, jnp.arange(2, dtype=np.uint32))
            if kind.kind == "c"
            else words[None]
        )
        return handlers.gaussian(shape, kind, keys)

    return accelerate(definition, kernel, jax.random.key_data(key))


def _has_kernel(key: Array) -> bool:
    typed = is_traced(key) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    partitionable = jax.config.values["jax_threefry_partitionable"]
    return typed and partitionable and str(jax.random.key_impl(key)) == _DEFAULT


def _folded(key: Array, numbers: ArrayLike) -> Array:
    def definition(words: Array, numbers: Array) -> Array:
        each = jax.vmap(jax.random.fold_in, (None, 0))
        return jax.random.key_data(each(_wrapped(words), numbers))

    inputs = jax.random.key_data(key), jnp.asarray(numbers, np.uint32)
    return _wrapped(accelerate(definition, handlers.fold_in, *inputs))


def generator(key: Array | None) -> np.random.Generator:
    """NumPy's generator, seeded by a key, for draws on the host."""
    return np.random.default_rng(
        0 if key is None else np.array(jax.random.bits(key, (4,), "uint32"))
    )
