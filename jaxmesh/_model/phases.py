"""The settings of a mesh."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from .._support import checks
from .._support.public import public_class
from .._support.summary import summarise
from .mesh import Mesh, wiring


@public_class
class Phases(NamedTuple):
    """One value for each phase shifter, in radians. A pytree.

    Attributes:
        theta: The inner phase of each MZI, shape `(K,)`. 0 is cross and pi is bar.
        phi: The outer phase of each MZI, or that of a symmetric cell's other arm, shape `(K,)`.
        screen: Every lone shifter, as light meets them, and by mode within a column. That is one
            on each mode, `(n,)`, unless the cells are symmetric or the mesh is from Perceval.
    """

    theta: Array
    phi: Array
    screen: Array

    def __repr__(self) -> str:
        return summarise("Phases", self._asdict())


def shapes(mesh: Mesh) -> tuple[tuple[int], ...]:
    return (mesh.size,), (mesh.size,), (len(wiring(mesh).lone),)


def zero_phases(mesh: Mesh, dtype: DTypeLike) -> Phases:
    """Every MZI in the cross state."""
    return Phases(*(jnp.zeros(shape, dtype) for shape in shapes(mesh)))


def random_phases(key: Array, mesh: Mesh, dtype: DTypeLike) -> Phases:
    """Each uniform over a turn."""
    draws = zip(jax.random.split(key, 3), shapes(mesh), strict=True)
    return Phases(*(jax.random.uniform(key, shape, dtype, 0, 2 * jnp.pi) for key, shape in draws))


def unstack(mesh: Mesh, values: Any) -> Phases:
    """From one array that has every `theta`, then every `phi`, and then the screen."""
    return Phases(values[: mesh.size], values[mesh.size : 2 * mesh.size], values[2 * mesh.size :])


def cast(phases: Phases, dtype: DTypeLike) -> Phases:
    return Phases(*(jnp.asarray(value, dtype) for value in phases))


def check_phases(mesh: Mesh, phases: Any, name: str = "phases") -> Phases:
    checks.instance("mesh", mesh, Mesh)
    checks.instance(name, phases, Phases)
    arrays = []
    for field, value, shape in zip(Phases._fields, phases, shapes(mesh), strict=True):
        value = checks.numeric(f"{name}.{field}", value, real=True)
        if value.shape != shape:
            raise ValueError(
                f"{name}.{field} must have shape {shape} for {mesh}, got {value.shape}"
            )
        arrays.append(value)
    return Phases(*arrays)


def finite_phases(mesh: Mesh, phases: Any, name: str = "phases") -> Phases:
    """`check_phases`, and also look at the values, which waits for the device that holds them."""
    checked = check_phases(mesh, phases, name)
    for field, value in checked._asdict().items():
        checks.finite(f"{name}.{field}", value)
    return checked
