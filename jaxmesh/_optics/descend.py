"""A descent to the nearest minimum of the error of some block of a chip's matrix.

It works on the phases that the shifters give, so it knows no more of a heater than how far it
reaches. The variables are those of `coordinates`. On a CPU one kernel takes all the steps, since
on a small mesh each lasts only microseconds.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import accelerate, handlers
from .._model.mesh import Mesh, heater_count
from .._model.phases import unstack
from .._support.numerics import TAU, abs2, phasor, unit
from .._support.quasi_newton import Descended, Limits, quasi_newton
from .coordinates import Tape
from .trials import parts_of, through_parts

# Beyond this many cells times columns, it pays to share each step's propagation between threads.
_FOR_ONE_THREAD = 2**19


class Variables(NamedTuple):
    """A value for each variable. At `x` a shifter multiplies by `exp(i (x + offset) - loss x)`.

    Attributes:
        free: 1 if it may leave its `start`, and else 0.
        reach: How far it can go to either side of `centre`.
        ease: A guess at the inverse of the curvature along the coordinate in its slot.
    """

    start: Array
    free: Array
    offset: Array
    loss: Array
    centre: Array
    reach: Array
    ease: Array


class Landscape(NamedTuple):
    """The objective is `|gain exits (mesh @ fields) - wanted|^2`, summed, with two terms more.

    Attributes:
        splitters: As `trials.joined_splitters` gives them.
        fields: The light that enters each mode, for each column, `(n, c)`.
        exits: The factor behind each mode, `(n,)`. It is zero for one that does not count.
        stiffness: The weight of the square of what each variable is beyond its reach.
        push: The weight of `log(1 + gain^2)`, which drives light into the block.
        turn: `2 pi`, or 0 if a variable cannot come back within reach by a whole turn.
        uses_tape: Whether to move along the tape's coordinates, or the variables themselves.
        powers_only: Whether each entry of `wanted` takes the phase that suits it best.
    """

    splitters: Array
    fields: Array
    exits: Array
    wanted: Array
    variables: Variables
    stiffness: Array
    push: Array
    turn: Array
    uses_tape: Array
    powers_only: Array


def beyond(x: Array, centre: Array, reach: Array, turn: Array | float) -> Array:
    """By how much each variable is out of its reach."""
    away = x - centre - turn * jnp.round((x - centre) / TAU)
    return away - jnp.clip(away, -reach, reach)


def descend(mesh: Mesh, tape: Tape, landscape: Landscape, limits: Limits) -> Descended:
    """Its `point` is the variables."""
    definition = functools.partial(_definition, mesh, tape)
    if not 0 < mesh.size * landscape.fields.shape[1] <= _FOR_ONE_THREAD:
        return definition(landscape, limits)
    return accelerate(definition, functools.partial(_kernel, mesh, tape), landscape, limits)


def _definition(mesh: Mesh, tape: Tape, landscape: Landscape, limits: Limits) -> Descended:
    start, free, offset, loss, centre, reach, ease = landscape.variables

    def variables(coordinates: Array) -> Array:
        return start + free * jnp.where(landscape.uses_tape, tape.play(coordinates), coordinates)

    def objective(coordinates: Array) -> tuple[Array, Array]:
        x = variables(coordinates)
        factors = (phasor(x + offset) * jnp.exp(-loss * x))[:-1]
        shifters, entering, leaving = jnp.split(factors, heater_count(mesh) + np.array([0, mesh.n]))
        fields = entering[:, None] * landscape.fields
        out = through_parts(mesh, landscape.splitters, unstack(mesh, shifters), fields)
        out *= (jnp.exp(x[-1]) * landscape.exits * leaving)[:, None]
        alike = abs(landscape.wanted) * unit(lax.stop_gradient(out))
        misfit = abs2(out - jnp.where(landscape.powers_only, alike, landscape.wanted)).sum()
        misfit += landscape.stiffness * abs2(beyond(x, centre, reach, landscape.turn)).sum()
        return misfit + landscape.push * jnp.log1p(jnp.exp(2 * x[-1])), misfit

    found = quasi_newton(objective, ease, limits)
    return found._replace(point=variables(found.point))


def _kernel(mesh: Mesh, tape: Tape, landscape: Landscape, limits: Limits) -> Descended:
    """The ports' phases are shifters too."""
    index = np.arange(2 * mesh.n)
    ports = np.column_stack([heater_count(mesh) + index, index % mesh.n, np.full_like(index, -1)])
    parts = np.vstack([ports[: mesh.n], parts_of(mesh), ports[mesh.n :]], dtype=np.int32)
    variables = jnp.stack(landscape.variables)
    options = jnp.array([*landscape[5:], limits.floor, limits.tolerance], variables.dtype)
    steps = jnp.append(limits.steps, limits.marks).astype(np.int32)
    tables = parts, tape.steps, tape.weights.astype(variables.dtype)
    return Descended(
        *handlers.descend(tables, tape.length, *landscape[:4], variables, options, steps)
    )
