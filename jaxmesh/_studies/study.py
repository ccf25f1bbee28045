"""The Monte-Carlo engine: a function of one draw, run many times at each point of a grid.

It is built of these parts:

    grid       the points, from what the user wrote (`axes`), and the trial's arguments at each
    trial      how the function is called, and what it may return
    draws      one compiled program for a chunk of draws, on every device; `batches` sizes it
    dataset    the result, filled as chunks finish
    store      its file, which `identity` keeps any other study from resuming
"""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import xarray as xr
from tqdm.auto import tqdm

from .._model.chip import ErrorModel
from .._support import checks
from .._support.atomic import PathLike
from .._support.numerics import in_precision
from .._support.public import public
from . import batches, dataset
from .axes import Methods, plain_leaves
from .blas import one_blas_thread
from .draws import Program, devices_for, jitted
from .grid import Grid, warn_of_shadowing
from .identity import can_repeat, check_same_run, compiler, fingerprint, recorded
from .store import Store
from .trial import Trial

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
    memory: float = 2e9,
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
            With `phase` errors its chips have a detector, a perfect one by default. So `tracked`
            can lose its signal as it would on a bench, and `configure` needs a `key`.
        methods: As for `sweep`. The trial gets one at a time, as `method`.
        identity: What `out` records in place of the trial and its arguments, as numbers, text or
            arrays by name. The file then resumes after the trial is edited, on your word.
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
    warn_of_shadowing(trial, arguments, [k for k, v in options.items() if v != defaults[k].default])
    draws, seed = checks.integer("draws", draws), checks.seed(seed)
    checks.positive("memory", memory)
    constants = {} if constants is None else constants
    for name, value in constants.items():
        checks.scalar(f"constants[{name!r}]", value, signed=True)

    with in_precision(precision):
        chunk, devices = jitted(trial), devices_for(draws)
        programs = {point: Program(chunk, grid.call(point), devices) for point in grid.points()}
        # All are traced now, so that a method that refuses does so before any work is done.
        distinct = {program.call.program: program for program in programs.values()}.values()
        try:
            outcomes = [program.outcomes() for program in distinct]
        except Exception as error:
            for hint in grid.hints(trial) if identity is None else ():
                error.add_note(hint)
            raise

        record, computed = ({"trial": None}, set()) if identity is None else recorded(identity)
        fingerprinted = identity is None and out is not None
        if fingerprinted:
            record["trial"] = fingerprint(programs.values(), distinct)
            record["arguments"] = plain_leaves(arguments)
        settings = _settings(grid, draws, seed, record)
        data = dataset.blank(grid, draws, outcomes, constants, settings)
        if fingerprinted:
            data.attrs["compiler"] = compiler()

        repeats = functools.partial(can_repeat, programs, seed)
        check = functools.partial(check_same_run, computed=computed, repeats=repeats)
        done = data.done.values
        hidden = not progress or jax.process_index() > 0
        with (
            Store(out, data, overwrite, check) as store,
            one_blas_thread(devices),
            tqdm(
                total=done.size, initial=done.sum(), unit=" draws", disable=hidden, leave=False
            ) as bar,
        ):
            for point in (point for point in programs if not done[point].all()):
                program = batches.fit(programs[point], grid.keywords(point).get("n"), draws, memory)
                for span, values in program.run(seed, int(done[point].sum()), draws):
                    dataset.fill(data, point, span, values)
                    store.changed()
                    bar.update(span.stop - span.start)
    return data


def _settings(grid: Grid, draws: int, seed: int, record: dict[str, Any]) -> dict[str, Any]:
    run = {
        "draws": draws,
        "seed": seed,
        "precision": jnp.result_type(float).name,
        "generator": [jax.config.values[name] for name in _GENERATOR],
    }
    dataset.check_distinct([*grid.settings(), *run, *record])
    return grid.settings() | run | record
