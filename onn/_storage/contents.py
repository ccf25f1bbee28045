"""The arrays of a network, out of it and back into it."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

import jaxmesh as jm
from jaxmesh._support import checks
from jaxmesh._support.archive import Arrays, from_arrays, to_arrays

from .._network.layer import MeshLayer
from .._network.svd import SVDLayer
from .._network.vector import VectorFeatures


class MisfitError(ValueError):
    """The arrays are sound, but belong to another network."""


def dotted(path: tuple[Any, ...]) -> str:
    return ".".join(map(str, path))


def variables(model: nnx.Module) -> dict[str, Any]:
    """Each variable of a model by its dotted path, such as `layers.0.theta`."""
    return {dotted(path): v for path, v in nnx.iter_graph(model) if isinstance(v, nnx.Variable)}


def arrays_of(model: nnx.Module) -> Arrays:
    """Every variable, plain array and chip, as plain NumPy arrays by name."""
    arrays = {name: _plain(leaf) for name, leaf in _leaves(nnx.state(_without_chips(model)))}
    parameters = _parameters(model)
    for name, array in arrays.items():
        if name in parameters:
            checks.finite(name, array)
    for prefix, layer in _layers(model):
        arrays |= {} if layer.chip is None else to_arrays(layer.chip, prefix)
    return arrays


def fill(model: nnx.Module, arrays: Arrays) -> None:
    """Give a model these arrays. It must have a place for each, and no place may stay empty."""
    chips = [(layer, from_arrays(jm.Chip, arrays, prefix)) for prefix, layer in _layers(model)]
    prefixes = tuple(prefix for prefix, _ in _layers(model))
    spare = {name for name in arrays if not name.startswith(prefixes)}
    for layer, _ in chips:
        layer.chip = nnx.data(None)
    for name, node, attribute, shape in optional_arrays(model):
        setattr(node, attribute, nnx.data(jnp.zeros(shape) if name in arrays else None))
    state = nnx.state(model)
    # The scaling of features gets its length from the data, and so here from the file.
    elastic = {
        dotted((*path, name))
        for path, node in nnx.iter_graph(model)
        if isinstance(node, VectorFeatures)
        for name in ("centre", "unit")
    }
    parameters, values = _parameters(model), []
    for name, old in _leaves(state):
        if name not in arrays:
            raise MisfitError(f"it lacks {name}")
        spare.discard(name)
        if name in parameters:
            checks.finite(name, arrays[name])
        values.append(_like(old, name, arrays[name], name in elastic))
    if spare:
        raise MisfitError(f"the network has no place for its {min(spare)}")
    nnx.update(model, jax.tree.unflatten(jax.tree.structure(state), values))
    for layer, chip in chips:
        jax.eval_shape(
            lambda layer=layer, chip=chip: jm.transfer_matrix(layer.mesh, layer.phases, chip)
        )
        layer.chip = nnx.data(chip)


def optional_arrays(model: nnx.Module) -> list[tuple[str, Any, str, tuple[int, ...]]]:
    """Return the name, owner, attribute and shape of each array that only `on_chips` adds."""
    found: list[Any] = []
    for path, node in nnx.iter_graph(model):
        if isinstance(node, MeshLayer):
            found.append((path, node, "gain_db", ()))
        elif isinstance(node, SVDLayer):
            found.append((path, node, "attenuator_trims", (node.attenuators.size, 4)))
    return [(dotted((*path, name)), node, name, shape) for path, node, name, shape in found]


def checked(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if checks.numeric(name, array).shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    checks.finite(name, array)
    return array


def _parameters(model: nnx.Module) -> set[str]:
    return {name for name, v in variables(model).items() if isinstance(v, nnx.Param)}


def _layers(model: nnx.Module) -> Iterator[tuple[str, MeshLayer]]:
    """Each mesh, with the prefix of its chip's arrays."""
    for path, node in nnx.iter_graph(model):
        if isinstance(node, MeshLayer):
            yield f"chips.{dotted(path).removeprefix('layers.')}.", node


def _without_chips(model: nnx.Module) -> nnx.Module:
    model = nnx.clone(model)
    for _, layer in _layers(model):
        layer.chip = nnx.data(None)
    return model


def _leaves(state: Any) -> Iterator[tuple[str, Any]]:
    """In the order of `jax.tree.leaves`."""
    for path, leaf in jax.tree.leaves_with_path(state):
        inside = path[:-1] if path[-1] == jax.tree_util.GetAttrKey("value") else path
        yield jax.tree_util.keystr(inside, simple=True, separator="."), leaf


def _is_key(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _plain(leaf: Any) -> np.ndarray:
    array = np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
    if array.dtype.kind in "OUS":
        raise ValueError(f"a variable must hold numbers to be saved, got {checks.brief(leaf)}")
    return array.astype(np.float32) if array.dtype.kind == "V" else array  # such as bfloat16


def _like(old: Any, name: str, array: np.ndarray, elastic: bool) -> Any:
    shape = jax.eval_shape(jax.random.key_data, old).shape if _is_key(old) else np.shape(old)
    if checks.numeric(name, array).shape != shape and not (elastic and array.ndim == 1):
        raise MisfitError(f"its {name} has shape {array.shape}, and the network's has {shape}")
    if _is_key(old):
        kind = jax.random.key_impl(old) if isinstance(old, jax.Array) else None
        return jax.random.wrap_key_data(jnp.asarray(array), impl=kind)
    if isinstance(old, bool | int | float | complex):
        return array.item()
    if isinstance(old, np.ndarray):
        return array
    return jnp.asarray(array, old.dtype if old.dtype.kind == "V" else None)
