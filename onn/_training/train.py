"""The training loop: epochs, validation, progress and checkpoints."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import xarray as xr
from flax import nnx
from jax import Array

import jaxmesh as jm
from jaxmesh._support import checks
from jaxmesh._support.atomic import PathLike
from jaxmesh._support.digest import digest
from jaxmesh._support.optimisers import result_of
from jaxmesh._support.progress import progress_bar
from jaxmesh._support.public import public, public_class

from .._data import Source, as_data
from .._data.dataset import Split
from .._network.activation import ElectroOptic
from .._network.model import ONN, Provenance
from .._network.probe import modules
from .._network.task import Task
from .._storage.structure import function_name
from . import defaults, fingerprints
from .adapt import adapt
from .checkpoint import START, Checkpoint, first_version
from .diagnosis import Diagnosis
from .score import measure, output_shape
from .step import RUNNING, Loss, Objective, Recipe, optimiser, run_steps, straightening

_FEWEST_TO_JUDGE = 10  # rows of validation


@public_class
class Training(NamedTuple):
    """The trained model, and the `loss` and `validation` accuracy or R^2 after each `epoch`.

    From `tune`, the history is against `readings`.
    """

    model: Any
    history: xr.Dataset

    def __repr__(self) -> str:
        (axis,) = self.history.dims
        last, counted = self.history.isel({axis: -1}), "epochs" if axis == "epoch" else axis
        figures = ", ".join(f"{name}={float(last[name]):.4f}" for name in last.data_vars)
        return f"Training({type(self.model).__name__}, {counted}={int(last[axis])}, {figures})"


@public("onn")
def train(
    model: nnx.Module,
    data: Source,
    *,
    epochs: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    jitter: float | None = None,
    validation: float = 0.1,
    errors: jm.ErrorModel | None = None,
    frozen: str | Iterable[str] = (),
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    task: str | None = None,
    loss: Loss | None = None,
    optimizer: optax.GradientTransformation | optax.MultiSteps | None = None,
) -> Training:
    """Minimise a loss, by default by Adam with cosine decay. The model passed in is left as it is.

    You get a warning before the first step if the network's light dies on the way, and after a
    hundred steps if the loss has not moved.

    Args:
        model: An `ONN`, or any NNX module that takes a batch of inputs to logits or to values.
        data: A `Data`, anything that `load_data` takes, or a pair `(inputs, labels)`. Its test
            split is never looked at.
        epochs: Passes over the training split. The default is 40, and for rows of features at
            least enough for 2,000 steps. By default a regression that is not straightened, as under
            `loss`, is then cut back to the epoch that did best on validation.
        batch_size: Inputs in a step. The default is 256, or `2 n` if that is more. For rows it is
            at most a sixteenth of them, or 32.
        learning_rate: The rate at the start. The default is `1.28 / n` and at most 0.02, or 0.003
            for a model with no mesh.
        jitter: Move each edge of each training image at random, by up to this many pixels. The
            default is 1/28 of the image, and none if it is under 8 pixels across.
        validation: The fraction of each class of the training split that is held out.
        errors: Train on chips drawn afresh from this process at each step, without correction. If
            the model has chips, each draw is added to theirs, as a drift would be. The loss that
            all paths of a mesh share is made up, as in `on_chips`.
        frozen: Parameters or modules to leave alone, such as `"layers.0"` or `"layers.1.phi"`.
        seed: Fixes the order of the inputs, the jitter and the chips.
        checkpoint: A file that is written after each epoch. If it exists, the run resumes from
            it, and ends exactly where an uninterrupted one would.
        progress: Show a progress bar.
        task: `"classification"` or `"regression"`. By default strings and whole numbers are
            classes, and other numbers are values.
        loss: A JAX function of `(outputs, labels)` for a batch, whose mean is minimised. It gets
            each class as the index of its output. The default is the cross-entropy, or for
            regression the squared error over the variance of the targets. An `ONN` for rows is
            then also straightened, by a penalty on bends that gain no more than noise would.
        optimizer: Any Optax optimiser, with its own rate and schedule, in place of Adam. From
            `schedule_free` you get the averaged weights, and from `lookahead` the slow ones.
    """
    checks.instance("model", model, nnx.Module)
    if loss is not None and not callable(loss):
        raise TypeError(
            f"loss must be a function of (outputs, labels), got {checks.brief(loss)}. For the "
            "squared error, pass task='regression'"
        )
    model, known = nnx.clone(model), Task.of(model)
    data = as_data(data, "train", known.label, known.columns, known.held_out)
    validation = defaults.number("validation", validation, below=1)
    began = first_version(checkpoint)
    table = isinstance(model, ONN) and hasattr(model, "vector") and began >= 3
    aim, learning, held_out = adapt(model, data, task, validation, table)
    if began == 1:
        jitter = _as_it_began(model, jitter)
    settings = defaults.schedule(
        model, learning, epochs=epochs, batch_size=batch_size, learning_rate=learning_rate
    )
    settings |= {
        "jitter": defaults.jitter_pixels(jitter, learning.images),
        "validation": validation,
        "errors": defaults.error_fields(model, errors),
        "frozen": sorted([frozen] if isinstance(frozen, str) else frozen),
        "seed": checks.seed(seed),
    }
    if optimizer is not None:
        defaults.check_optimizer(optimizer, model, settings["frozen"], learning_rate)
    cut_back = aim.regression and not (epochs or loss) and len(held_out.labels) >= _FEWEST_TO_JUDGE
    straighten = aim.regression and table and not loss
    own = {
        "task": "regression" if aim.regression else None,
        "loss": loss and function_name(loss),
        "straighten": straighten or None,
        "cut_back": (cut_back and not straighten) or None,
        "optimizer": optimizer and fingerprints.of_optimizer(optimizer, model, settings["frozen"]),
    }
    settings |= {name: value for name, value in own.items() if value}
    settings |= {"learning_rate": None} if optimizer else {}
    objective = Objective(Task(aim.regression, aim.names, ports=aim.ports), loss, optimizer)
    identity = {
        "data": digest(data.train),
        START: digest(nnx.state(model)),
        "network": repr(model) if isinstance(model, ONN) else type(model).__name__,
        "loss at a fixed point": loss and fingerprints.of_loss(objective, model, learning),
    }
    with Checkpoint(
        checkpoint, own | settings | identity, nnx.state(model, nnx.Param)
    ).open() as store:
        trained, log = _run(model, objective, learning, held_out, settings, errors, store, progress)

    if isinstance(trained, ONN):
        earlier = {"continues": dict(trained.provenance)} if trained.provenance else {}
        trained.provenance = Provenance(data=data.source, **settings, **earlier)
        trained._defaults = ()
    columns = {name: ("epoch", [entry[name] for entry in log]) for name in log[0]}
    return Training(trained, xr.Dataset(columns, {"epoch": np.arange(1, len(log) + 1)}))


def _run(
    model: nnx.Module,
    objective: Objective,
    learning: Split,
    held_out: Split,
    settings: dict[str, Any],
    errors: jm.ErrorModel | None,
    store: Checkpoint,
    progress: bool,
) -> tuple[Any, list[dict[str, float]]]:
    epochs, count, rate = settings["epochs"], len(learning.labels), settings["learning_rate"]
    free = defaults.trainable(model, settings["frozen"])
    graph, *parts = nnx.split(model, free, RUNNING, ...)
    start, running, rest = parts
    shape = max(1, count // settings["batch_size"]), min(settings["batch_size"], count)
    pixels = np.broadcast_to(settings["jitter"], 2)
    like = output_shape(model, learning.images)
    recipe = Recipe(
        learning_rate=jnp.float32(rate or 0),
        steps=jnp.float32(epochs * shape[0]),
        jitter=jnp.float32(pixels) if pixels.any() else None,
        errors=errors,
        unit=objective.unit(like, learning.labels),
        straightening=straightening(learning.images) if "straighten" in settings else None,
    )

    def current() -> Any:
        return nnx.merge(graph, result_of(*state[:2]), state[2], rest, copy=True)

    def best_epoch() -> int:
        return int(np.nan_to_num([entry["validation"] for entry in log], nan=-np.inf).argmax())

    state = start, optimiser(recipe, objective.optimizer).init(start), running
    (state, best), log = store.resume((state, state if "cut_back" in settings else None))
    diagnosis = Diagnosis(current(), objective, learning, rate)
    arrays, held_out = jax.device_put((tuple(learning), held_out))
    root = jax.random.key(settings["seed"])
    with progress_bar(progress, total=epochs, initial=len(log), unit=" epochs") as bar:
        for epoch in range(len(log), epochs):
            batches, key = _shuffled(root, epoch, count, shape)
            state, losses = run_steps(graph, objective, rest, state, recipe, arrays, batches, key)
            log.append({"loss": float(losses.mean())})
            diagnosis.after_epoch(
                epoch, np.asarray(losses), epoch + 1 == epochs, start, state[0], current
            )
            if len(held_out.labels):
                merged = nnx.merge_state(result_of(*state[:2]), state[2], rest)
                log[-1]["validation"] = float(measure(graph, merged, objective.task, held_out))
            if best is not None and best_epoch() == epoch:
                best = state
            store.keep((state, best), log)
            bar.set_postfix(log[-1], refresh=False)
            bar.update()
    if best is not None:
        state, log = best, log[: best_epoch() + 1]
    return current(), log


@functools.partial(jax.jit, static_argnums=(2, 3))
def _shuffled(root: Array, epoch: int, count: int, shape: tuple[int, int]) -> tuple[Array, Array]:
    """An epoch's batches of indices, and the key of its steps."""
    order_key, key = jax.random.split(jax.random.fold_in(root, epoch))
    return jax.random.permutation(order_key, count)[: shape[0] * shape[1]].reshape(shape), key


def _as_it_began(model: nnx.Module, jitter: float | None) -> float:
    """Restore the defaults that a checkpoint of version 1 was made with. Returns the jitter."""
    if isinstance(model, ONN) and "activation" in model._defaults and len(model.layers) > 2:
        for activation in modules(model, ElectroOptic):
            activation.phi[...] = jnp.asarray(np.float32(np.pi), activation.phi.dtype)
    return 1.0 if jitter is None else jitter
