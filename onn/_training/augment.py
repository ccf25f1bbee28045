"""Random shifts and stretches of training images."""

import jax
import jax.numpy as jnp
from jax import Array


def jitter(key: Array, images: Array, pixels: Array) -> Array:
    """Move each of the four edges of each image by up to `pixels`, and resample it linearly.

    `pixels` has one value for the rows and one for the columns.
    """
    images = images.astype(jnp.float32)
    for axis, stream in enumerate(jax.random.split(key), start=1):
        size = images.shape[axis]
        if size == 1:
            continue
        ends = pixels[axis - 1] * jax.random.uniform(
            stream, (2, len(images), 1), jnp.float32, -1, 1
        )
        grid = jnp.arange(size, dtype=jnp.float32)
        source = grid + ends[0] + (ends[1] - ends[0]) * grid / (size - 1)
        images = _resample(images, jnp.expand_dims(source, 3 - axis), axis)
    return images


def _resample(images: Array, source: Array, axis: int) -> Array:
    """Interpolate between the two pixels nearest to `source`. Beyond the edges it is dark."""

    def share(pixel: Array) -> Array:
        values = jnp.take_along_axis(images, pixel.astype(jnp.uint32), axis, mode="clip")
        return jnp.maximum(0, 1 - abs(source - pixel)) * values

    first = jnp.clip(jnp.floor(source), 0, images.shape[axis] - 2)
    return share(first) + share(first + 1)
