"""`solve`: the least error on a known chip, for the part of the matrix that matters.

`goal` says what is wanted. Each of the `attempts` takes ports from `relabel` and settings from
`starts`, and descends from there in `stages`.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ...._model.chip import Chip, check_chip
from ...._model.merit import size_of
from ...._model.mesh import Mesh, heater_count
from ...._model.phases import Phases, cast, unstack
from ...._model.result import History, Result
from ...._optics.disguise import disguise_of, freedom, warn_of_bare_ports
from ...._support import checks
from ...._support.numerics import complex_dtype, real_dtype, wrap
from ...._support.placement import beside_its_inputs
from ...._support.public import public, public_class
from ...._support.sharding import shardable
from ..._base import rotation_flops
from ..._program import noisy_only_with_key, on_the_real_chip, program_flops
from ..descent import Descent, Start, mask_of
from .attempts import Budget, budget_for, search
from .goal import Goal, check_options, goal_of
from .starts import unitary_for


@public("jaxmesh")
@beside_its_inputs()
def solve(
    mesh: Mesh,
    target: ArrayLike,
    chip: Chip | None = None,
    *,
    inputs: Sequence[int] | ArrayLike | None = None,
    outputs: Sequence[int] | ArrayLike | None = None,
    up_to: str | None = None,
    rescale: bool = False,
    relabel: bool | str = False,
    frozen: Phases | None = None,
    init: Start | None = None,
    steps: int | None = None,
    key: Array | None = None,
) -> Result:
    """Find the phases with the least error on a known chip, for a matrix or a block of one.

    It works on any mesh, and allows for loss, crosstalk, and heaters that are short or dead. It
    starts from `program` where that applies, so it is never worse. It is a search: a target that is
    out of reach gets the nearest result found, and its true error.

    This is a pure function, for `jit` and `vmap`. It has no derivative.

    >>> mesh, gate = jm.clements(6), jm.haar_unitary(jax.random.key(0), 2)
    >>> chip = jm.ErrorModel(splitter=0.05, port_loss_db_spread=1).sample(jax.random.key(1), mesh)
    >>> result = jm.solve(mesh, gate, chip, inputs=[0, 2, 4], rescale=True, relabel=True)
    >>> block = jm.transfer_matrix(mesh, result.phases, chip)[np.ix_(result.outputs, result.inputs)]
    >>> np.allclose(block, result.transmission**0.5 * gate)
    True

    Args:
        mesh: The layout.
        target: A matrix with a row for each output and a column for each input, and with no
            singular value above 1. For a table of powers, its square root.
        chip: The errors. The default is none.
        inputs: The port of each column. The default is all, in order.
        outputs: The port of each row.
        up_to: The phases that do not matter, as for `matrix_error`: `"output_phases"`,
            `"port_phases"`, or `"all_phases"` to match only the powers. The default leaves free
            only those of ports that lack shifters.
        rescale: Match the target up to a positive factor, which is kept as large as it can be.
            The target's units then change nothing but that factor, the root of `transmission`.
        relabel: With `"outputs"`, any of `outputs` may carry any row. With `True`, any of `inputs`
            may carry any column too. More ports may then be listed than the target needs.
        frozen: `Phases` of booleans, true for each shifter that keeps the value it has at first.
        init: The first start, as for `LBFGS`. With `relabel`, a `Result` brings its ports too.
        steps: The most steps in all. It then starts again until they are spent or the target is
            met. The default stops sooner, once new starts gain nothing.
        key: Draws the starts, and the chip's `dac_noise` as for `program`. Without one the result
            is the same every time.

    Returns:
        A `Result` whose `error` is the `matrix_error` of the block, under `up_to` and `rescale`.
        Its `outputs` and `inputs` say where that block is, and `transmission` how bright.
        As for `program`, the error includes a calibrated chip's `residual`.
    """
    checks.instance("mesh", mesh, Mesh)
    if hasattr(chip, "set_phases"):
        raise TypeError("chip must be a Chip, got a Device: calibrate it first, or use configure")
    chip, method = check_chip(mesh, chip), Solve(steps, init, frozen=frozen)
    if up_to is None:
        warn_of_bare_ports(mesh)
    goal = goal_of(mesh, target, outputs, inputs, up_to or freedom(mesh, chip), rescale, relabel)
    result = method._reach(mesh, goal, *noisy_only_with_key(chip, key))
    return on_the_real_chip(mesh, result, chip, key)


@public_class
@dataclasses.dataclass(frozen=True)
class Solve(Descent):
    """`solve` as a method, for `configure`, `sweep`, `compare` and `onn.evaluate`.

    These give it a whole unitary. With `inputs` or `outputs` it aims at only those columns or
    rows, and the error is theirs. The options are those of `solve`. Costs count as for `LBFGS`.

    >>> mesh, method = jm.clements(4), jm.methods.Solve(inputs=[0, 1])
    >>> result = jm.configure(mesh, jm.haar_unitary(jax.random.key(0), 4), jm.Chip(), method)
    >>> result.inputs.tolist(), bool(result.error < 1e-9)
    ([0, 1], True)
    """

    steps: int | None = None  # type: ignore[assignment]
    init: Start | None = None  # type: ignore[assignment]
    _: dataclasses.KW_ONLY
    inputs: Sequence[int] | None = None
    outputs: Sequence[int] | None = None
    up_to: str | None = None
    rescale: bool = False
    relabel: bool | str = False

    _finishes = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self.up_to, self.rescale, self.relabel)
        for name in ("inputs", "outputs"):
            if (ports := getattr(self, name)) is not None:
                vars(self)[name] = tuple(checks.ports(name, ports).tolist())

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        return self._reach(mesh, self._goal(mesh, target, chip), chip, key)

    def _goal(self, mesh: Mesh, unitary: Array, chip: Chip) -> Goal:
        rows, columns = (checks.ports(x, getattr(self, x), mesh.n) for x in ("outputs", "inputs"))
        options = self.up_to or freedom(mesh, chip), self.rescale, self.relabel
        return goal_of(mesh, unitary[np.ix_(rows, columns)], rows, columns, *options)

    def _reach(self, mesh: Mesh, goal: Goal, chip: Chip, key: Array | None) -> Result:
        target = jnp.asarray(goal.target, complex_dtype(goal.target, chip))
        goal, start = _underived(dataclasses.replace(goal, target=target)), None
        if isinstance(self.init, Phases | Result):
            start = self._start(mesh, target, chip, key)
        elif self.init is not None:
            start = self._start(mesh, unitary_for(mesh, goal, chip), chip, key)
        frozen: Any = np.zeros(heater_count(mesh), bool)
        if self.frozen is not None:
            frozen = mask_of(mesh, self.frozen)
        budget = budget_for(mesh, goal, chip, self.steps, self.frozen is None and start is None)
        return _solve(mesh, goal, chip, start, frozen, budget, key)


@jax.custom_jvp
def _underived(tree: Any) -> Any:
    return tree


@_underived.defjvp
def _refuse(*_: Any) -> NoReturn:
    raise ValueError(
        "solve is a search, and has no derivative. Give it jax.lax.stop_gradient of its arguments, "
        "or use program, which has one"
    )


@jax.jit
@shardable
def _solve(
    mesh: Mesh,
    goal: Goal,
    chip: Chip,
    start: Result | None,
    frozen: Array,
    budget: Budget,
    key: Array | None,
) -> Result:
    chip, start = _underived((chip, start))
    real, (rows, columns) = real_dtype(goal.target.dtype), goal.target.shape
    init = None if start is None else wrap(jnp.concatenate(cast(start.phases, real)))
    goal = goal if start is None else goal.beginning_with(start.outputs, start.inputs)
    size = size_of(goal.target).squeeze() if goal.rescale else 1
    goal = dataclasses.replace(goal, target=goal.target / size)
    progress = search(mesh, goal, chip, init, frozen, budget, key)
    own = Result(unstack(mesh, frozen), flops=program_flops(mesh) * bool(disguise_of(mesh)))
    best, spent = progress.best, start or own

    misfits = lax.cummin(progress.misfits) * (budget.marks < progress.steps)
    errors = jnp.sqrt(misfits / min(rows, columns))
    gradients = columns * (1 + jnp.minimum(budget.marks, progress.steps))
    measurements = 3 * gradients + spent.measurements
    flops = gradients.astype(real) * (3 * rotation_flops(mesh) / mesh.n) + spent.flops
    outputs, inputs = goal.used(best.ports)
    return Result(
        unstack(mesh, best.settings),
        measurements[-1],
        history=History(lax.max(errors, best.error), measurements, flops),
        error=best.error,
        flops=flops[-1],
        inputs=inputs,
        outputs=outputs,
        transmission=best.transmission / size**2,
    )
