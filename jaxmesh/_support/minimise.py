"""Optax's L-BFGS in a loop that counts its evaluations and knows when to stop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from .numerics import epsilon


class Minimum(NamedTuple):
    """The best point, and the value and evaluations so far at the start and after each step."""

    point: Array
    values: Array
    evaluations: Array


class _State(NamedTuple):
    step: Array
    improving: Array
    gradient: Array
    memory: Any
    best: Minimum


def minimise(
    function: Callable[[Array, Array], Array],
    start: Array,
    steps: int,
    memory: int,
    rtol: float = 0.0,
) -> Minimum:
    """Minimise a sum of squares, `function(point, serial)`, over a flat vector.

    `serial` differs between evaluations, so that a measured function can draw new noise for each.
    An evaluation is a value with its gradient, and every line-search trial is one. The search ends
    early when a step gains less than `rtol` of the value, or when only rounding is left.
    """
    solver = optax.lbfgs(memory_size=memory)
    floor = (16 * epsilon(start)) ** 2

    def unfinished(state: _State) -> Array:
        return (state.step < steps) & state.improving & (state.best.values[state.step] > floor)

    def advance(state: _State) -> _State:
        point, values, evaluations = state.best
        value, step = values[state.step], state.step + 1
        update, memory = solver.update(
            state.gradient,
            state.memory,
            point,
            value=value,
            grad=state.gradient,
            value_fn=lambda trial: function(trial, _serial(step, trial - point)),
        )
        reached, trials = (
            optax.tree.get(memory, name) for name in ("value", "num_linesearch_steps")
        )
        ahead = jnp.arange(steps + 1) >= step
        best = Minimum(
            jnp.where(reached < value, point + update, point),
            jnp.where(ahead & (reached < value), reached, values),
            evaluations + ahead * trials.astype(evaluations.dtype),
        )
        improving = reached < (1 - rtol) * value
        return _State(step, improving, optax.tree.get(memory, "grad"), memory, best)

    step = jnp.zeros((), int)
    value, gradient = jax.value_and_grad(function)(start, _serial(step, 0 * start))
    best = Minimum(start, jnp.full(steps + 1, value), jnp.ones(steps + 1, int))
    first = _State(step, jnp.array(True), gradient, solver.init(start), best)
    return lax.while_loop(unfinished, advance, first).best


def _serial(step: Array, move: Array) -> Array:
    """A number for one trial of a line search.

    Optax does not tell the function which trial it is in, but each goes another distance. Only the
    leading bits of that are used, so that rounding does not change the number.
    """
    distance = lax.stop_gradient(abs(move).sum()).astype(jnp.float32)
    return jnp.stack([step.astype(jnp.uint32), lax.bitcast_convert_type(distance, jnp.uint32) >> 8])
