"""L-BFGS with one evaluation a step, and a scale for each coordinate that it learns as it goes.

`minimise` has Optax's, whose line search is a loop within the loop. Here a step that does not
descend is tried again, shorter, as the next step. So a batch never waits for one member's search,
and the program is small. The learnt scales save more than half of the steps on a mesh.

Reference: Gilbert and Lemarechal, "Some numerical experiments with variable-storage quasi-Newton
algorithms" (1989), equation 4.9.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .numerics import where

MEMORY, WINDOW = 10, 50  # steps: `kMemory` and `kWindow` in `cpp/cpu/quasi_newton.h`


class Limits(NamedTuple):
    """When to stop, and when to take notes.

    Attributes:
        steps: The most steps.
        floor: A misfit that is low enough.
        tolerance: It has stalled if `WINDOW` steps gain less than this share of what is left.
        marks: The steps after which the misfit is recorded, in rising order.
    """

    steps: Array
    floor: Array
    tolerance: Array | float
    marks: Array


class Descended(NamedTuple):
    """The last point, the misfit at each mark or else the last, and the steps taken."""

    point: Array
    misfits: Array
    steps: Array


class _Place(NamedTuple):
    point: Array
    objective: Array
    misfit: Array
    slope: Array


class _Curvature(NamedTuple):
    """The last moves and their changes of slope, the newest first, and `1 / (move . change)`."""

    diagonal: Array
    moves: Array
    changes: Array
    weights: Array

    def after(self, s: Array, y: Array) -> "_Curvature":
        """Where the move shows no curvature, the next is longer."""
        d, sy = self.diagonal, (s * y).sum()
        share = s**2 / d / (s**2 / d).sum()
        learnt = sy * d / ((y**2 * d).sum() * (1 - share) + y**2 * d)
        newest = zip((s, y, 1 / sy), self[1:], strict=True)
        kept = (jnp.concatenate([new[None], old[:-1]]) for new, old in newest)
        return where(sy > 0, _Curvature(learnt, *kept), self._replace(diagonal=2 * d))

    def direction(self, slope: Array) -> Array:
        def back(q: Array, past: tuple[Array, ...]) -> tuple[Array, Array]:
            s, y, weight = past
            share = weight * (s * q).sum()
            return q - share * y, share

        def forth(q: Array, past: tuple[Array, ...]) -> tuple[Array, None]:
            s, y, weight, share = past
            return q + (share - weight * (y * q).sum()) * s, None

        q, shares = lax.scan(back, -slope, self[1:])
        return lax.scan(forth, self.diagonal * q, (*self[1:], shares), reverse=True)[0]


class _State(NamedTuple):
    now: _Place
    curvature: _Curvature
    length: Array
    step: Array
    earlier: Array
    stalled: Array
    misfits: Array


def quasi_newton(
    function: Callable[[Array], tuple[Array, Array]], diagonal: Array, limits: Limits
) -> Descended:
    """Descend from zero. `function` gives the objective, and the *misfit*, which is part of it.

    `diagonal` is a first guess at the inverse of the curvature along each coordinate.
    """

    def unfinished(state: _State) -> Array:
        return (state.step < limits.steps) & (state.now.misfit > limits.floor) & ~state.stalled

    def advance(state: _State) -> _State:
        now, step = state.now, state.step + 1
        move = state.length * state.curvature.direction(now.slope)
        (objective, misfit), slope = jax.value_and_grad(function, has_aux=True)(now.point + move)
        hoped, gain = -(now.slope * move).sum(), now.objective - objective
        taken = (gain > 1e-4 * hoped) | (step == 0)
        parabola = hoped / (2 * (hoped - gain))
        shorter = state.length * jnp.where(parabola > 0.1, jnp.minimum(parabola, 0.5), 0.1)
        curvature = where(
            taken & (step > 0), state.curvature.after(move, slope - now.slope), state.curvature
        )
        now = where(taken, _Place(now.point + move, objective, misfit, slope), now)

        checked, left = step % WINDOW == 0, abs(now.objective - limits.floor)
        stalled = checked & ~(state.earlier - now.objective > limits.tolerance * left)
        earlier = jnp.where(checked, now.objective, state.earlier)
        misfits = jnp.where((limits.marks >= step) | (step == 0), now.misfit, state.misfits)
        return _State(now, curvature, jnp.where(taken, 1, shorter), step, earlier, stalled, misfits)

    # The start is evaluated as a step of no length, so that `function` is compiled only once.
    zeros, endless = jnp.zeros_like(diagonal), jnp.full((), jnp.inf, diagonal.dtype)
    none = jnp.zeros((MEMORY, len(diagonal)), diagonal.dtype)
    first = _State(
        _Place(zeros, endless, endless, zeros),
        _Curvature(diagonal, none, none, none[:, 0]),
        jnp.ones_like(endless),
        jnp.array(-1, np.int32),
        endless,
        jnp.array(False),
        jnp.zeros(limits.marks.shape, diagonal.dtype),
    )
    last = lax.while_loop(unfinished, advance, first)
    return Descended(last.now.point, last.misfits, last.step)
