"""The forward model: what a chip does to light."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from .._model import mzi
from .._model.cells import CELLS
from .._model.chip import Chip, check_chip
from .._model.dac import Dac, dac_of
from .._model.heaters import shifter_factors
from .._model.mesh import Mesh, wiring
from .._model.phases import Phases, cast, check_phases
from .._support import checks
from .._support.numerics import abs2, complex_dtype, gather, norm, phasor, real_dtype
from .._support.placement import beside_its_inputs
from .._support.public import public
from .._support.sharding import shardable
from .blocks import apply_blocks
from .gauge import absorb_screen

# The numbers in a call's arguments. Unlike setting a mesh, propagation is wide and parallel.
_WORTH_A_GPU = 2**18


@public("jaxmesh")
@beside_its_inputs(_WORTH_A_GPU)
def transfer_matrix(
    mesh: Mesh, phases: Phases, chip: Chip | None = None, *, key: Array | None = None
) -> Array:
    """The `(n, n)` matrix that takes input fields to output fields.

    >>> cross = jm.Phases(theta=jnp.zeros(1), phi=jnp.zeros(1), screen=jnp.zeros(2))
    >>> abs(jm.transfer_matrix(jm.clements(2), cross)).round(12).tolist()
    [[0.0, 1.0], [1.0, 0.0]]

    Args:
        mesh: The layout.
        phases: The settings. They are rounded to the chip's `dac_bits`, and gradients pass
            straight through the rounding.
        chip: The errors. The default is an ideal chip.
        key: With a key, the chip's `dac_noise` and `detector_noise` are drawn, as if the phases
            were written and the matrix measured. Without one, this is the true matrix of a chip
            whose shifters hold `phases`. The phases in a `Result` already include the DAC's noise.
    """
    phases = check_phases(mesh, phases)
    key = None if key is None else checks.random_key(key)
    return _transfer_matrix(mesh, phases, check_chip(mesh, chip), key)


@public("jaxmesh")
@beside_its_inputs(_WORTH_A_GPU)
def propagate(
    mesh: Mesh,
    phases: Phases,
    fields: ArrayLike,
    chip: Chip | None = None,
    *,
    key: Array | None = None,
) -> Array:
    """Send `fields`, of shape `(..., n)`, through the mesh without building its matrix.

    The result is `fields @ transfer_matrix(mesh, phases, chip).T`, and the other arguments are
    as there.
    """
    phases = check_phases(mesh, phases)
    array = checks.numeric("fields", fields)
    if array.shape[-1:] != (mesh.n,):
        raise ValueError(f"fields must have shape (..., {mesh.n}) for {mesh}, got {array.shape}")
    key = None if key is None else checks.random_key(key)
    return _propagate(mesh, phases, array, check_chip(mesh, chip), key)


@jax.jit
@shardable
def _transfer_matrix(mesh: Mesh, phases: Phases, chip: Chip, key: Array | None) -> Array:
    return _send(mesh, phases, chip, jnp.ones(mesh.n, complex_dtype(phases, chip)), key)


@jax.jit
@functools.partial(shardable, like=2)
def _propagate(mesh: Mesh, phases: Phases, fields: Array, chip: Chip, key: Array | None) -> Array:
    columns = fields.astype(complex_dtype(phases, chip, fields)).reshape(-1, mesh.n).T
    return _send(mesh, phases, chip, columns, key).T.reshape(fields.shape)


def _send(mesh: Mesh, phases: Phases, chip: Chip, fields: Array, key: Array | None) -> Array:
    """`fields` is as for `apply_blocks`."""
    real = real_dtype(fields.dtype)
    dac = Dac(chip.dac_bits) if key is None else dac_of(chip, key, real)
    blocks, screen = elements(mesh, dac.write(cast(phases, real)), chip, fields.dtype)
    coupled = input_factors(mesh, chip, fields.dtype) if chip.has("input_loss") else None
    out = through(mesh, blocks, screen, fields if coupled is None else _scaled(coupled, fields))
    out = at_outputs(mesh, out)
    if chip.has("output_phase", "output_loss"):
        out *= output_factors(mesh, chip, out.dtype)[:, None]
    if key is not None and chip.has("detector_noise"):
        powers = abs2(fields) if fields.ndim == 1 else abs2(fields).sum(axis=0)
        out += detector_noise(chip, key, out.shape, out.dtype) * norm(powers)
    return out


def elements(mesh: Mesh, phases: Phases, chip: Chip, dtype: DTypeLike) -> tuple[Array, Array]:
    """The block of each cell, `(2, 2, K)`, and the factors of the lone shifters."""
    arms = mzi.arms(chip, mesh.size, dtype, CELLS[mesh.cell].second)
    inner, outer, screen = shifter_factors(mesh, chip, phases)
    return mzi.blocks(mesh, arms, mzi.thirds(mesh, chip, dtype), inner, outer), screen


def through(mesh: Mesh, blocks: Array, screen: Array, fields: Array) -> Array:
    """Send the columns of `fields` through the blocks, with the lone shifters in their places."""
    x, modes = wiring(mesh).lone.T
    if np.array_equal(modes, np.arange(mesh.n)):
        if not x.any():
            return apply_blocks(mesh, blocks, _scaled(screen, fields))
        # A screen costs less on the blocks if the matrix has over twice as many entries as they do.
        shallow = fields.ndim == 1 and mesh.n**2 > 2 * blocks.size
        if (x == 2 * mesh.depth).all() and not shallow:
            return screen[:, None] * apply_blocks(mesh, blocks, fields)
    blocks, entry = without_screen(mesh, blocks, screen)
    return apply_blocks(mesh, blocks, _scaled(entry, fields))


def _scaled(factors: Array, fields: Array) -> Array:
    return (factors if fields.ndim == 1 else factors[:, None]) * fields


def at_outputs(mesh: Mesh, fields: Array) -> Array:
    """From fields by mode to fields by output."""
    return fields if mesh._plan.exits is None else gather(fields.T, wiring(mesh).exits).T


def without_screen(mesh: Mesh, blocks: Array, screen: Array) -> tuple[Array, Array]:
    """Blocks with the screen folded into them, and the factors that remain on the inputs."""
    entry, absorbed = absorb_screen(mesh, screen)
    return absorbed[:, None] * blocks, entry


def input_factors(mesh: Mesh, chip: Chip, dtype: DTypeLike) -> Array:
    """What each input port does to a field."""
    loss = jnp.asarray(chip.input_loss, real_dtype(dtype))
    return jnp.broadcast_to(jnp.exp(-loss / 2).astype(dtype), mesh.n)


def output_factors(mesh: Mesh, chip: Chip, dtype: DTypeLike) -> Array:
    factors = phasor(jnp.asarray(chip.output_phase, real_dtype(dtype)))
    if chip.has("output_loss"):
        factors *= jnp.exp(-jnp.asarray(chip.output_loss, real_dtype(dtype)) / 2)
    return jnp.broadcast_to(factors, mesh.n)


def detector_noise(
    chip: Chip, key: Array | None, shape: tuple[int, ...], dtype: DTypeLike
) -> Array:
    """The noise on fields that are measured with an input of unit amplitude."""
    if not chip.has("detector_noise"):
        return jnp.zeros(shape, dtype)
    key = checks.needed_key(key, "the chip has detector_noise")
    return jnp.asarray(chip.detector_noise, real_dtype(dtype)) * jax.random.normal(
        key, shape, dtype
    )
