"""One way to drive any Optax optimiser, including those that keep a second copy of the weights."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from . import checks

_TWO_COPIES = optax.LookaheadState, optax.contrib.ScheduleFreeState


class _WithSlow(NamedTuple):
    """The state of `optax.lookahead`, and its slow weights. The parameters are its fast ones."""

    inner: Any
    slow: Any


def checked_optimizer(optimizer: Any) -> optax.GradientTransformationExtraArgs:
    """Return `optimizer` in the form that `update` takes, or raise if it cannot be driven so."""
    if isinstance(optimizer, optax.MultiSteps):
        optimizer = optax.GradientTransformationExtraArgs(optimizer.init, optimizer.update)
    if not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(
            f"optimizer must be Optax's, such as optax.adamw(1e-3), got {checks.brief(optimizer)}"
        )
    if _is_lookahead(optimizer):
        optimizer = _with_slow_weights(optimizer)
    return optax.with_extra_args_support(optimizer)


def check_step(optimizer: Any, parameters: Any) -> None:
    """Trace one step, so that an optimiser which needs more than we give is refused at once."""

    def step(point: Any) -> Any:
        def loss(point: Any) -> Array:
            return optax.tree.norm(point, squared=True)

        here = point, *jax.value_and_grad(loss)(point)
        return optax.apply_updates(point, update(optimizer, loss, here, optimizer.init(point))[0])

    try:
        jax.eval_shape(step, parameters)
    except (TypeError, ValueError, AttributeError) as error:
        raise TypeError(
            "optimizer must work from the parameters, their gradient, and the keywords value, grad "
            f"and value_fn, with any lookahead outermost. This one fails: {error}"
        ) from error


def update(
    optimizer: Any, loss: Callable[[Any], Array], here: tuple[Any, Array, Any], moments: Any
) -> Any:
    """Take one step from `here`: the parameters, their loss and its gradient.

    A line search needs all three, and the function too. Returns the updates and the new state.
    """
    parameters, value, slope = *here[:2], optax.tree.conj(here[2])
    return optimizer.update(slope, moments, parameters, value=value, grad=slope, value_fn=loss)


def result_of(parameters: Any, moments: Any) -> Any:
    """Return the weights to use, which for a few optimisers are not those that they step from."""
    if isinstance(moments, _WithSlow):
        return moments.slow
    for state in _second_copies(moments):
        found = optax.contrib.schedule_free_eval_params(state, parameters)
        parameters = jax.tree.map(lambda new, old: new.astype(old.dtype), found, parameters)
    return parameters


def keeps_two_copies(moments: Any) -> bool:
    return bool(_second_copies(moments))


def _second_copies(moments: Any) -> list[Any]:
    parts = jax.tree.leaves(moments, is_leaf=lambda part: isinstance(part, _TWO_COPIES))
    return [part for part in parts if isinstance(part, _TWO_COPIES)]


def _is_lookahead(optimizer: Any) -> bool:
    pair = optax.LookaheadParams.init_synced(jnp.zeros(1))
    try:
        return isinstance(jax.eval_shape(optimizer.init, pair), optax.LookaheadState)
    except Exception:  # an optimiser may be made for the structure of one model alone
        return False


def _with_slow_weights(lookahead: Any) -> optax.GradientTransformation:
    def init(parameters: Any) -> _WithSlow:
        return _WithSlow(lookahead.init(optax.LookaheadParams.init_synced(parameters)), parameters)

    def step(slope: Any, state: Any, parameters: Any = None) -> tuple[Any, _WithSlow]:
        pair = optax.LookaheadParams(parameters, state.slow)
        moves, inner = lookahead.update(slope, state.inner, pair)
        return moves.fast, _WithSlow(inner, optax.apply_updates(state.slow, moves.slow))

    return optax.GradientTransformation(init, step)
