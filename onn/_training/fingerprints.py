"""What the user's own functions do, by which a checkpoint tells them from edited ones."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jax import Array, lax

from jaxmesh._support.optimisers import checked_optimizer, update

from .._data.dataset import Split
from .defaults import trainable
from .score import output_shape
from .step import Objective

_STEPS = 30


def of_loss(objective: Objective, model: nnx.Module, split: Split) -> str:
    """The loss for made-up outputs."""
    like, labels = output_shape(model, split.images), split.labels[:16]
    ramp = np.arange(len(labels) * like.size // 2).reshape(-1, *like.shape[1:])
    outputs = jnp.asarray(1.5 + np.sin(ramp), like.dtype)
    return f"{objective(outputs, jnp.asarray(labels)):.4g}"


def of_optimizer(optimizer: Any, model: nnx.Module, frozen: list[str]) -> str:
    """How far its first steps go down a made-up slope."""
    optimizer = checked_optimizer(optimizer)
    start = jax.tree.map(jnp.ones_like, nnx.state(model, trainable(model, frozen)))

    def loss(point: Any) -> Any:
        return optax.tree.sum(jax.tree.map(lambda x: abs(x + 1) ** 4 / 100, point))

    def step(state: Any, _: None) -> tuple[Any, Array]:
        here = state[0], *jax.value_and_grad(loss)(state[0])
        moves, moments = update(optimizer, loss, here, state[1])
        return (optax.apply_updates(state[0], moves), moments), optax.tree.norm(moves)

    moves = lax.scan(step, (start, optimizer.init(start)), length=_STEPS)[1]
    return f"one that goes {jnp.nansum(moves):.4g} in {_STEPS} steps"
