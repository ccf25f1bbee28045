"""One chip at many settings, each with its own light. Fitting a chip spends its time here.

The trials are along the last axis. On a CPU a kernel takes one in each lane of a vector, and a
second gives the gradient, so this has derivatives in reverse mode only.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._kernels import accelerate, handlers
from .._model import mzi
from .._model.chip import Chip
from .._model.mesh import Mesh, before_screen, has_third
from .._model.phases import unstack
from .._support.numerics import phasor
from .propagate import input_factors, output_factors, through


def send_trials(mesh: Mesh, chip: Chip, reached: Array, fields: Array) -> Array:
    """The outputs for `fields`, `(n, b)`, with the shifters at `reached`, `(2K + n, s)`.

    Those are the phases that the heaters give, so the chip's own heaters and DAC are not used.
    Each setting serves `b / s` consecutive fields.
    """
    arms = jnp.stack(mzi.arms(chip, mesh.size, fields.dtype))
    if (third := mzi.thirds(mesh, chip, fields.dtype)) is not None:
        # The kernels take a third splitter as one more MZI, with one arm and both its phases at 0.
        arms = jnp.concatenate([arms, jnp.stack([third, jnp.zeros_like(third)])], axis=-1)
        theta, phi, screen = unstack(mesh, reached)
        off = jnp.zeros_like(theta)
        reached = jnp.concatenate([theta, off, phi, off, screen])
    fields = input_factors(mesh, chip, fields.dtype)[:, None] * fields
    send = _send if mesh.size and reached.shape[1] == fields.shape[1] else _definition
    return output_factors(mesh, chip, fields.dtype)[:, None] * send(mesh, arms, reached, fields)


def _definition(mesh: Mesh, arms: Array, reached: Array, fields: Array) -> Array:
    def one(reached: Array, some: Array) -> Array:
        inner, outer, screen = jnp.split(phasor(reached), np.array([1, 2]) * arms.shape[-1])
        own, third = slice(mesh.size), arms[0, ..., mesh.size :] if has_third(mesh) else None
        cells = mzi.Arms(*arms[..., own]), third, inner[own], outer[own]
        return through(mesh, mzi.blocks(*cells, before_screen(mesh)), screen, some)

    by_setting = fields.reshape(mesh.n, reached.shape[1], -1)
    return jax.vmap(one, 1, 1)(reached, by_setting).reshape(fields.shape)


def _route(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, int]:
    """The MZIs in an order that light could take, their modes, and how many precede the screen."""
    early = before_screen(mesh)
    order = np.argsort(~early, kind="stable")
    modes, count = mesh.modes, int(early.sum())
    if has_third(mesh):
        pairs = np.stack([order, order + mesh.size])
        order = np.where(early[order], pairs[::-1], pairs).T.ravel()
        modes, count = np.tile(modes, 2), 2 * count
    return order.astype(np.int32), modes.astype(np.int32), count


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _send(mesh: Mesh, arms: Array, reached: Array, fields: Array) -> Array:
    kernel = functools.partial(handlers.trials, *_route(mesh))
    return accelerate(functools.partial(_definition, mesh), kernel, arms, reached, fields)


def _backwards(mesh: Mesh, inputs: tuple[Array, ...], cotangent: Array) -> tuple[Array, ...]:
    def definition(*arrays: Array) -> tuple[Array, ...]:
        return jax.vjp(functools.partial(_definition, mesh), *arrays[:-1])[1](arrays[-1])

    kernel = functools.partial(handlers.trials_back, *_route(mesh))
    return accelerate(definition, kernel, *inputs, cotangent)


_send.defvjp(lambda mesh, *inputs: (_send(mesh, *inputs), inputs), _backwards)
