"""Start after start, until the target is met or more would not help. The best is kept."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...._model.chip import Chip
from ...._model.dac import dac_of
from ...._model.heaters import HEATERS
from ...._model.mesh import Mesh
from ...._model.phases import unstack
from ...._optics.disguise import disguise_of
from ...._optics.propagate import transfer_matrix
from ...._support.numerics import epsilon, real_dtype, where
from ..descent import model_of
from .goal import Goal, Ports
from .relabel import SWAPS, better_ports
from .stages import Stage, descended, heater_variables, stages_for
from .starts import start_for

_WORK = 10**8  # in cells times columns times steps, after which no new start is made
_STEPS, _PATIENCE, _RECORDS = 20_000, 12, 100
_BLUR = 0.3  # how much further off each start is drawn than the last that gained nothing
_GAIN = 0.97  # of the error, for an attempt to count as a gain


class Budget(NamedTuple):
    """In steps, unless it says otherwise.

    Attributes:
        steps: The most in all.
        restarts: No start is made after this many.
        patience: Nor after this many starts in a row that gained nothing.
        marks: Those after which the misfit is recorded.
    """

    steps: Array
    restarts: Array
    patience: Array
    marks: Array


def budget_for(mesh: Mesh, goal: Goal, chip: Chip, steps: int | None, own_start: bool) -> Budget:
    restarts = steps or _WORK // max(mesh.size * max(goal.target.shape[1], 8), 1000)
    patience = max(_PATIENCE, (steps or 0) // 100)
    if goal.up_to == "all_phases":  # powers alone have many false minima
        patience *= 10
    elif steps is None and own_start and _has_program(mesh, goal):
        # A closed form that has left nothing out is almost always beside the best minimum.
        patience = patience if chip.has(*HEATERS) or any(goal.movable) else 1
    limits = np.minimum([steps or max(restarts, _STEPS), restarts, patience], 2**30)
    return Budget._make([*limits.astype(np.int32), _marks(int(limits[0]))])


@functools.lru_cache(maxsize=8)
def _marks(steps: int) -> np.ndarray:
    """Evenly spaced on a logarithmic axis, and as many for any budget, so that it compiles once."""
    marks = np.maximum(np.geomspace(1, steps, _RECORDS).round(), np.arange(_RECORDS) + 1)
    return np.append(0, np.minimum(marks, steps)).astype(np.int32)


def _has_program(mesh: Mesh, goal: Goal) -> bool:
    return disguise_of(mesh) is not None and goal.target.shape == (mesh.n, mesh.n)


class Best(NamedTuple):
    settings: Array
    ports: Ports
    error: Array
    transmission: Array


class Progress(NamedTuple):
    """The state of the search.

    Attributes:
        held: The first start, which the frozen shifters keep.
        idle: The attempts since one gained.
        misfits: The least so far, at each of the budget's marks.
    """

    best: Best
    held: Array
    attempts: Array
    idle: Array
    steps: Array
    misfits: Array


def search(
    mesh: Mesh,
    goal: Goal,
    chip: Chip,
    init: Array | None,
    frozen: Array,
    budget: Budget,
    key: Array | None,
) -> Progress:
    real, model = real_dtype(goal.target.dtype), model_of(chip)
    dac, stream = dac_of(chip, key, real), jax.random.key(0) if key is None else key
    exact = epsilon(goal.target) ** (2 / 3)
    # A start that is given keeps its ports, and others may pass more light.
    fewest = 1 + (init is not None and goal.rescale and any(goal.movable))

    def unfinished(progress: Progress) -> Array:
        hopeful = (progress.steps < budget.restarts) & (progress.idle < budget.patience)
        unmet = (progress.best.error > exact) | (progress.attempts < fewest)
        return (progress.attempts == 0) | (hopeful & unmet)

    def begin(progress: Progress) -> tuple[Ports, Array, Array]:
        """The ports and the settings of an attempt, and whether it is worth a descent."""
        first, ports, worth = progress.attempts == 0, progress.best.ports, unfinished(progress)
        # Each use of a key is slow to compile, so one gives all that an attempt may draw.
        counts = np.array([mesh.n**2 + len(frozen), np.prod(SWAPS) * any(goal.movable)])
        own = jax.random.fold_in(stream, ~progress.attempts)
        draws, swaps = jnp.split(jax.random.uniform(own, (counts.sum(),), np.float32), counts[:1])
        blur = _BLUR * (progress.idle + ~first).astype(real)
        if any(goal.movable):
            heaters = heater_variables(mesh, chip, progress.held, frozen)
            found = better_ports(mesh, goal, ports, chip, heaters, progress.attempts > 1, swaps)
            # The first attempt only takes note of `program`, so that it is never the better.
            noted = init is None and _has_program(mesh, goal)
            ports = where(first & (noted or init is not None), ports, found)
            worth, blur = worth & ~(first & noted), blur * (not noted)
        start = start_for(mesh, goal, ports, chip, blur, draws.astype(real), key)
        return ports, start if init is None else jnp.where(first, dac.land(init), start), worth

    def judged(best: Best, settings: Array, ports: Ports) -> tuple[Best, tuple[Array, Array]]:
        block = goal.cut(transfer_matrix(mesh, unstack(mesh, settings), model), ports)
        error, transmission, factors = goal.judge(block)
        both_exact = goal.rescale & (jnp.maximum(error, best.error) <= exact)
        better = jnp.where(both_exact, transmission > best.transmission, error < best.error)
        new = Best(settings, ports, error, transmission)
        return where(better | jnp.isinf(best.error), new, best), (transmission, factors)

    def attempt(progress: Progress) -> Progress:
        ports, start, worth = begin(progress)
        held = jnp.where(progress.attempts == 0, start, progress.held)

        def stage(state: tuple[Progress, Array, Array], inputs: Any) -> tuple[tuple, None]:
            """Judge the settings as the DAC leaves them, and descend from them as they are."""
            (now, settings, landed), (options, wanted) = state, inputs
            best, seen = judged(now.best, landed, ports)
            left, marks = (wanted & worth) * (budget.steps - now.steps), budget.marks - now.steps
            found = descended(
                mesh, goal, ports, model, frozen, settings, seen, Stage(*options), left, marks
            )
            misfits = jnp.where(marks < 0, now.misfits, jnp.minimum(found.misfits, now.misfits))
            now = now._replace(best=best, steps=now.steps + found.steps, misfits=misfits)
            return (now, found.point, jnp.where(frozen, held, dac.land(found.point))), None

        # One stage more, of no steps, judges the end.
        stages = stages_for(mesh, goal, chip).astype(real)
        inputs = np.vstack([stages, stages[-1]]), np.arange(len(stages) + 1) < len(stages)
        start = jnp.where(frozen, held, start)
        now = lax.scan(stage, (progress, start, start), inputs)[0][0]
        idle = jnp.where(now.best.error < _GAIN * progress.best.error, 0, now.idle + 1)
        return now._replace(held=held, attempts=now.attempts + 1, idle=idle)

    zeros, count = jnp.zeros(len(frozen), real), jnp.zeros((), np.int32)
    endless = jnp.full((), jnp.inf, real)
    nothing, misfits = Best(zeros, goal.ports, endless, endless), endless + 0 * budget.marks
    fresh = Progress(nothing, zeros, count, count, count, misfits)
    return lax.while_loop(unfinished, attempt, fresh)
