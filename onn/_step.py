"""The compiled part of training."""

import functools
from typing import Any, NamedTuple

import jax
import optax
from flax import nnx
from jax import Array, lax

import jaxmesh as jm

from ._augment import jitter
from ._layer import mesh_layers


class Recipe(NamedTuple):
    """What shapes a step. The numbers are traced, so trying others does not recompile."""

    learning_rate: Array
    steps: Array
    jitter: Array | None
    errors: jm.ErrorModel | None


def optimiser(recipe: Recipe) -> optax.GradientTransformation:
    def cosine(count: Any) -> Array:
        return recipe.learning_rate * optax.cosine_decay_schedule(1.0, 1)(count / recipe.steps)

    return optax.adam(cosine)


@functools.partial(jax.jit, static_argnums=0)
def run_steps(
    graph: Any,
    rest: Any,
    state: Any,
    recipe: Recipe,
    data: tuple[Array, Array],
    batches: Array,
    key: Array,
) -> tuple[Any, Array]:
    """One step for each row of `batches`, which index `data`. Returns the state and the losses."""

    def loss(parameters: Any, batch: Array, key: Array) -> Array:
        model = nnx.merge(graph, parameters, *rest, copy=True)
        images, labels = data[0][batch], data[1][batch]
        jitter_key, chip_key = jax.random.split(key)
        if recipe.jitter is not None:
            images = jitter(jitter_key, images, recipe.jitter)
        if recipe.errors is not None:
            for index, layer in enumerate(mesh_layers(model)):
                key = jax.random.fold_in(chip_key, index)
                layer.chip = recipe.errors.sample(key, layer.mesh, layer.theta.dtype)
        return optax.softmax_cross_entropy_with_integer_labels(model(images), labels).mean()

    def step(state: Any, inputs: tuple[Array, Array]) -> tuple[Any, Array]:
        parameters, moments = state
        value, gradient = jax.value_and_grad(loss)(parameters, *inputs)
        updates, moments = optimiser(recipe).update(optax.tree.conj(gradient), moments)
        return (optax.apply_updates(parameters, updates), moments), value

    return lax.scan(step, state, (batches, jax.random.split(key, len(batches))))
