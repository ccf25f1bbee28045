"""A mesh taken one column at a time, for what needs the light inside it.

An array *by column* has shape `(depth, ..., n)`. An MZI's value sits at its column and its upper
mode, and the other places hold zeros. Every column then has one shape, so a scan can run over them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.chip import Chip
from .._model.dac import Dac
from .._model.mesh import Mesh, grid
from .._model.phases import Phases, cast
from .._support.numerics import abs2, complex_dtype, gather, real_dtype, sqrt, ungather
from .propagate import detector_noise, elements, input_factors, without_screen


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


@jax.jit
def powers_between_columns(mesh: Mesh, phases: Phases, chip: Chip, field: Array) -> Array:
    """The power on each mode before each column and after the last, shape `(depth + 1, n)`."""
    dtype = complex_dtype(phases, chip, field)
    phases = Dac(chip.dac_bits).write(cast(phases, real_dtype(dtype)))
    blocks, entry = without_screen(mesh, *elements(mesh, phases, chip, dtype))
    entry *= input_factors(mesh, chip, dtype)

    def column(fields: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        fields = apply_column(*inputs, fields)
        return fields, abs2(fields[:, 0])

    columns = by_column(mesh, blocks), jnp.asarray(upper_modes(mesh))
    _, powers = lax.scan(column, (entry * field)[:, None], columns)
    return jnp.concatenate([abs2(entry * field)[None], powers])
