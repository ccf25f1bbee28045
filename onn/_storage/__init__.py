"""Saving and loading models."""

from importlib import resources
from pathlib import Path
from typing import Any

from flax import nnx

from jaxmesh._model.layouts import from_record, record_of
from jaxmesh._model.mesh import is_standard
from jaxmesh._support import checks
from jaxmesh._support.archive import Arrays, Format
from jaxmesh._support.atomic import PathLike
from jaxmesh._support.public import public

from .._network.activation import ElectroOptic, ModReLU
from .._network.layer import MeshLayer
from .._network.model import ONN, Provenance
from .._network.probe import modules
from .._network.readout import BalancedReadout, PowerReadout
from .._network.task import Task
from . import contents, structure

SHIPPED = ("n64", "n256", "n64-tuned", "n256-tuned")

_FORMAT = Format("onn-model", 6, "a model saved by onn")
_ACTIVATIONS = {"onn.ElectroOptic": ElectroOptic, "onn.ModReLU": ModReLU}
_RESPONSE = "(response)"  # no attribute can have this name

Header = dict[str, Any]


@public("onn")
def save(path: PathLike, model: nnx.Module) -> None:
    """Write any network to an `.npz` file, atomically: its arrays, and never its code."""
    checks.instance("model", model, nnx.Module)
    arrays, parts = contents.arrays_of(model), structure.describe(model)
    header: Header = {"parts": parts, "task": Task.of(model).record()}
    if isinstance(model, ONN):
        header |= _recipe(model)
    stock = type(model) is ONN and not structure.difference(parts, _rebuild(header, arrays))
    if not stock and (response := structure.response(model)) is not None:
        arrays[_RESPONSE] = response
    usual = all(is_standard(layer.mesh) for layer in modules(model, MeshLayer))
    dimming = any(name.endswith("heater_loss") for name in arrays)
    labelled = {"ports", "floats"} & set(header["task"])
    fitted = any(name in arrays for name, *_ in contents.optional_arrays(model))
    version = 6 if fitted else 5 if labelled else 4 if dimming else 2 if usual else 3
    _FORMAT.write(path, header, arrays, version)


@public("onn")
def load(name_or_path: PathLike, into: nnx.Module | None = None) -> Any:
    """A model from a file, or one that ships for MNIST: `"n64"`, `"n256"`, or their `-tuned`.

    >>> import onn
    >>> onn.load("n64").n
    64

    Args:
        name_or_path: The name of a shipped model, or a file from `save`.
        into: A network built as the saved one was, with any weights. It is needed unless the file
            holds an `ONN` of this library's own parts. It gets the file's arrays and chips, and the
            attributes that are numbers or strings, and is returned. If it does not fit the file,
            it is left as it was.
    """
    if name_or_path in SHIPPED:
        with resources.as_file(resources.files("onn") / "models" / f"{name_or_path}.npz") as path:
            return load(path, into)
    if not Path(name_or_path).exists():
        raise FileNotFoundError(
            f"there is no file {name_or_path}, and the shipped models are "
            f"{', '.join(SHIPPED[:-1])} and {SHIPPED[-1]}"
        )
    if into is not None:
        checks.instance("into", into, nnx.Module)
    with _FORMAT.read(name_or_path) as (header, arrays):
        response = arrays.pop(_RESPONSE, None)
        model = _rebuild(header, arrays) if into is None else nnx.clone(into)
        misfit = _fill(model, header, arrays) if model else f"it is {header['parts']['']['kind']}"
    if misfit and into is None:
        raise ValueError(
            f"{name_or_path} cannot be rebuilt from this library's parts alone, since {misfit}. "
            "Build the network as you did then, and call onn.load(path, into=network)"
        )
    if misfit:
        raise ValueError(f"{name_or_path} does not fit the network given as into, since {misfit}")
    if into is not None:
        _fill(model := into, header, arrays)
    structure.check_response(name_or_path, response, model)
    return model


def _recipe(model: ONN) -> Header:
    """The arguments that build the same `ONN`, or the nearest one of stock parts."""
    mesh = model.layers[0].mesh
    shape: Header = {
        "n": mesh.n,
        "depth": len(model.layers),
        "mesh": mesh.kind,
        "screen": mesh.screen,
    }
    shape |= {"cell": mesh.cell} | ({} if is_standard(mesh) else {"mesh": record_of(mesh)})
    shape["features"] = "vector" if hasattr(model, "vector") else "fourier"
    trainable = [
        bool(nnx.state(each, nnx.Param)) if isinstance(each, nnx.Module) else False
        for each in model.activations
    ]
    return {"model": shape, "trainable": trainable, "provenance": model.provenance}


def _rebuild(header: Header, arrays: Arrays) -> Any:
    """The stock network that is nearest to the file's, with no weights yet, if there is any."""
    if "model" not in header:
        return None
    checks.integer("depth", header["model"]["depth"], 1, len(arrays))
    shape = dict(header["model"])
    if isinstance(shape.get("mesh"), dict):
        shape["mesh"] = from_record(shape["mesh"])
    model = nnx.eval_shape(lambda: ONN(**shape))
    for index, trainable in enumerate(header["trainable"]):
        kind = header.get("parts", {}).get(f"activations.{index}", {}).get("kind")
        model.activations[index] = _ACTIVATIONS.get(kind, ElectroOptic)(trainable=trainable)
    _match_readout(model, header, arrays)
    return model


def _match_readout(model: ONN, header: Header, arrays: Arrays) -> None:
    """Training may have given an `ONN` another read-out than it was built with."""
    kind = header.get("parts", {}).get("readout", {}).get("kind")
    if kind == "onn.BalancedReadout" and type(model.readout) is PowerReadout:
        model.readout = BalancedReadout(*arrays["readout.bias"].shape)


def _fill(model: nnx.Module, header: Header, arrays: Arrays) -> str | None:
    """Make `model` the stored network, or say why it cannot be."""
    if isinstance(model, ONN):
        _match_readout(model, header, arrays)
        model.provenance, model._defaults = Provenance(header.get("provenance", {})), ()
    parts = header["parts"] if header["version"] > 1 else _parts_of_version_1(header, model)
    if misfit := structure.difference(parts, model):
        return misfit
    try:
        contents.fill(model, arrays)
    except contents.MisfitError as error:
        return str(error)
    structure.restore_settings(parts, model)
    Task.parse(header.get("task", {})).attach(model)
    return None


def _parts_of_version_1(header: Header, model: nnx.Module) -> structure.Structure:
    """That version held only an `ONN` for images, and did not say what its activations were."""
    stock = structure.describe(nnx.eval_shape(lambda: ONN(**header["model"])))
    parts = structure.describe(model)
    own = {
        path: {"kind": part["kind"]}
        for path, part in parts.items()
        if path.startswith("activations.")
    }
    return stock | own
