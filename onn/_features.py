"""From images to optical fields."""

import math

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jax.typing import ArrayLike

from jaxmesh._support import checks
from jaxmesh._support.numerics import abs2, complex_dtype, matmul, sqrt
from jaxmesh._support.public import public


@public("onn")
class FourierFeatures(nnx.Module):
    """The central `sqrt(n) x sqrt(n)` window of an image's shifted 2-D FFT, at a fixed power.

    Args:
        n: The number of modes, a square.
        power: The total power that each image is scaled to. A blank image stays dark.
    """

    def __init__(self, n: int, power: float) -> None:
        self.side = math.isqrt(checks.mode_count(n))
        if self.side**2 != n:
            raise ValueError(
                f"n must be a square, such as {self.side**2} or {(self.side + 1) ** 2}, got {n}"
            )
        checks.positive("power", power)
        self.power = float(power)

    def __call__(self, images: ArrayLike) -> Array:
        """From `(..., height, width)` to `(..., n)`. Integer images give complex64."""
        array = checks.numeric("images", images, real=True)
        if array.ndim < 2 or min(array.shape[-2:]) < self.side:
            raise ValueError(
                f"images must have shape (..., height, width), at least {self.side} x {self.side}, "
                f"got {array.shape}"
            )
        dtype = complex_dtype(array, np.float32(0))
        rows, columns = (jnp.asarray(self._waves(size), dtype) for size in array.shape[-2:])
        array = jnp.asarray(array, rows.real.dtype)
        half = matmul(array, columns.real.T) + 1j * matmul(array, columns.imag.T)
        window = jnp.einsum("ph,...hq->...pq", rows, half, precision="highest")
        fields = window.reshape(*array.shape[:-2], self.side**2)
        length = sqrt(abs2(fields).sum(axis=-1, keepdims=True))
        return fields * (math.sqrt(self.power) / jnp.where(length > 0, length, 1))

    def _waves(self, size: int) -> np.ndarray:
        """The rows of the DFT matrix that the window keeps."""
        frequencies = np.arange(self.side) - self.side // 2
        return np.exp(-2j * np.pi * np.outer(frequencies, np.arange(size)) / size)
