"""Saving and loading models."""

from importlib import resources
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import nnx

import jaxmesh as jm
from jaxmesh._support import checks
from jaxmesh._support.archive import Format, from_arrays, to_arrays
from jaxmesh._support.atomic import PathLike
from jaxmesh._support.public import public

from ._activation import ElectroOptic
from ._model import ONN, Provenance

SHIPPED = ("n64", "n256")

_FORMAT = Format("onn-model", 1, "a model saved by onn")


@public("onn")
def save(path: PathLike, model: ONN) -> None:
    """Write an `ONN` to an `.npz` file, atomically. For your own modules, use Flax's tools."""
    checks.instance("model", model, ONN)
    mesh, arrays = model.layers[0].mesh, {k: v[...] for k, v in variables(model).items()}
    if type(model) is not ONN or any(layer.mesh != mesh for layer in model.layers):
        raise ValueError("model must be a plain ONN whose meshes share one layout")
    for index, layer in enumerate(model.layers):
        if layer.chip is not None:
            arrays |= to_arrays(layer.chip, f"chips.{index}.")
    shape = {"n": mesh.n, "depth": len(model.layers), "mesh": mesh.kind, "screen": mesh.screen}
    shape |= {"power": model.fourier.power, "classes": model.readout.classes}
    trainable = [isinstance(activation.g, nnx.Param) for activation in model.activations]
    header = {"model": shape, "trainable": trainable, "provenance": model.provenance}
    _FORMAT.write(path, header, arrays)


@public("onn")
def load(name_or_path: PathLike) -> ONN:
    """A model from a file, or one of the two that ship: `"n64"` and `"n256"`, trained on MNIST.

    >>> import onn
    >>> onn.load("n64").n
    64
    """
    if name_or_path in SHIPPED:
        with resources.as_file(resources.files("onn") / "models" / f"{name_or_path}.npz") as path:
            return load(path)
    if not Path(name_or_path).exists():
        raise FileNotFoundError(
            f"there is no file {name_or_path}, and the shipped models are {' and '.join(SHIPPED)}"
        )
    with _FORMAT.read(name_or_path) as (header, arrays):
        depth = checks.integer("depth", header["model"]["depth"], 1, len(arrays))
        chips = [from_arrays(jm.Chip, arrays, f"chips.{index}.") for index in range(depth)]
        model = nnx.eval_shape(lambda: ONN(**header["model"], chips=chips))
        for layer, chip in zip(model.layers, chips, strict=True):
            layer.chip = chip
        model.activations = nnx.List([ElectroOptic(trainable=flag) for flag in header["trainable"]])
        for name, variable in variables(model).items():
            variable.set_value(jnp.asarray(checked(name, arrays[name], variable.shape)))
        model.provenance = Provenance(header["provenance"])
    return model


def variables(model: nnx.Module) -> dict[str, Any]:
    """Each variable of a model by its dotted path, such as `layers.0.theta`."""
    found = ((path, v) for path, v in nnx.iter_graph(model) if isinstance(v, nnx.Variable))
    return {".".join(map(str, path)): variable for path, variable in found}


def checked(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if checks.numeric(name, array).shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    checks.finite(name, array)
    return array
