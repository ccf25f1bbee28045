"""The drive that brings a twin nearest to a target.

The closed form for known errors gives phases, and solving for the heaters gives a start. A descent
within the heaters' range then takes up what is left: loss, dead heaters and phases out of reach.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax import Array, lax
from threadpoolctl import threadpool_limits

from ..._model.chip import Chip, unitary_part
from ..._model.merit import matrix_error, port_phases
from ..._model.mesh import Mesh
from ..._model.phases import unstack
from ..._optics.decompose import ideal_phases
from ..._optics.known import candidates, through_heaters
from ..._optics.propagate import transfer_matrix
from ..._support.numerics import TAU, abs2, matmul, on_host, phasor
from ..._support.sharding import shardable

_STARTS = 12
_SLACK = 0.005  # an error this much worse than with ideal heaters, in quadrature, is as good


class Heated(NamedTuple):
    """The optics, without the ports' losses, and the heaters. `Twin` says what each field is."""

    chip: Chip
    heating: Any
    bend: Any


@jax.jit
@shardable
def matrix_at(mesh: Mesh, model: Heated, heat: Array) -> Array:
    """With `heat = (drive / limit)^2`, and scaled to the power of a unitary."""
    phases = matmul(model.heating, heat + model.bend * heat * (heat - 1))
    matrix = transfer_matrix(mesh, unstack(mesh, jnp.pad(phases, (0, mesh.n))), model.chip)
    return matrix * lax.rsqrt(abs2(matrix).sum() / mesh.n)


def best_heat(
    mesh: Mesh, model: Heated, target: np.ndarray, usable: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, float, float | None]:
    """The heat, its error, and the error with ideal heaters if that is clearly less.

    Only the `usable` heaters are turned on, and only the `known` inputs count.
    """
    random, found = np.random.default_rng(0), []
    for attempt in range(_STARTS):
        # The inputs' phases are free, and each choice of them asks other phases of the heaters.
        turned = target * np.exp(1j * TAU * random.random(mesh.n) * (attempt > 0))
        start, ideal = on_host(_start)(mesh, model, turned, usable, known)
        found.append(_descend(mesh, model, turned * known, start, usable))
        if found[-1][1] ** 2 <= ideal**2 + _SLACK**2:
            return *found[-1], None
    return *min(found, key=lambda pair: pair[1]), float(ideal)


@jax.jit
def _start(
    mesh: Mesh, model: Heated, target: Array, usable: Array, known: Array
) -> tuple[Array, Array]:
    """The heat and the ports' phases as one vector, and the error that ideal heaters would give."""
    phases, _ = candidates(mesh, target, ideal_phases(mesh, target), model.chip)
    matrices = lax.map(lambda each: transfer_matrix(mesh, each, model.chip), phases)
    errors = matrix_error(matrices * known, target * known, rescale=True, up_to="port_phases")
    own = jnp.diagonal(model.heating)
    heaters = {
        "heater_strength": jnp.pad(own, (0, mesh.n)) / TAU,
        "heater_bend": jnp.pad(model.bend, (0, mesh.n)),
        "crosstalk": (model.heating - jnp.diag(own)) / TAU,
    }
    chip = dataclasses.replace(unitary_part(model.chip), **heaters)
    idle = jnp.pad(~usable, (0, mesh.n), constant_values=True)
    best = jax.tree.map(lambda x: x[errors.argmin()], phases)
    heat = jnp.concatenate(through_heaters(mesh, best, chip, idle)[0][:2]) / TAU
    factors = port_phases(target * known * matrix_at(mesh, model, heat).conj(), inputs=True)
    ports = jnp.angle(jnp.concatenate([factors[:, 0], factors[0] / factors[0, 0]])) / TAU
    return jnp.concatenate([heat, ports]), errors.min() * jnp.sqrt(mesh.n / known.sum())


@jax.jit
@jax.value_and_grad
def _misfit(point: Array, mesh: Mesh, model: Heated, target: Array) -> Array:
    rows, columns = phasor(TAU * point[2 * mesh.size :]).reshape(2, -1)
    actual = rows[:, None] * matrix_at(mesh, model, point[: 2 * mesh.size]) * columns
    actual *= target.any(axis=0)
    return abs2(actual * lax.rsqrt(abs2(actual).sum()) - target / jnp.linalg.norm(target)).sum()


def _descend(
    mesh: Mesh, model: Heated, target: np.ndarray, start: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, float]:
    free = np.full(2 * mesh.n, np.inf)
    bounds = scipy.optimize.Bounds(np.append(0 * usable, -free), np.append(usable, free))
    with threadpool_limits(1, "blas"), jax.enable_x64(True):
        arguments = jax.tree.map(jnp.asarray, (mesh, model, target))
        found = scipy.optimize.minimize(
            lambda point: jax.tree.map(np.asarray, _misfit(point, *arguments)),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxfun": 600, "ftol": 1e-10, "gtol": 1e-8},
        )
    return found.x[: 2 * mesh.size].clip(0, 1), float(np.sqrt(found.fun))
