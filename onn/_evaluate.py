"""Accuracy, on ideal meshes and on programmed chips."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import xarray as xr
from flax import nnx
from jax import Array, lax

import jaxmesh as jm
from jaxmesh._support.atomic import PathLike
from jaxmesh._support.numerics import in_precision
from jaxmesh._support.public import public
from jaxmesh.methods import Method, Uncorrected

from ._data import Source, as_data
from ._data.dataset import Data, Split
from ._layer import MeshLayer, mesh_layers

_IMAGES_AT_ONCE = 2500


@public("onn")
def accuracy(model: nnx.Module, data: Source) -> float:
    """The fraction of the test images that a model classifies rightly, as it stands."""
    graph, *states = nnx.split(model)
    return float(fraction_right(graph, tuple(states), _test_split(model, as_data(data, "test"))[0]))


@public("onn")
def evaluate(
    model: nnx.Module,
    data: Source,
    errors: jm.ErrorModel | None = None,
    *,
    methods: str | Method | Iterable[str | Method] | Mapping[str, str | Method] = (
        "uncorrected",
        "nulling",
    ),
    draws: int = 20,
    seed: int = 0,
    precision: str | None = None,
    memory: float = 2e9,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **fields: Any,
) -> xr.Dataset:
    """Program each mesh of a model onto its own random chip, and measure the accuracy.

    `"uncorrected"` writes the trained phases as they are. Every other method aims at each layer's
    matrix. Detector noise affects the programming, and the images are then read without noise.

    Args:
        model: An `ONN`, or any NNX module that takes images to logits and contains `MeshLayer`s.
        data: A `Data`, anything that `load_data` takes, or a pair `(images, labels)`.
        errors: The fabrication process, if `fields` does not describe all of it.
        **fields: Fields of `ErrorModel`. One given as a list becomes a dimension. The remaining
            arguments are those of `jaxmesh.sweep`.

    Returns:
        For each `method` and `draw`, the `accuracy`, the RMS matrix `error` of the meshes, and
        whether any of them `failed`. Also `accuracy_mean` and `accuracy_std` over the draws, and
        the `ideal` accuracy of the model as it stands. The attribute `note` describes the images.
    """
    n = max(layer.mesh.n for layer in mesh_layers(model))
    split, note = _test_split(model, as_data(data, "test"))
    with in_precision(precision):
        graph, state = nnx.split(model)
        result = jm.study(
            _trial,
            _Subject(graph, state, jax.device_put(split)),
            n=[n],
            errors=errors,
            methods=methods,
            draws=draws,
            seed=seed,
            memory=memory,
            out=out,
            overwrite=overwrite,
            progress=progress,
            identity={"model": state, "data": split, "note": note},
            constants={"ideal": float(fraction_right(graph, (state,), split))},
            **fields,
        )
    result = result.squeeze("n").assign_attrs(note=note)
    spread = result.accuracy.std("draw")
    return result.assign(accuracy_mean=result.accuracy.mean("draw"), accuracy_std=spread)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Subject:
    graph: Any = dataclasses.field(metadata={"static": True})
    state: Any
    split: Split


@dataclasses.dataclass(frozen=True, eq=False)
class _AsTrained(Method):
    phases: jm.Phases

    def simulate(self, mesh: jm.Mesh, target: Array, chip: jm.Chip, key: Any) -> jm.Phases:
        return self.phases


@jax.jit
def _trial(
    key: Array, subject: _Subject, /, n: int, method: Method, errors: jm.ErrorModel
) -> dict[str, Array]:
    """One set of chips. `n` only labels the result, and tells `study` how large a draw is."""
    model = nnx.merge(subject.graph, subject.state, copy=True)
    results = [
        _program(layer, method, errors, jax.random.fold_in(key, index))
        for index, layer in enumerate(mesh_layers(model))
    ]
    graph, state = nnx.split(model)
    return {
        "accuracy": fraction_right(graph, (state,), subject.split),
        "error": jnp.sqrt(jnp.mean(jnp.array([result.error for result in results]) ** 2)),
        "failed": jnp.array([result.failed for result in results]).any(),
    }


def _program(layer: MeshLayer, method: Method, errors: jm.ErrorModel, key: Array) -> jm.Result:
    """Move a layer onto a new chip."""
    phases = jax.tree.map(lambda x: x.astype(float), layer.phases)
    target = jm.transfer_matrix(layer.mesh, phases, layer.chip)
    if layer.chip is not None and layer.chip.has("loss"):
        target = jm.nearest_unitary(target)
    chip_key, method_key = jax.random.split(key)
    layer.chip = errors.sample(chip_key, layer.mesh)
    method = _AsTrained(phases) if isinstance(method, Uncorrected) else method
    result = jm.configure(layer.mesh, target, layer.chip, method, key=method_key)
    layer.theta, layer.phi, layer.screen = map(nnx.Param, result.phases)
    return result


@functools.partial(jax.jit, static_argnums=0)
def fraction_right(graph: Any, states: tuple, split: Split) -> Array:
    count = len(split.labels)
    batches = -(-count // _IMAGES_AT_ONCE)
    padding = -count % batches
    images = jnp.pad(split.images, ((0, padding), (0, 0), (0, 0)))
    images = images.reshape(batches, -1, *images.shape[1:])
    logits = lax.map(lambda batch: nnx.merge(graph, *states)(batch), images)
    logits = logits.reshape(count + padding, -1)[:count]
    right = (logits.argmax(axis=-1) == split.labels) & jnp.isfinite(logits).all(axis=-1)
    return right.sum() / count


def check_labels(model: nnx.Module, split: Split) -> None:
    classes = nnx.eval_shape(lambda m, x: m(x), model, split.images[:1]).shape[-1]
    if split.labels.max() >= classes:
        raise ValueError(
            f"labels must be below the model's {classes} classes, got {split.labels.max()}"
        )


def _test_split(model: nnx.Module, data: Data) -> tuple[Split, str]:
    """The images to measure on, and a sentence that says what they are."""
    split = data.need("test")
    check_labels(model, split)
    if data.source != "sample":
        return split, f"{len(split.labels):,} test images from {data.source}"
    note = f"{len(split.labels):,} digits held out of the small 5,000-digit MNIST sample"
    record = getattr(model, "provenance", {})
    while record and record.get("data") == "sample":
        record = record.get("continues")
    if record:
        note += ". They are MNIST training digits, and this model was trained on "
        note += f"{record.get('data')}, so this is no test accuracy"
        warnings.warn(note, stacklevel=3)
    return split, note
