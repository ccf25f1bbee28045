"""The way that light takes through a network, found by watching the network run."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx

import jaxmesh as jm
from jaxmesh._model.chip import check_chip
from jaxmesh._support import checks

from .._network.detector import Detector
from .._network.layer import MeshLayer, mesh_layers, noiseless
from .._network.probe import modules, watching
from .._network.task import Task
from .._network.vector import VectorFeatures
from .._storage.contents import dotted

Chips = Sequence[jm.Chip | None] | Mapping[str, jm.Chip | None]

_IMAGE = 28, 28


class Route(NamedTuple):
    """A *stop* is one call of `announce`. They are counted from the start of the network's call.

    Attributes:
        shape: That of an input which the network takes.
        order: The index of each mesh in `mesh_layers`, as light first meets them.
        start: The stop before the first mesh.
        end: The stop before the read-out, or if there is none, behind the last mesh.
        modes: The number of modes at those two stops.
    """

    shape: tuple[int, ...]
    order: tuple[int, ...]
    start: int
    end: int
    modes: tuple[int, int]

    def layers(self, model: nnx.Module) -> list[MeshLayer]:
        layers = mesh_layers(model)
        return [layers[index] for index in self.order]


def route_of(model: nnx.Module, shape: tuple[int, ...] | None = None) -> Route:
    """With no `shape` of an input, those that the network's parts suggest are tried."""
    layers = mesh_layers(model)
    if shape := shape or Task.of(model).shape:
        return _watched(model, shape)
    widths = [each.unit.size or 1 for each in modules(model, VectorFeatures)]
    widths += [layer.mesh.n for layer in layers]
    widths += [layer.in_features for layer in modules(model, nnx.Linear)]
    for shape in (*((width,) for width in dict.fromkeys(widths)), _IMAGE):
        with contextlib.suppress(_MisshapenError):
            return _watched(model, shape)
    raise ValueError(
        f"the order of the meshes in this {type(model).__name__} is found by running it, and it "
        f"takes neither rows of {widths[0]} numbers nor images. `train` records what it takes"
    )


class _MisshapenError(ValueError):
    """The network does not take inputs of this shape."""


def _watched(model: nnx.Module, shape: tuple[int, ...]) -> Route:
    stops: list[tuple[Any, tuple[int, ...]]] = []

    def run(inputs: jax.Array) -> None:
        copy = nnx.clone(model)
        copy.eval()
        index = {id(layer): k for k, layer in enumerate(mesh_layers(copy))}
        with watching(lambda at, x: stops.append((index.get(id(at), at), jnp.shape(x)))):
            copy(inputs)  # type: ignore[operator]

    try:
        jax.eval_shape(run, jax.ShapeDtypeStruct((2, *shape), jnp.float32))
    except Exception as error:  # the user's code may fail in any way on a shape that we guessed
        raise _MisshapenError(f"the model fails on inputs of shape {shape}: {error}") from error
    meshes = [k for k, (at, _) in enumerate(stops) if isinstance(at, int)]
    order = tuple(dict.fromkeys(stops[k][0] for k in meshes))
    for index, name in enumerate(paths_of(model)):
        if index not in order:
            raise ValueError(
                f"light cannot be followed through the mesh {name!r}: the network must call that "
                "MeshLayer, outside any jit, vmap or scan of its own, and not just take its matrix"
            )
    last = meshes[-1] + 1
    end = next((k for k in range(last, len(stops)) if isinstance(stops[k][0], Detector)), last)
    ends = stops[meshes[0]][1], stops[end][1]
    if any(each[:-1] != (2,) for each in ends):
        raise ValueError(
            "each input must pass through the meshes once, as one row of fields, and for two "
            f"inputs these have shape {ends[0]} at the first mesh and {ends[1]} behind the last"
        )
    return Route(shape, order, meshes[0], end, (ends[0][1], ends[1][1]))


def paths_of(model: nnx.Module) -> dict[str, MeshLayer]:
    return {dotted(path): x for path, x in nnx.iter_graph(model) if isinstance(x, MeshLayer)}


def with_chips(model: nnx.Module, chips: Chips) -> list[tuple[MeshLayer, Any]]:
    """Each mesh beside its chip, once that is known to fit it."""
    count, paths = len(mesh_layers(model)), paths_of(model)
    if isinstance(chips, Mapping) and set(chips) == set(paths):
        pairs = [(layer, chips[path]) for path, layer in paths.items()]
    elif isinstance(chips, Sequence) and len(chips) == count:
        try:
            pairs = list(zip(route_of(model).layers(model), chips, strict=True))
        except ValueError as error:
            raise ValueError(f"{error}. Or give chips by name, for {', '.join(paths)}") from None
    else:
        raise ValueError(
            f"chips must list a Chip for each of the {count} meshes, or name one for each of "
            f"{', '.join(paths)}, got {checks.brief(chips)}"
        )
    for layer, chip in pairs:
        check_chip(layer.mesh, chip)
    return [(layer, noiseless(chip)) for layer, chip in pairs]
