"""The user's own targets in a sweep: matrices, and functions that draw them."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.mesh import Mesh
from .._model.targets import check_target, haar_unitary
from .._support import checks
from .._support.numerics import complex_dtype
from .axes import as_list

_DRAWS_CHECKED = 3


def labelled_targets(targets: Any) -> dict[Any, Any]:
    """Each as a NumPy matrix, or as a function that `jit` accepts. A list is labelled 0, 1, ..."""
    if not isinstance(targets, Mapping):
        several = isinstance(targets, list | tuple) and (
            not targets or callable(targets[0]) or checks.numeric("targets", targets[0]).ndim == 2
        )
        stack = getattr(targets, "ndim", None) == 3
        targets = dict(enumerate(targets if several or stack else [targets]))
    if not targets:
        raise ValueError("targets must have at least one matrix, got none")
    return {
        label: jax.tree_util.Partial(target)
        if callable(target)
        else np.asarray(checks.numeric(f"targets[{label!r}]", target), complex)
        for label, target in targets.items()
    }


def sizes_for(n: Any, targets: Mapping[Any, Any]) -> list[Any]:
    """The mesh sizes, once every target is known to be a unitary of each.

    A compiled draw cannot be checked, so a function is tried on a few keys here.
    """
    if n is None:
        matrices = [target for target in targets.values() if not callable(target)]
        if not matrices:
            raise TypeError("n is needed, unless mesh or targets gives it")
        n = max(matrices[0].shape, default=1)
    sizes = as_list("n", n)
    for label, target in targets.items():
        for mesh in (Mesh("clements", size) for size in sizes):
            keys = map(jax.random.key, range(_DRAWS_CHECKED))
            for matrix in (target(key, mesh.n) for key in keys) if callable(target) else [target]:
                try:
                    check_target(mesh, matrix)
                except ValueError as error:
                    raise ValueError(f"targets[{label!r}]: {error}") from None
    return sizes


def drawn_target(target: Any, key: Array, n: int) -> Array:
    if target is None:
        return haar_unitary(key, n)
    matrix = checks.numeric("a target", target(key, n)) if callable(target) else target
    return jnp.asarray(matrix, complex_dtype())
