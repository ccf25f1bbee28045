"""Random shifts and stretches of training images."""

import jax
import jax.numpy as jnp
from jax import Array


def jitter(key: Array, images: Array, pixels: Array) -> Array:
    """Move each of the four edges of each image by up to `pixels`, and resample it linearly."""

    def resampler(key: Array, size: int) -> Array:
        ends = pixels * jax.random.uniform(key, (2, len(images), 1), jnp.float32, -1, 1)
        grid = jnp.arange(size, dtype=jnp.float32)
        source = grid + ends[0] + (ends[1] - ends[0]) * grid / (size - 1)
        return jnp.maximum(0, 1 - abs(source[..., None] - grid))

    rows, columns = map(resampler, jax.random.split(key), images.shape[1:])
    return rows @ images.astype(jnp.float32) @ columns.swapaxes(1, 2)
