"""The training loop: epochs, validation, progress and checkpoints."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from flax import nnx
from tqdm.auto import tqdm

import jaxmesh as jm
from jaxmesh._support import checks
from jaxmesh._support.atomic import PathLike
from jaxmesh._support.digest import digest
from jaxmesh._support.public import public

from ._checkpoint import START, Checkpoint
from ._data import Source, as_data
from ._data.dataset import stratified
from ._evaluate import check_labels, fraction_right
from ._layer import mesh_layers
from ._model import ONN, Provenance
from ._step import Recipe, optimiser, run_steps
from ._storage import variables


@public("onn")
class Training(NamedTuple):
    """The trained model, and the `loss` and `validation` accuracy after each `epoch`."""

    model: Any
    history: xr.Dataset

    def __repr__(self) -> str:
        last = self.history.isel(epoch=-1)
        figures = ", ".join(f"{name}={float(last[name]):.4f}" for name in last.data_vars)
        return f"Training({type(self.model).__name__}, epochs={int(last.epoch)}, {figures})"


@public("onn")
def train(
    model: nnx.Module,
    data: Source,
    *,
    epochs: int = 40,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    jitter: float = 1.0,
    validation: float = 0.1,
    errors: jm.ErrorModel | None = None,
    frozen: str | Iterable[str] = (),
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Training:
    """Minimise the cross-entropy by Adam, with cosine decay. The model passed in is left as it is.

    Args:
        model: An `ONN`, or any NNX module that takes images to logits, contains `MeshLayer`s, and
            keeps no running state.
        data: A `Data`, anything that `load_data` takes, or a pair `(images, labels)`. Its test
            split is never looked at.
        epochs: Passes over the training images.
        batch_size: Images in a step. The default is 256, or `2 n` if that is more.
        learning_rate: The rate at the start. The default is `1.28 / n`, and at most 0.02.
        jitter: Move each edge of each training image at random, by up to this many pixels.
        validation: The fraction of each class of the training images that is held out.
        errors: Train on chips drawn afresh from this process at each step, without correction.
        frozen: Parameters or modules to leave alone, such as `"layers.0"` or `"layers.1.phi"`.
        seed: Fixes the order of the images, the jitter and the chips.
        checkpoint: A file that is written after each epoch. If it exists, the run resumes from
            it, and ends exactly where an uninterrupted one would.
        progress: Show a progress bar.
    """
    n = max(layer.mesh.n for layer in mesh_layers(model))
    batch_size = max(256, 2 * n) if batch_size is None else batch_size
    learning_rate = min(0.02, 1.28 / n) if learning_rate is None else learning_rate
    settings: dict[str, Any] = {
        "epochs": checks.integer("epochs", epochs),
        "batch_size": checks.integer("batch_size", batch_size),
        "learning_rate": _number("learning_rate", learning_rate, positive=True),
        "jitter": _number("jitter", jitter),
        "validation": _number("validation", validation, below=1),
        "errors": _check_errors(model, errors),
        "frozen": sorted([frozen] if isinstance(frozen, str) else frozen),
        "seed": checks.seed(seed),
    }
    graph, parameters, *rest = nnx.split(model, _trainable(model, settings["frozen"]), ...)
    data = as_data(data, "train")
    check_labels(model, data.need("train"))
    learning, held_out = stratified(data.need("train"), validation)
    if (count := len(learning.labels)) == 0:
        raise ValueError(f"validation = {validation} leaves no images to train on")
    shape = max(1, count // batch_size), min(batch_size, count)
    recipe = Recipe(
        learning_rate=jnp.float32(learning_rate),
        steps=jnp.float32(epochs * shape[0]),
        jitter=jnp.float32(jitter) if jitter else None,
        errors=errors,
    )

    identity = {"data": digest(data.train), START: digest(nnx.state(model))}
    store = Checkpoint(checkpoint, settings | identity | {"network": _shape_of(model)})
    state, log = store.resume((parameters, optimiser(recipe).init(parameters)))
    arrays = jax.device_put(tuple(learning))
    with tqdm(
        total=epochs, initial=len(log), unit=" epochs", disable=not progress, leave=False
    ) as bar:
        for epoch in range(len(log), epochs):
            order_key, key = jax.random.split(jax.random.fold_in(jax.random.key(seed), epoch))
            batches = jax.random.permutation(order_key, count)[: np.prod(shape)].reshape(shape)
            state, losses = run_steps(graph, rest, state, recipe, arrays, batches, key)
            log.append({"loss": float(losses.mean())})
            if not np.isfinite(log[-1]["loss"]):
                raise ValueError(
                    f"the loss is not finite in epoch {epoch + 1}: lower learning_rate"
                )
            if len(held_out.labels):
                log[-1]["validation"] = float(fraction_right(graph, (state[0], *rest), held_out))
            store.keep(state, log)
            bar.set_postfix(log[-1], refresh=False)
            bar.update()

    trained = nnx.merge(graph, state[0], *rest, copy=True)
    if isinstance(trained, ONN):
        earlier = {"continues": dict(trained.provenance)} if trained.provenance else {}
        trained.provenance = Provenance(data=data.source, **settings, **earlier)
    columns = {name: ("epoch", [entry[name] for entry in log]) for name in log[0]}
    return Training(trained, xr.Dataset(columns, {"epoch": np.arange(1, epochs + 1)}))


def _number(name: str, value: Any, *, positive: bool = False, below: float = np.inf) -> float:
    checks.scalar(name, value)
    if positive:
        checks.positive(name, value)
    if value >= below:
        raise ValueError(f"{name} must be below {below}, got {value}")
    return float(value)


def _check_errors(model: nnx.Module, errors: Any) -> dict[str, float] | None:
    """The fields of `errors`, for the record."""
    if errors is None:
        return None
    checks.instance("errors", errors, jm.ErrorModel)
    if errors.has("dac_noise", "detector_noise"):
        raise ValueError(
            "errors must not have dac_noise or detector_noise, which arise when a chip is "
            "configured, and training configures none: use phase for random phase errors"
        )
    if any(layer.chip is not None for layer in mesh_layers(model)):
        raise ValueError("errors would replace the chips that the model has: give one or the other")
    return {name: float(value) for name, value in vars(errors).items() if errors.has(name)}


def _trainable(model: nnx.Module, frozen: list[str]) -> Any:
    """An NNX filter for the parameters that are not frozen."""

    def under(prefix: str, name: str) -> bool:
        return f"{name}.".startswith(f"{prefix}.")

    names = [name for name, variable in variables(model).items() if isinstance(variable, nnx.Param)]
    for prefix in frozen:
        if not any(under(prefix, name) for name in names):
            raise ValueError(
                f"frozen names no parameter in {prefix!r}: there are {', '.join(names)}"
            )
    free = {name for name in names if not any(under(prefix, name) for prefix in frozen)}
    if not free:
        raise ValueError("frozen leaves no parameter to train")
    return lambda path, _: ".".join(map(str, path)) in free


def _shape_of(model: nnx.Module) -> str:
    """What tells apart two models that start from the same parameters."""
    return repr(model) if isinstance(model, ONN) else type(model).__name__
