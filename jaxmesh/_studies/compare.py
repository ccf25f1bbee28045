"""Every method on the same problems, with its costs counted and timed."""

import functools
import time
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array

from .._model.cells import PLAIN
from .._model.chip import Chip
from .._model.layouts import mesh_from
from .._model.mesh import Mesh, is_standard, screen_for, with_screen
from .._model.process import HEATER_ERRORS, ErrorModel, check_repeatable
from .._model.result import History, Result
from .._optics.disguise import disguise_of
from .._support import checks
from .._support.datasets.selectable import selectable
from .._support.notices import warn
from .._support.numerics import in_precision
from .._support.placement import on_cpu
from .._support.progress import progress_bar
from .._support.public import public
from .._support.random import fold_in
from ..methods import LBFGS, RELLIM, SGD, InSitu, Method, Solve, Uncorrected
from ..methods._registry import layout_for
from .axes import Errors, Methods, is_list, label_of, labelled
from .interval import draws_needed
from .laws import Theory
from .remarks import remark_on
from .sweep import problem
from .together import Run, compiled

_MOST_ENTRIES = 2**27  # of all the targets together


@public("jaxmesh")
@on_cpu()
def compare(
    n: int | None = None,
    errors: ErrorModel | None = None,
    *,
    methods: Methods | None = None,
    steps: int | None = None,
    draws: int = 3,
    seed: int = 0,
    mesh: str | Mesh = "clements",
    screen: str | None = None,
    cell: str = PLAIN,
    precision: str | None = None,
    progress: bool = True,
    **fields: Any,
) -> xr.Dataset:
    """Run methods one after another on the targets and chips that `sweep` would draw.

    A method that cannot serve a usual Clements or Reck mesh runs on one that it can, with the same
    list of errors. It is never given another cell. Any other mesh is taken as it is.

    Args:
        n: The mesh size. It may be left out if `mesh` is a `Mesh`.
        errors: The fabrication process, if `fields` does not describe all of it.
        methods: As for `sweep`. The default is every method, with L-BFGS from four starts.
        steps: The steps of `"solve"`, `"lbfgs"` and `"insitu"`, and `"sgd"` gets as many
            measurements. The default is 1000 when every method runs, and otherwise each method's
            own. A `Method` object keeps its options.
        **fields: Fields of `ErrorModel`, one value each. The rest is as for `sweep`.

    Returns:
        By `method`: the RMS `error`; the mean `measurements`, `flops` and `seconds`, compiling left
        out; the count of `failed` draws; what it `needs`; and the `mesh` that it ran on. For the
        iterative ones, `history_error`, `history_measurements` and `history_flops` by `record`.
        `.drop_dims("record").to_pandas()` is the table.
    """
    if is_list(mesh):
        raise ValueError("mesh must be one mesh, got several: use sweep")
    layout, parsed = mesh_from(mesh, n, screen, cell), Errors.parse(errors, fields)
    if parsed.swept:
        raise ValueError(f"{next(iter(parsed.swept))} must be one value, got a list: use sweep")
    chosen = _chosen(methods, layout, steps)
    if methods is None:
        chosen = _without_unfit(chosen, layout, parsed.model(()))
    remark_on(parsed, [layout.n], chosen.values())
    draws, seed, rows = checks.integer("draws", draws), checks.seed(seed), []
    if draws > (most := max(3, _MOST_ENTRIES // max(layout.n**2, 256))):
        raise ValueError(
            f"draws must be at most {most:,} at n = {layout.n}, since compare keeps every chip and "
            f"target, got {draws:,}: use sweep"
        )
    with in_precision(precision), progress_bar(progress, total=len(chosen)) as bar:
        bar.set_description("compiling")
        check_repeatable(model := parsed.model(()), layout)
        meshes = [_layout_for(method, layout, model) for method in chosen.values()]
        # A subclass is traced anew, since what its `sample` reads may have changed.
        draw = jax.jit(_problem if type(model) is ErrorModel else functools.partial(_problem))
        problems = {
            mesh: [draw(np.uint32(seed), np.uint32(i), mesh, model) for i in range(draws)]
            for mesh in set(meshes)
        }
        runs = compiled(
            [(m, x, problems[m][0]) for m, x in zip(meshes, chosen.values(), strict=True)]
        )
        for (label, method), mesh, run in zip(chosen.items(), meshes, runs, strict=True):
            bar.set_description(label)
            rows.append(_row(mesh, method, run, jax.block_until_ready(problems[mesh])))
            bar.update()
    data = xr.concat(rows, "method", join="outer")
    _warn_if_few(data.each.values, chosen, layout, parsed)
    data = data.drop_vars("each").assign_coords(method=list(chosen), n=layout.n, **parsed.fixed)
    data = data if layout.cell == PLAIN else data.assign_coords(cell=layout.cell)
    return selectable(data.assign_attrs(draws=draws, seed=seed))


def _without_unfit(methods: dict[str, Method], mesh: Mesh, model: ErrorModel) -> dict[str, Method]:
    heaters = model.has(*HEATER_ERRORS)
    obstacles: dict[str, Callable[[Method], bool]] = {
        "model the heaters' errors": lambda method: heaters and method._needs_ideal_heaters,
        f"configure {mesh}": lambda method: not method._suits(mesh),
        f"set cell={mesh.cell!r}": lambda method: layout_for(method, mesh).cell != mesh.cell,
    }
    for task, unable in obstacles.items():
        if unfit := [label for label, method in methods.items() if unable(method)]:
            methods = {label: method for label, method in methods.items() if label not in unfit}
            warn(f"these cannot {task}, and are left out: {', '.join(unfit)}")
    return methods


def _warn_if_few(
    errors: np.ndarray, methods: dict[str, Method], mesh: Mesh, process: Errors
) -> None:
    """`errors` are by method and draw. A corrected draw is exact unless an MZI is unreachable."""
    if disguise_of(mesh) is None or type(process.base) is not ErrorModel:
        return
    fields = {name: label_of(value) for name, value in process.fixed.items()}
    hazards = Theory.at("local", mesh.n, fields, mesh.cell).hazards(haar=True)
    needed = [
        draws_needed(squares, 0, 0, hazards)
        for squares, method in zip(errors**2, methods.values(), strict=True)
        if not isinstance(method, Uncorrected) and np.isfinite(squares).all()
    ]
    if max(needed, default=0) > max(2, draws := errors.shape[1]):
        warn(
            f"{draws} draws are too few for the corrected errors, which may be far too low: rare "
            f"chips carry their mean. It takes {max(needed):,.0f} draws, which sweep makes quickly"
        )


def _chosen(methods: Methods | None, mesh: Mesh, steps: int | None) -> dict[str, Method]:
    if methods is None:
        return labelled(
            _everything(mesh, 1000 if steps is None else checks.integer("steps", steps))
        )
    if steps is None:
        return labelled(methods)
    steps = checks.integer("steps", steps)
    iterative = {
        "solve": Solve(steps),
        "lbfgs": LBFGS(steps),
        "insitu": InSitu(steps),
        "sgd": SGD(_sgd_steps(mesh.n, steps)),
    }
    given: Any = methods.values() if isinstance(methods, Mapping) else methods
    given = list(given) if is_list(given) else [given]
    filled = [iterative.get(each, each) if isinstance(each, str) else each for each in given]
    if all(new is old for new, old in zip(filled, given, strict=True)):
        warn(f"steps is not used: it applies to the methods named {', '.join(iterative)}")
    return labelled(
        dict(zip(methods, filled, strict=True)) if isinstance(methods, Mapping) else filled
    )


def _sgd_steps(n: int, steps: int) -> int:
    """The steps that take as many measurements as these of L-BFGS."""
    return steps * n // min(n, SGD.batch_size)


def _everything(mesh: Mesh, steps: int) -> dict[str, str | Method]:
    first = "ideal" if disguise_of(mesh) else "uniform"
    starts = {
        f"lbfgs from {init}": LBFGS(steps, init) for init in ("uniform", "haar", "ideal", "nulling")
    }
    return {
        **{name: name for name in ("uncorrected", "nulling", "tracked", "local")},
        "solve": Solve(steps),
        **starts,
        f"sgd from {first}": SGD(_sgd_steps(mesh.n, steps), first),
        "insitu from ideal": InSitu(steps, "ideal"),
        "rellim": "rellim",
        "rellim by whole columns": RELLIM(per_input=None),
        **{name: name for name in ("progressive", "direct", "ratio")},
    }


def _layout_for(method: Method, wanted: Mesh, model: ErrorModel) -> Mesh:
    if not is_standard(wanted):
        return wanted
    kind = wanted.kind if wanted.kind in method.needs.meshes else method.needs.meshes[0]
    limited = model.has("dac_bits", "dac_noise") and method._dac_screen
    mesh = Mesh(kind, wanted.n, limited or screen_for(kind, wanted), wanted.cell)
    return with_screen(mesh, layout_for(method, mesh).screen)


def _problem(seed: Array, draw: Array, mesh: Mesh, model: ErrorModel) -> tuple[Array, Chip, Array]:
    return problem(fold_in(jax.random.key(seed), draw), mesh, model)


def _row(mesh: Mesh, method: Method, run: Run, problems: list[tuple]) -> xr.Dataset:
    def timed(arguments: tuple) -> tuple[Result, float]:
        start = time.perf_counter()
        result = jax.block_until_ready(run(*arguments))
        return result, time.perf_counter() - start

    runs = list(map(timed, problems))
    if runs[0][1] < 0.5:  # a first call loads the program, which matters if it is short
        runs[0] = timed(problems[0])
    results = jax.tree.map(lambda *leaves: np.stack(leaves), *(result for result, _ in runs))

    def reduced(name: str, values: Any) -> Any:
        return np.sqrt(np.mean(values**2, axis=0)) if name == "error" else np.mean(values, axis=0)

    row: dict[str, Any] = {name: reduced(name, getattr(results, name)) for name in History._fields}
    row |= {
        "seconds": np.mean([seconds for _, seconds in runs]),
        "failed": int(results.failed.sum()),
    }
    row["each"] = "draw", results.error
    title = f"{mesh.kind}, {mesh.screen} screen" if is_standard(mesh) else repr(mesh)
    row |= {"needs": str(method.needs), "mesh": title}
    history = results.history or [np.full((1, 1), np.nan)] * 3
    for name, values in zip(History._fields, history, strict=True):
        row[f"history_{name}"] = "record", reduced(name, values)
    return xr.Dataset(row, {"record": np.arange(history[0].shape[1])})
