"""A standard mesh taken one column at a time, for what needs the light inside it.

An array *by column* has shape `(depth, ..., n)`. An MZI's value sits at its column and its upper
mode, and the other places hold zeros. Every column then has one shape, so a scan can run over them.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.chip import Chip
from .._model.mesh import Mesh, grid
from .._support.numerics import abs2, complex_dtype, gather, sqrt, ungather
from .propagate import detector_noise


def by_column(mesh: Mesh, values: Array) -> Array:
    """From `(..., K)` to `(depth, ..., n)`, with zeros where no MZI has its upper mode."""
    return jnp.moveaxis(gather(values, grid(mesh), fill=0), -2, 0)


def by_mzi(mesh: Mesh, values: Array) -> Array:
    """From `(depth, n)` back to `(K,)`."""
    return ungather(values, grid(mesh), mesh.size)


def upper_modes(mesh: Mesh) -> np.ndarray:
    return grid(mesh) < mesh.size


def apply_column(blocks: Array, upper: Array, fields: Array) -> Array:
    """One column of blocks, `(2, 2, n)`, on fields of shape `(n, b)`."""
    blocks, upper = blocks[..., None], upper[:, None]
    mixed = blocks[:, 0] * fields + blocks[:, 1] * jnp.roll(fields, -1, axis=0)
    rest = jnp.where(jnp.roll(upper, 1, axis=0), jnp.roll(mixed[1], 1, axis=0), fields)
    return jnp.where(upper, mixed[0], rest)


def read_power(chip: Chip, key: Array | None, power: Array) -> Array:
    """What power detectors inside the mesh read. Their noise is on the field, as it is outside."""
    if not chip.has("detector_noise"):
        return power
    return abs2(sqrt(power) + detector_noise(chip, key, power.shape, complex_dtype(power)))
