"""From one start to the nearest minimum, in a few descents that each ask for a little more."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...._model.chip import Chip
from ...._model.heaters import (
    HEATERS,
    driven,
    heat_at,
    highest_setting,
    live,
    settings_for,
    spill,
)
from ...._model.mesh import Mesh, wiring
from ...._model.phases import unstack
from ...._optics.coordinates import tape_of
from ...._optics.descend import Landscape, Variables, descend
from ...._optics.propagate import elements, input_factors, output_factors
from ...._optics.trials import joined_splitters
from ...._support import lapack
from ...._support.numerics import TAU, abs2, angle, epsilon, matmul, put, wrap
from ...._support.quasi_newton import Descended, Limits
from .goal import Goal, Ports

_PUSH, _SOFT, _STIFF = 0.3, 1.0, 100.0
_TOLERANCE = 3e-3  # as in `Limits`
_MOST_STUCK = 2  # shifters that cannot follow the tape. With more, it hinders more than it helps
_LEAST_BAR = 0.03  # in amplitude: a cell nearer to the cross state is scaled as if it were this


class Stage(NamedTuple):
    """One descent.

    Attributes:
        push: How hard light is driven into the block.
        stiffness: Of the ends of the heaters' range. Through soft ones a phase can go round.
    """

    push: Any
    stiffness: Any


def stages_for(mesh: Mesh, goal: Goal, chip: Chip) -> np.ndarray:
    soft, stiff = (_SOFT, _STIFF) if chip.has(*HEATERS) else (0, 0)
    stages = [Stage(_PUSH, soft)] * _is_pushed(mesh, goal) + [
        Stage(_PUSH / 10, soft)
    ] * goal.rescale
    stages += [Stage(0, soft)] + [Stage(0, stiff)] * chip.has(*HEATERS)
    # A descent holds the crosstalk fixed, so it takes a few for the two to agree.
    return np.array(stages + stages[-1:] * 4 * chip.has("crosstalk"))


def _is_pushed(mesh: Mesh, goal: Goal) -> bool:
    """Whether light can be lost from the block at little cost in error."""
    return goal.rescale or max(goal.target.shape) < mesh.n


def heater_variables(mesh: Mesh, chip: Chip, settings: Array, frozen: Array) -> Variables:
    """Each variable is the phase that a shifter gives itself."""
    strength = jnp.broadcast_to(jnp.asarray(chip.heater_strength, settings.dtype), settings.shape)
    heat, free = driven(mesh, chip) * heat_at(chip, settings), live(mesh, chip) & ~frozen
    half = strength * heat_at(chip, highest_setting(chip, settings)) / 2
    return Variables(
        start=strength * heat,
        free=free.astype(heat.dtype),
        offset=wiring(mesh).present * spill(mesh, chip, heat),
        loss=jnp.asarray(chip.heater_loss, heat.dtype) * jnp.sign(strength) / 2,
        centre=jnp.where(free, half, strength * heat),
        reach=free * abs(half),
        ease=jnp.ones_like(heat),
    )


def descended(
    mesh: Mesh,
    goal: Goal,
    ports: Ports,
    chip: Chip,
    frozen: Array,
    settings: Array,
    judged: tuple[Array, Array],
    stage: Stage,
    steps: Array,
    marks: Array,
) -> Descended:
    """Its `point` is the settings. `judged` is the transmission and the factors at the start."""
    n, dtype, real = mesh.n, goal.target.dtype, settings.dtype
    (outputs, inputs), tape = goal.used(ports), tape_of(mesh, goal.free_ports)
    modes, (transmission, factors) = jnp.asarray(wiring(mesh).exits)[outputs], judged
    scale, aim, floor = _aim(mesh, goal, stage.push)

    heaters = heater_variables(mesh, chip, settings, frozen)
    entering = jnp.zeros(n, real).at[inputs].set(angle(factors[0] * factors[0, 0].conj()))
    leaving = jnp.zeros(n, real).at[modes].set(angle(factors[:, 0]))
    gain = -jnp.log(scale**2 * jnp.maximum(transmission, epsilon(scale))) / 2 if goal.rescale else 0
    start = jnp.concatenate([entering, leaving, jnp.full(1, gain, real)])
    free = jnp.asarray(np.repeat([*goal.free_ports, goal.rescale], [n, n, 1]), real)
    rest = Variables(start, free, 0 * free, 0 * free, 0 * free, free + np.inf, 0 * free + 1)
    variables = Variables(*map(jnp.append, heaters, rest))

    stuck = (tape.needed * (1 - variables.free)).sum()
    uses_tape = tape.needed.any() & (stuck <= _MOST_STUCK) & (stage.stiffness <= _SOFT)
    bar = abs2(elements(mesh, unstack(mesh, settings), chip, dtype)[0][0, 0])
    ease = jnp.concatenate(
        [2 + 0 * bar, 0.5 / (bar + _LEAST_BAR**2), variables.ease[2 * mesh.size :]]
    )
    fields = (np.arange(n)[:, None] == inputs) * input_factors(mesh, chip, dtype)[:, None]
    landscape = Landscape(
        splitters=joined_splitters(mesh, chip, dtype),
        fields=fields,
        exits=put(jnp.zeros(n, dtype), modes, output_factors(mesh, chip, dtype)[outputs]),
        wanted=put(jnp.zeros_like(fields), modes, aim),
        variables=variables._replace(ease=0.01 * jnp.where(uses_tape, ease, 1)),
        stiffness=stage.stiffness,
        push=stage.push * goal.rescale,
        turn=jnp.asarray(TAU * (not chip.has("heater_loss")), real),
        uses_tape=uses_tape,
        powers_only=jnp.asarray(goal.up_to == "all_phases"),
    )
    found = descend(mesh, tape, landscape, Limits(steps, floor, _TOLERANCE, marks))
    point = _settings(mesh, chip, heaters, found.point[: len(settings)], frozen)
    point = jnp.where(heaters.free, point, settings)
    return found._replace(point=point, misfits=jnp.maximum(found.misfits - floor, 0) * scale**2)


def _aim(mesh: Mesh, goal: Goal, push: Array) -> tuple[Array, Array, Array]:
    """What the target is divided by, the block to aim at, and the least misfit there can be.

    Where the target keeps all the light, a leak out of the block counts only by its fourth power,
    and a descent would crawl. So it first aims beyond the target: the nearest block is the same.
    """
    target, tiny = goal.target, max(1e-6, 100 * epsilon(goal.target))
    rounding = jnp.asarray(min(target.shape) * epsilon(target) ** 1.6, push.dtype)
    if not _is_pushed(mesh, goal):
        return jnp.ones_like(push), target, rounding
    if goal.up_to == "all_phases":
        lines = [abs2(target).sum(axis, keepdims=True) for axis in (0, 1)]
        norm = jnp.maximum(*lines).max() ** 0.5
        whole = sum(target * (line > 1 - tiny) for line in lines)
    else:
        left, values, right = lapack.svd(target)
        norm, rank = values[0], len(values)
        whole = matmul(left[:, :rank] * (values > 1 - tiny), right[:rank])
    if goal.rescale:
        return norm, target / norm, rounding
    return jnp.ones_like(norm), target + push * whole, rounding + abs2(push * whole).sum()


def _settings(mesh: Mesh, chip: Chip, heaters: Variables, phases: Array, frozen: Array) -> Array:
    if not chip.has(*HEATERS):
        return wrap(phases)
    strength = jnp.asarray(chip.heater_strength, phases.dtype)
    heat = phases / jnp.where(strength == 0, 1, strength)
    return settings_for(mesh, chip, phases + heaters.offset, frozen, near=heat)
