"""The compiled part of training."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jax import Array, lax
from jax.typing import ArrayLike

import jaxmesh as jm
from jaxmesh._model.heaters import moved_within_range
from jaxmesh._model.merit import size_of
from jaxmesh._model.process import disturbed, has_mean_loss, sample_as
from jaxmesh._support.numerics import abs2, norm
from jaxmesh._support.optimisers import checked_optimizer, update

from .._network.layer import MeshLayer, mesh_layers
from .._network.probe import modules
from .._network.svd import SVDLayer
from .._network.task import Task, spread
from .augment import jitter

Loss = Callable[[Array, Array], Array]

# What a call of a module may change: batch statistics, and the counter of dropout's random stream.
RUNNING = (nnx.BatchStat, nnx.RngCount)


class Recipe(NamedTuple):
    """What shapes a step. The numbers are traced, so trying others does not recompile."""

    learning_rate: Array
    steps: Array
    jitter: Array | None
    errors: jm.ErrorModel | None
    unit: ArrayLike = 1.0  # see Objective.unit
    straightening: tuple[Array, Array] | None = None  # a weight, and each feature's spread


class Objective(NamedTuple):
    """The static part of a run: its task, and the user's own loss and optimiser, if any."""

    task: Task = Task()
    own: Loss | None = None
    optimizer: Any = None

    def __call__(self, outputs: Array, labels: Array, unit: ArrayLike = 1.0) -> Array:
        if self.task.regression:
            outputs = outputs.reshape(labels.shape)
        else:
            outputs = self.task.scores(outputs)
        if self.own is not None:
            losses = jnp.asarray(self.own(outputs, labels))
            if losses.dtype.kind != "f":
                raise ValueError(f"loss must return real floats, got {losses.dtype}")
            return losses.mean()
        if self.task.regression:
            return abs2((outputs - labels) / unit).mean()
        return optax.softmax_cross_entropy_with_integer_labels(outputs, labels).mean()

    def unit(self, like: jax.ShapeDtypeStruct, labels: np.ndarray) -> ArrayLike:
        """The spread of each target of a regression, or what guessing gets of the user's loss.

        Adam takes a gradient far below 1e-8 for none, and a loss in square metres may have one.
        """
        if self.own is None:
            return spread(labels) if self.task.regression else 1.0
        labels = labels[:: max(1, len(labels) // 256)]
        guess = labels.mean(axis=0).reshape(like.shape[1:]) if self.task.regression else 1
        outputs = np.broadcast_to(guess, (len(labels), *like.shape[1:])).astype(like.dtype)
        size = abs(float(jax.jit(self.__call__)(outputs, labels)))
        return size if 0 < size < np.inf else 1.0


def straightening(rows: np.ndarray) -> tuple[Array, Array]:
    """What keeps a regression on few rows from fitting their noise.

    The loss becomes the RMS error, plus `sqrt(d / rows)` times the RMS second difference of the
    network over a step of the features' own spread. Both are roots, so a bend stays only if it
    gains more than noise of that size would, and the size need not be known: this is the
    square-root lasso of Belloni, Chernozhukov and Wang, with one group.
    """
    dtype = jnp.result_type(rows, np.float32(0))
    return jnp.float32((rows.shape[1] / len(rows)) ** 0.5), jnp.asarray(rows.std(axis=0), dtype)


def optimiser(recipe: Recipe, own: Any = None) -> optax.GradientTransformationExtraArgs:
    def cosine(count: Any) -> Array:
        return recipe.learning_rate * optax.cosine_decay_schedule(1.0, 1)(count / recipe.steps)

    return checked_optimizer(own) if own else optax.with_extra_args_support(optax.adam(cosine))


def _draw_chips(model: nnx.Module, errors: jm.ErrorModel, key: Array) -> None:
    """Put a model on uncorrected chips, or add a draw to those that it has. Loss is made up."""
    for index, layer in enumerate(mesh_layers(model)):
        draw = jax.random.fold_in(key, index), layer.mesh, layer.theta.dtype
        made_up = has_mean_loss(errors)
        brightness = size_of(layer.matrix()) if made_up else 1
        if layer.chip is None:
            layer.chip = sample_as(errors, *draw)
        else:
            layer.chip = disturbed(layer.chip, errors, *draw)
        if made_up:
            layer._make_up(brightness)
    for each in modules(model, SVDLayer):
        if each.attenuator_trims is None:
            each.attenuator_trims = jnp.zeros((each.attenuators.size, 4), each.attenuators.dtype)


@functools.partial(jax.jit, static_argnums=(0, 1))
def run_steps(
    graph: Any,
    objective: Objective,
    rest: Any,
    state: Any,
    recipe: Recipe,
    data: tuple[Array, Array],
    batches: Array,
    key: Array,
) -> tuple[Any, Array]:
    """One step for each row of `batches`, which index `data`. Returns the state and the losses.

    The state holds the parameters, the optimiser's moments, and the variables that are `RUNNING`.
    """

    def loss(parameters: Any, running: Any, batch: Array, key: Array) -> tuple[Array, Any]:
        model = nnx.merge(graph, parameters, running, rest, copy=True)
        inputs, labels = data[0][batch], data[1][batch]
        jitter_key, chip_key = jax.random.split(key)
        if recipe.jitter is not None:
            inputs = jitter(jitter_key, inputs, recipe.jitter)
        if recipe.errors is not None:
            _draw_chips(model, recipe.errors, chip_key)
        value = objective(outputs := model(inputs), labels, recipe.unit)
        if recipe.straightening is not None:
            weight, spreads = recipe.straightening
            aside = spreads * jax.random.normal(jitter_key, inputs.shape, spreads.dtype)
            bend = model(inputs + aside) + model(inputs - aside) - 2 * outputs
            bend = abs2(bend.reshape(labels.shape) / recipe.unit).mean()
            return norm(value) + weight * norm(bend), (value, nnx.state(model, RUNNING))
        return value, (value, nnx.state(model, RUNNING))

    def in_range(before: Any, after: Any, running: Any) -> Any:
        """The parameters `after` a step, with no real heater beyond an end of its range."""
        old, new = (nnx.merge(graph, each, running, rest, copy=True) for each in (before, after))
        for was, layer in zip(modules(old, MeshLayer), modules(new, MeshLayer), strict=True):
            if layer.chip is not None:
                phases = moved_within_range(layer.chip, was.phases, layer.phases)
                layer.theta[...], layer.phi[...], layer.screen[...] = phases
        free = dict(nnx.to_flat_state(after))
        return nnx.state(new, lambda path, _: path in free)

    def step(state: Any, inputs: tuple[Array, Array]) -> tuple[Any, Array]:
        parameters, moments, before = state
        (whole, (value, after)), gradient = jax.value_and_grad(loss, has_aux=True)(
            parameters, before, *inputs
        )
        # Adam is the same for a loss of any size, short of its epsilon. Other optimisers are not.
        if objective.own is not None and objective.optimizer is None:
            gradient = jax.tree.map(lambda x: (x / recipe.unit).astype(x.dtype), gradient)
        updates, moments = update(
            optimiser(recipe, objective.optimizer),
            lambda trial: loss(trial, before, *inputs)[0],
            (parameters, whole, gradient),
            moments,
        )
        running = jax.tree.map(lambda old, new: new.astype(old.dtype), before, after)
        moved = in_range(parameters, optax.apply_updates(parameters, updates), running)
        return (moved, moments, running), value

    return lax.scan(step, state, (batches, jax.random.split(key, len(batches))))
