"""Accuracy on programmed chips."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from flax import nnx
from jax import Array

import jaxmesh as jm
from jaxmesh._model.process import has_mean_loss
from jaxmesh._optics.disguise import as_standard
from jaxmesh._support import checks
from jaxmesh._support.atomic import PathLike
from jaxmesh._support.notices import warn
from jaxmesh._support.numerics import in_precision
from jaxmesh._support.public import public
from jaxmesh.methods import Method

from .._data import Source
from .._data.dataset import Split
from .._network.layer import MeshLayer, mesh_layers
from .._network.noise import gain_db_of, reseed
from .._network.task import Task
from .._training.score import Exam, measure
from .program import move, set_attenuators

# Their random streams, apart from that of any mesh.
_INFERENCE, _OWN_NOISE, _ATTENUATORS = 2**31 - 1, 2**31 - 2, 2**31 - 3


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
    memory: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    inference_noise: float | Iterable[float] | None = None,
    cell: str | Iterable[str] | None = None,
    **fields: Any,
) -> xr.Dataset:
    """Program each mesh of a model onto its own random chip, and measure the accuracy.

    `"uncorrected"` writes the trained phases as they are. Every other method aims at each layer's
    matrix. `detector_noise` affects that programming, and `inference_noise` the use of the network.
    A model's own random streams give other numbers in each draw.

    Args:
        model: An `ONN`, or any NNX module that contains `MeshLayer`s or `SVDLayer`s.
        data: A `Data`, anything that `load_data` takes, or a pair `(inputs, labels)`.
        errors: The fabrication process, if `fields` does not describe all of it.
        inference_noise: Complex Gaussian noise on each field that a read-out detects, as an RMS
            fraction of the input amplitude, new for each input. In a model with no read-out, each
            `SVDLayer` detects its outputs. A list becomes a dimension.
        cell: Program chips of this cell, in its default layout, in place of the model's own.
            `"uncorrected"` then writes the phases with which ideal ones give the layers' matrices.
            A list becomes a dimension.
        **fields: Fields of `ErrorModel`. One given as a list becomes a dimension. The remaining
            arguments are those of `jaxmesh.sweep`.

    Returns:
        For each `method` and `draw`, the `accuracy`, the RMS matrix `error` of the meshes, and
        whether any of them `failed`. Also `accuracy_mean` and `accuracy_std` over the draws, and
        the `ideal` accuracy of the model as it stands. The attribute `note` describes the data.
        With `loss_db` or `heater_loss`, the loss that all paths of a mesh share is made up, as in
        `on_chips`. `gain_db` is its sum over the model, and `error` leaves it out.
        For regression, `r2` stands in place of `accuracy`.
    """
    n = max(layer.mesh.n for layer in mesh_layers(model))
    task, split, note = exam = Exam.set(model, data)
    if inference_noise is not None:
        fields["inference_noise"] = _strengths(inference_noise)
    if cell is not None:
        names = [jm.clements(1, cell=x).cell for x in ([cell] if isinstance(cell, str) else cell)]
        fields["cell"] = cell if isinstance(cell, str) else names
    with in_precision(precision), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "loss_db dims every path")  # here that is made up
        if inference_noise is not None:  # that is worth a study on ideal chips too
            warnings.filterwarnings("ignore", "no errors are given")
        graph, state = nnx.split(model)
        result = jm.study(
            _trial,
            _Subject(graph, task, state, jax.device_put(split)),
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
            constants={"ideal": exam.mark(nnx.clone(model))},
            **fields,
        )
    if "uncorrected" in result.method and any(x.chip is not None for x in mesh_layers(model)):
        warn(
            "the new chips replace those that the model has, and 'uncorrected' writes phases that "
            "were meant for those. To undo that, first call onn.on_chips with None for each chip"
        )
    result = result.squeeze("n").assign_attrs(note=note)
    name = task.metric
    mean, spread = result[name].mean("draw"), result[name].std("draw")
    return result.assign({f"{name}_mean": mean, f"{name}_std": spread})


def _strengths(given: Any) -> float | list[float]:
    for value in np.ravel(np.asarray(given, object)):
        if isinstance(value, bool):
            raise TypeError("inference_noise must be a strength, such as 0.01, got a boolean")
        checks.scalar("inference_noise", value)
    return np.asarray(given, float).tolist()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Subject:
    graph: Any = dataclasses.field(metadata={"static": True})
    task: Task = dataclasses.field(metadata={"static": True})
    state: Any
    split: Split


@jax.jit(static_argnames="cell")
def _trial(
    key: Array,
    subject: _Subject,
    /,
    n: int,
    method: Method,
    errors: jm.ErrorModel,
    inference_noise: Array | None = None,
    cell: str | None = None,
) -> dict[str, Array]:
    """One set of chips. `n` only labels the result, and tells `study` how large a draw is."""
    model = nnx.merge(subject.graph, subject.state, copy=True)
    layers = mesh_layers(model)
    results = [
        _on_new_chip(layer, cell, method, errors, jax.random.fold_in(key, index))
        for index, layer in enumerate(layers)
    ]
    set_attenuators(model, method, jax.random.fold_in(key, _ATTENUATORS))
    reseed(model, jax.random.fold_in(key, _OWN_NOISE))
    noise_key = jax.random.fold_in(key, _INFERENCE)
    noise = None if inference_noise is None else (noise_key, inference_noise)
    outcomes = {
        subject.task.metric: measure(*nnx.split(model), subject.task, subject.split, noise),
        "error": jnp.sqrt(jnp.mean(jnp.array([result.error for result in results]) ** 2)),
        "failed": jnp.array([result.failed for result in results]).any(),
    }
    if has_mean_loss(errors) and any(layer.gain_db is not None for layer in layers):
        outcomes["gain_db"] = jnp.asarray(gain_db_of(model))
    return outcomes


def _on_new_chip(
    layer: MeshLayer, cell: str | None, method: Method, errors: jm.ErrorModel, key: Array
) -> jm.Result:
    mesh = None
    if cell not in (None, layer.mesh.cell):
        kind = as_standard(layer.mesh, "a change of cell").standard.kind
        mesh = jm.Mesh(kind, layer.mesh.n, cell=str(cell))
    chip_key, method_key = jax.random.split(key)
    chip = errors.sample(chip_key, mesh or layer.mesh)
    return move(layer, chip, method, method_key, has_mean_loss(errors), mesh)
