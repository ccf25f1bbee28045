"""The Monte-Carlo engine: a function of one draw, run many times at each point of a grid.

It is built of these parts:

    grid       the points, from what the user wrote (`axes`), and the trial's arguments at each
    trial      how the function is called, and what it may return
    plan       the program at each point
    draws      one compiled program for a chunk of draws, on every device; `batches` sizes it
    team       the other processes of a job
    dataset    the result, filled as chunks finish
    store      its file, which `identity` keeps any other study from resuming, and `extension` grows
"""

import inspect
import json
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import xarray as xr

from .._model.process import ErrorModel
from .._support import checks
from .._support.atomic import PathLike
from .._support.datasets.selectable import selectable
from .._support.digest import source_digest
from .._support.numerics import in_precision
from .._support.placement import study_devices
from .._support.progress import progress_bar
from .._support.public import public
from .._support.signals import unwinding_on_sigterm
from . import dataset
from .axes import Methods, plain_leaves
from .blas import one_blas_thread
from .draws import run
from .grid import Grid, check_not_shadowed
from .identity import Identity, compiler, recorded
from .plan import Plan
from .remarks import remark_on
from .store import Store
from .team import Team
from .trial import Trial

_MOST_DRAWS = 250_000_000  # at all points together. An outcome in netCDF 3 may take 2 GiB
_GENERATOR = ("jax_default_prng_impl", "jax_threefry_partitionable")


@public("jaxmesh")
def study(
    trial: Trial,
    /,
    *arguments: Any,
    errors: ErrorModel | None = None,
    methods: Methods | None = None,
    draws: int = 100,
    seed: int = 0,
    precision: str | None = None,
    memory: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    identity: Mapping[str, Any] | None = None,
    constants: Mapping[str, float] | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """Run your own function of one random draw many times, as `sweep` runs its own.

    Here a chip is set to the cross state, and each draw gives the power that leaks out of its path:

    >>> def leak(key, n, errors):
    ...     mesh = jm.clements(n)
    ...     cross = jm.Phases(jnp.zeros(mesh.size), jnp.zeros(mesh.size), jnp.zeros(n))
    ...     matrix = jm.transfer_matrix(mesh, cross, errors.sample(key, mesh))
    ...     return {"leak": 1 - abs(matrix[-1, 0]) ** 2}
    >>> data = jm.study(leak, n=[4, 8], splitter=[0.01, 0.02, 0.04], draws=10, progress=False)
    >>> dict(data.leak.sizes)
    {'n': 2, 'splitter': 3, 'draw': 10}

    Args:
        trial: A pure JAX function, called as `trial(key, *arguments, **parameters)` with one value
            of each parameter. It returns a dictionary of real numbers or arrays, a `Result`, or one
            number or array, which is named `value`. Draw `i` gets the same key at every point:
            `jax.random.fold_in(jax.random.key(seed), i)`.
        *arguments: Passed as they are, at every point.
        errors: The fabrication process. The trial gets it as `errors`, with any fields given below.
        methods: As for `sweep`. The trial gets one at a time, as `method`.
        identity: What `out` records in place of the trial and its arguments, as numbers, text or
            arrays by name. The file then resumes after an edit of the trial that leaves its
            results as they were.
        constants: Numbers to store beside the draws.
        **parameters: Keywords of the trial, and fields of `ErrorModel`. A list, a range or a 1-D
            array becomes a dimension. So does a dictionary for one of the trial's own keywords,
            whose keys are the labels. Floats and arrays are traced. Each integer or string compiles
            a program of its own. The remaining arguments are those of `sweep`.

    Returns:
        What the trial returns, by `method`, then by each parameter and each error that was a list,
        then by `draw`. Also `done`, which is false only in the file of an unfinished study.
    """
    grid = Grid.parse(trial, arguments, errors, methods, parameters)
    options = {"draws": draws, "seed": seed, "precision": precision, "memory": memory, "out": out}
    defaults = inspect.signature(study).parameters
    check_not_shadowed(
        trial, arguments, [k for k, v in options.items() if v != defaults[k].default]
    )
    draws, seed = checks.integer("draws", draws), checks.seed(seed)
    if draws * (points := math.prod(grid.sizes.values())) > _MOST_DRAWS:
        raise ValueError(
            f"draws must be at most {_MOST_DRAWS // points:,} for a study of {points:,} points, "
            f"since every result is kept, got {draws:,}: for more, run other seeds"
        )
    if memory is not None:
        checks.positive("memory", memory)
    constants = {} if constants is None else constants
    for name, value in constants.items():
        checks.scalar(f"constants[{name!r}]", value, signed=True)

    with (
        in_precision(precision),
        jax.set_mesh(None),  # a study spreads its draws over the devices by itself
        Team() as team,
        unwinding_on_sigterm() as check_for_sigterm,
    ):
        devices = team.each(len(study_devices()))
        plan = Plan(trial, grid, seed, -(-draws * devices[team.index] // sum(devices)), memory)
        try:
            outcomes = plan.outcomes()
        except Exception as error:
            for hint in grid.hints(trial) if identity is None else ():
                error.add_note(hint)
            raise

        if identity is None or plan.code:
            plan.check_repeatable()
        record, computed = ({"trial": None}, set()) if identity is None else recorded(identity)
        settings = _settings(grid, draws, seed, record, exact=identity is not None)
        _check_agreed(team, {name: v for name, v in settings.items() if name not in computed})
        attributes = {"code": json.dumps(plan.code)} if plan.code else {}
        attributes["library"] = source_digest()
        if identity is None and out is not None:
            settings["trial"] = plan.fingerprint(plan.points)
            settings["arguments"] = plain_leaves(arguments)
            attributes["compiler"] = compiler()
        data = dataset.blank(grid, draws, outcomes, constants, settings).assign_attrs(attributes)
        if grid.errors is not None and team.index == 0:
            sizes = grid.swept.get("n", {"n": grid.fixed.get("n")}).values()
            remark_on(grid.errors, sizes, grid.swept.get("method", {}).values())

        done, shown = data.done.values, progress and team.index == 0
        with (
            Store(out, data, overwrite, Identity(plan, computed), team).open() as store,
            one_blas_thread(plan.devices),
            progress_bar(shown, total=done.size, initial=done.sum(), unit=" draws") as bar,
        ):
            for point in (point for point in plan.points if not done[point].all()):
                start = int(done[point].sum())
                for span, values in run(plan.program(point), team, seed, start, draws):
                    dataset.fill(data, point, span, values)
                    store.changed()
                    bar.update(span.stop - span.start)
                    check_for_sigterm()
    return selectable(data)


def _settings(
    grid: Grid, draws: int, seed: int, record: dict[str, Any], exact: bool
) -> dict[str, Any]:
    own = {
        "draws": draws,
        "seed": seed,
        "precision": jnp.result_type(float).name,
        "generator": [jax.config.values[name] for name in _GENERATOR],
    }
    axes = grid.settings(exact)
    dataset.check_distinct([*axes, *own, *record, *["arguments"] * (not exact)])
    return axes | own | record


def _check_agreed(team: Team, settings: dict[str, Any]) -> None:
    first, *others = map(json.loads, team.each(json.dumps(settings)))
    for index, other in enumerate(others, 1):
        for name in first | other:
            ours, theirs = first.get(name), other.get(name)
            # A text with an address in it, as of an optimiser, differs in every process.
            if json.dumps(ours) != json.dumps(theirs) and " at 0x" not in json.dumps(ours):
                raise ValueError(f"process 0 has {name} = {ours}, and process {index} has {theirs}")
