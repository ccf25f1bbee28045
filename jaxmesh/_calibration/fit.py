"""Least squares between measured matrices and a differentiable chip."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from .._model.chip import Chip
from .._model.mesh import Mesh
from .._model.phases import Phases
from .._optics.propagate import transfer_matrix
from .._support.minimise import minimise
from .._support.numerics import abs2, phasor, unit

_STEPS, _MEMORY, _RTOL = 1000, 20, 1e-6


class Model(NamedTuple):
    """All that outside measurements can tell of a lossless chip: one offset for each shifter."""

    alpha: Any
    beta: Any
    theta: Any
    phi: Any
    screen: Any

    @classmethod
    def ideal(cls, mesh: Mesh) -> "Model":
        return cls._make([*np.zeros((4, mesh.size)), np.zeros(mesh.n)])

    def chip(self) -> Chip:
        theta, phi, screen = (jnp.angle(phasor(offset)) for offset in self[2:])
        phase = jnp.stack([theta, jnp.zeros_like(theta), phi, jnp.zeros_like(phi)], axis=1)
        return Chip(self.alpha, self.beta, phase, output_phase=screen)


def _predict(mesh: Mesh, model: Model, settings: Phases) -> Array:
    def one(setting: Phases) -> Array:
        shifted = jax.tree.map(jnp.add, setting, Phases(*model[2:]))
        return transfer_matrix(mesh, shifted, Chip(model.alpha, model.beta))

    return jax.lax.map(one, settings)


@jax.jit
def misfit(mesh: Mesh, model: Model, settings: Phases, matrices: Array) -> Array:
    """The mean of `error^2` over the settings, on a mesh with its screen at the output."""
    return abs2(_predict(mesh, model, settings) - matrices).sum() / (len(matrices) * mesh.n)


@jax.jit
def fit(mesh: Mesh, start: Model, settings: Phases, matrices: Array) -> Model:
    # Given the rest, the output phases have a closed form, so they may start anywhere.
    overlap = (matrices * _predict(mesh, start, settings).conj()).sum(axis=(0, 2))
    point, unravel = ravel_pytree(start._replace(screen=start.screen + jnp.angle(unit(overlap))))

    def objective(point: Array, _: Array) -> Array:
        return misfit(mesh, unravel(point), settings, matrices)

    return unravel(minimise(objective, point, _STEPS, _MEMORY, _RTOL).point)
