"""One chip at many settings, each with its own light. Fitting a chip spends its time here.

The trials are along the last axis. On a CPU a kernel takes one in each lane of a vector, and a
second gives the gradient, so this has derivatives in reverse mode only.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .._kernels import accelerate, handlers
from .._model import mzi
from .._model.cells import CELLS
from .._model.chip import Chip
from .._model.mesh import Mesh, has_third, wiring
from .._model.phases import Phases, unstack
from .._support.numerics import phasor
from .propagate import at_outputs, input_factors, output_factors, through


def send_trials(mesh: Mesh, chip: Chip, reached: Array, fields: Array) -> Array:
    """The outputs for `fields`, `(n, b)`, with the shifters at `reached`, `(2K + L, s)`.

    Those are the phases at the heaters, absent ones too, so the chip's own heaters and DAC are not
    used. Each setting serves `b / s` consecutive fields.
    """
    joined = joined_splitters(mesh, chip, fields.dtype)
    fields = input_factors(mesh, chip, fields.dtype)[:, None] * fields
    send = _send if mesh.size and reached.shape[1] == fields.shape[1] else _definition
    out = at_outputs(mesh, send(mesh, joined, reached, fields))
    return output_factors(mesh, chip, fields.dtype)[:, None] * out


def joined_splitters(mesh: Mesh, chip: Chip, dtype: DTypeLike) -> Array:
    """The block of every first splitter, every second and every third, with the fixed errors."""
    splitters = [*mzi.optics(chip, mesh.size, dtype, CELLS[mesh.cell].second).splitters()]
    if (third := mzi.thirds(mesh, chip, dtype)) is not None:
        splitters.append(third)
    return jnp.concatenate(splitters, axis=-1)


def through_parts(mesh: Mesh, splitters: Array, factors: Phases, fields: Array) -> Array:
    """Send fields through those splitters, and through shifters that multiply by `factors`."""
    first, second, *third = jnp.split(splitters, 2 + has_third(mesh), axis=-1)
    cells = mzi.Arms.between(first, second), third[0] if third else None
    blocks = mzi.blocks(mesh, *cells, factors.theta, factors.phi)
    return through(mesh, blocks, factors.screen, fields)


def _definition(mesh: Mesh, splitters: Array, reached: Array, fields: Array) -> Array:
    def one(reached: Array, some: Array) -> Array:
        return through_parts(mesh, splitters, unstack(mesh, phasor(reached)), some)

    by_setting = fields.reshape(mesh.n, reached.shape[1], -1)
    return jax.vmap(one, 1, 1)(reached, by_setting).reshape(fields.shape)


@functools.lru_cache(maxsize=8)
def parts_of(mesh: Mesh) -> np.ndarray:
    """Every shifter and splitter as light meets them: its index, and its mode or two modes."""
    table, kinds = wiring(mesh), 2 + has_third(mesh)
    x, modes = table.positions
    middle, side = 2 * table.columns + 1, np.where(table.early, -1, 1)
    # In twelfths of a column, a cell is: third, phi, first, theta, second, phi, third.
    places = [6 * middle, 6 * middle + 3 * (x[mesh.size : 2 * mesh.size] - middle)]
    places += [
        6 * x[2 * mesh.size :],
        *[6 * middle - 1, 6 * middle + 1, 6 * middle + 4 * side][:kinds],
    ]
    shifters = np.stack([np.arange(len(x)), modes, np.full(len(x), -1)], axis=1)
    splitters = np.column_stack([np.arange(kinds * mesh.size), np.tile(table.pairs, (kinds, 1))])
    order = np.argsort(np.concatenate(places), kind="stable")
    return np.vstack([shifters, splitters], dtype=np.int32)[order]


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _send(mesh: Mesh, splitters: Array, reached: Array, fields: Array) -> Array:
    kernel = functools.partial(handlers.trials, parts_of(mesh))
    return accelerate(functools.partial(_definition, mesh), kernel, splitters, reached, fields)


def _backwards(mesh: Mesh, inputs: tuple[Array, ...], cotangent: Array) -> tuple[Array, ...]:
    def definition(*arrays: Array) -> tuple[Array, ...]:
        return jax.vjp(functools.partial(_definition, mesh), *arrays[:-1])[1](arrays[-1])

    kernel = functools.partial(handlers.trials_back, parts_of(mesh))
    return accelerate(definition, kernel, *inputs, cotangent)


_send.defvjp(lambda mesh, *inputs: (_send(mesh, *inputs), inputs), _backwards)
