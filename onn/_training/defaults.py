"""The settings of a run that are left to the library, and the checks of those that are not."""

from typing import Any

import jax
import numpy as np
from flax import nnx

from jaxmesh._model.heaters import HEATERS
from jaxmesh._model.process import check_repeatable, checked_process, describe_process
from jaxmesh._support import checks
from jaxmesh._support.optimisers import check_step, checked_optimizer, keeps_two_copies

from .._data.dataset import Split
from .._network.layer import MeshLayer, mesh_layers
from .._network.probe import modules
from .._storage.contents import variables

_DIGIT = 28  # pixels across an MNIST digit, which may move by one
_SMALLEST_IMAGE = 8
_EPOCHS = 40
_STEPS = 2000  # the least that a table gets


def schedule(model: nnx.Module, split: Split, **given: Any) -> dict[str, Any]:
    """`epochs`, `batch_size` and `learning_rate`, each as given or else by default."""
    n = max((layer.mesh.n for layer in modules(model, MeshLayer)), default=0)
    count, rows = len(split.labels), _are_rows(split.images)
    epochs, size, rate = given["epochs"], given["batch_size"], given["learning_rate"]
    if size is None:
        size = min(max(256, 2 * n), max(32, count // 16)) if rows else max(256, 2 * n)
    size = checks.integer("batch_size", size)
    if epochs is None:
        epochs = max(_EPOCHS, -(-_STEPS // max(1, count // size))) if rows else _EPOCHS
    if rate is None:
        rate = min(0.02, 1.28 / n) if n else 0.003
    return {
        "epochs": checks.integer("epochs", epochs),
        "batch_size": size,
        "learning_rate": number("learning_rate", rate, positive=True),
    }


def check_optimizer(optimizer: Any, model: nnx.Module, frozen: list[str], rate: Any) -> None:
    """Refuse an optimiser of the user's that cannot train this model."""
    driven, start = checked_optimizer(optimizer), nnx.state(model, trainable(model, frozen))
    if rate is not None:
        raise ValueError("an optimizer has a rate of its own: give it learning_rate, and not train")
    check_step(driven, start)
    heated = any(layer.chip and layer.chip.has(*HEATERS) for layer in modules(model, MeshLayer))
    if heated and keeps_two_copies(jax.eval_shape(driven.init, start)):
        raise ValueError(
            "this optimizer keeps a second copy of the phases, which cannot follow a real heater "
            "that goes round by a turn: on these chips use one that does not, such as optax.adam"
        )


def _are_rows(inputs: np.ndarray) -> bool:
    """Whether inputs are rows of features, perhaps folded into a shape too small for a picture."""
    return inputs.ndim == 2 or min(inputs.shape[1:3]) < _SMALLEST_IMAGE


def jitter_pixels(given: float | None, inputs: np.ndarray) -> float | list[float]:
    """How far the edges of an image may move: one number, or one for each axis."""
    images = inputs.ndim == 3 and inputs.dtype.kind != "c"
    if given is None:
        if not images or _are_rows(inputs):
            return 0.0
        rows, columns = (size / _DIGIT for size in inputs.shape[1:])
        return rows if rows == columns else [rows, columns]
    if number("jitter", given) and not images:
        raise ValueError(
            "jitter moves real images of shape (b, height, width), and the inputs are "
            f"{inputs.dtype} of shape {inputs.shape}: leave it out"
        )
    return float(given)


def number(name: str, value: Any, *, positive: bool = False, below: float = np.inf) -> float:
    checks.scalar(name, value)
    if positive:
        checks.positive(name, value)
    if value >= below:
        raise ValueError(f"{name} must be below {below}, got {value}")
    return float(value)


def error_fields(model: nnx.Module, errors: Any) -> dict[str, Any] | None:
    """The fields of `errors`, for the record."""
    if errors is None:
        return None
    if checked_process(errors).has("dac_noise", "detector_noise"):
        raise ValueError(
            "errors must not have dac_noise or detector_noise, which arise when a chip is "
            "configured, and training configures none: use phase for random phase errors"
        )
    check_repeatable(errors, mesh_layers(model)[0].mesh)
    fields = {name: float(value) for name, value in vars(errors).items() if errors.has(name)}
    return fields | describe_process(errors)


def trainable(model: nnx.Module, frozen: list[str]) -> Any:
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
        raise ValueError(f"{'frozen leaves' if frozen else 'the model has'} no parameter to train")
    return lambda path, _: ".".join(map(str, path)) in free
