"""Numerical optimisation on a few columns at a time."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from ..._model.chip import Chip
from ..._model.mesh import Mesh
from ..._model.phases import Phases
from ..._optics.propagate import propagate, transfer_matrix
from ..._support import checks
from ..._support.numerics import abs2, where
from ..._support.optimisers import check_step, checked_optimizer, result_of, update
from ..._support.public import public_class
from .descent import Descent, aim, model_of, squared_error

_RECORDS = 100


@public_class
@dataclasses.dataclass(frozen=True)
class SGD(Descent):
    """Minimise `error^2` on a known chip, from a random batch of columns at each step.

    A step counts as `3 * batch_size` measurements. The history's errors are those of the whole
    matrix, and are not counted. The method uses that matrix only on a chip whose ports lack
    shifters, to choose the phases there.

    Attributes:
        steps: The number of steps.
        init: As for `LBFGS`, and so is `frozen`.
        batch_size: The columns in a step, or `n` if that is fewer.
        learning_rate: The rate of gradient descent with Nesterov momentum, after a short warm-up.
            The default is `batch_size / (2n + 4)`. A few times that diverges.
        momentum: The default is 0.99, or less if the run is short or the batch is small.
        optimizer: Any Optax optimiser, to use in place of that. It cannot be recorded in a
            file, so a sweep that has one does not resume in another process.
    """

    steps: int = 2000
    _: dataclasses.KW_ONLY
    batch_size: int = 16
    learning_rate: float | None = None
    momentum: float | None = None
    optimizer: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("batch_size", self.batch_size)
        if self.learning_rate is not None:
            checks.positive("learning_rate", self.learning_rate)
        if self.momentum is not None and not 0 <= self.momentum < 1:
            raise ValueError(f"momentum must be from 0 to below 1, got {self.momentum}")

    def _descend(
        self,
        mesh: Mesh,
        target: Array,
        chip: Chip,
        key: Array | None,
        start: Array,
        unpack: Callable[[Array], Phases],
    ) -> tuple[Array, Array, Array]:
        stream = jax.random.fold_in(checks.needed_key(key, "sgd draws random columns"), 2)
        chip, batch = model_of(chip), min(self.batch_size, mesh.n)
        rate = self.learning_rate or batch / (2 * mesh.n + 4)
        settling = max(0.5, 1 - max(0.01, 20 / self.steps, 0.16 / batch))
        momentum = settling if self.momentum is None else self.momentum
        warming = optax.warmup_constant_schedule(0, rate, 1 + self.steps // 50)
        optimizer = checked_optimizer(self.optimizer or optax.sgd(warming, momentum, nesterov=True))
        if self.optimizer:
            check_step(optimizer, start)

        def loss(point: Array, columns: Array, wanted: Array) -> Array:
            out = propagate(
                mesh, unpack(point), jax.nn.one_hot(columns, mesh.n, dtype=target.dtype), chip
            )
            return abs2(out - wanted.T[columns]).sum() / batch

        def step(wanted: Array, index: Array, state: tuple[Array, Any]) -> tuple[Array, Any]:
            point, moments = state
            columns = jax.random.permutation(jax.random.fold_in(stream, index), mesh.n)[:batch]
            own = functools.partial(loss, columns=columns, wanted=wanted)
            move, moments = update(
                optimizer, own, (point, *jax.value_and_grad(own)(point)), moments
            )
            return point + move.astype(point.dtype), moments

        def stretch(state: tuple[Array, Any], bounds: Array) -> tuple[Any, Array]:
            """Each is as long as the longest, so that a GPU's host need not wait for it."""
            wanted = aim(mesh, chip, transfer_matrix(mesh, unpack(state[0]), chip), target)

            def unless_past(i: Array, state: tuple[Array, Any]) -> tuple[Array, Any]:
                return where(bounds[0] + i < bounds[1], step(wanted, bounds[0] + i, state), state)

            state = lax.fori_loop(0, int(np.diff(ends).max()), unless_past, state)
            return state, squared_error(mesh, unpack(result_of(*state)), chip, target)

        ends = np.linspace(0, self.steps, min(self.steps, _RECORDS) + 1).round().astype(int)
        bounds = jnp.asarray(np.stack([np.append(0, ends[:-1]), ends], axis=1))
        last, squares = lax.scan(stretch, (start, optimizer.init(start)), bounds)
        return result_of(*last), squares, batch * bounds[:, 1]
