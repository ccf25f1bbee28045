"""Numerical optimisation of the whole matrix."""

import dataclasses
from collections.abc import Callable

from jax import Array

from ..._model.chip import Chip
from ..._model.mesh import Mesh
from ..._model.phases import Phases
from ..._support import checks
from ..._support.minimise import minimise
from ..._support.public import public_class
from .descent import Descent, model_of, squared_error


@public_class
@dataclasses.dataclass(frozen=True)
class LBFGS(Descent):
    """Minimise `error^2` on a known chip, by Optax's L-BFGS with a zoom line search.

    Each evaluation, line-search trials included, counts as the `3n` measurements that it would take
    on a chip. The phases are periodic, so there are no bounds, unless the heaters are not ideal:
    each setting then stays within its turn. The DAC acts on the result, and is not in the history.

    >>> mesh, method = jm.clements(4), jm.methods.LBFGS(steps=20, init="ideal")
    >>> result = jm.configure(mesh, jnp.eye(4)[::-1], jm.Chip(alpha=0.05), method)
    >>> result.history.error.shape
    (21,)

    Attributes:
        steps: The most steps to take. It stops sooner if a step gains nothing.
        init: `"uniform"` phases, those of a `"haar"` unitary, the `"ideal"` decomposition, another
            method by name or object, a `Result`, or `Phases`. What a start cost is counted. On a
            mesh with no closed form the default is uniform phases, from the key or a fixed one.
        frozen: `Phases` of booleans, true for each shifter that keeps its starting value.
        memory: The number of past steps that estimate the curvature.
    """

    _: dataclasses.KW_ONLY
    memory: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("memory", self.memory)

    def _descend(
        self,
        mesh: Mesh,
        target: Array,
        chip: Chip,
        key: Array | None,
        start: Array,
        unpack: Callable[[Array], Phases],
    ) -> tuple[Array, Array, Array]:
        def objective(point: Array, serial: Array) -> Array:
            return self._objective(mesh, unpack(point), target, chip, key, serial)

        point, values, evaluations = minimise(objective, start, self.steps, self.memory)
        return point, values, mesh.n * evaluations

    def _objective(
        self,
        mesh: Mesh,
        phases: Phases,
        target: Array,
        chip: Chip,
        key: Array | None,
        serial: Array,
    ) -> Array:
        return squared_error(mesh, phases, model_of(chip), target)
