"""Gaussian random numbers, which are a third of the work of a Monte-Carlo draw."""

import jax
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from .._kernels import accelerate, handlers
from .checks import is_traced


def normal(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """What `jax.random.normal` gives: to the last digit in a plain call, and else to rounding."""
    kind = jax.dtypes.canonicalize_dtype(dtype)
    if not is_traced(key) or kind.char not in "fdFD":
        return jax.random.normal(key, shape, dtype)
    real = np.finfo(kind).dtype

    def with_variance_half(key: Array) -> Array:
        above_minus_one = np.nextafter(real.type(-1), real.type(0))
        uniform = jax.random.uniform(key, shape, real, above_minus_one, 1)
        return accelerate(lax.erf_inv, handlers.inverse_erf, uniform)

    if kind == real:
        return 2**0.5 * with_variance_half(key)
    return lax.complex(*map(with_variance_half, jax.random.split(key)))


def generator(key: Array | None) -> np.random.Generator:
    """NumPy's generator, seeded by a key, for draws on the host."""
    return np.random.default_rng(
        0 if key is None else np.array(jax.random.bits(key, (4,), "uint32"))
    )
