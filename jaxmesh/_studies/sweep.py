"""Matrix error over Haar-random targets and randomly drawn chips."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import xarray as xr
from jax import Array

from .._model.chip import Chip, ErrorModel
from .._model.mesh import Mesh
from .._model.result import Result
from .._model.targets import haar_unitary
from .._support.atomic import PathLike
from .._support.public import public
from ..methods import Method
from ..methods._configure import configure
from .axes import Errors, Methods, as_list, labelled
from .study import study


@public("jaxmesh")
def sweep(
    n: int | Iterable[int],
    errors: ErrorModel | None = None,
    *,
    methods: Methods = ("uncorrected", "nulling"),
    draws: int = 100,
    seed: int = 0,
    mesh: str = "clements",
    screen: str = "output",
    precision: str | None = None,
    memory: float = 2e9,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **fields: Any,
) -> xr.Dataset:
    """Configure many random chips for Haar-random targets, on the devices that JAX shows.

    A draw's target and chip depend on `seed` and the draw's index alone. So every method meets the
    same ones, and the chunk size and the number of devices change nothing but rounding.

    >>> data = jm.sweep(n=[4, 8], splitter=[0.01, 0.02, 0.04], draws=10, progress=False)
    >>> dict(data.error.sizes)
    {'method': 2, 'n': 2, 'splitter': 3, 'draw': 10}

    Args:
        n: The mesh sizes.
        errors: The fabrication process, if `fields` does not describe all of it.
        methods: Names or `Method` objects, in a list or in a mapping from labels.
        draws: The number of draws at each point.
        seed: From 0 to `2**32 - 1`.
        mesh: `"clements"` or `"reck"`.
        screen: The position of the phase screen.
        precision: `"float32"` or `"float64"`. The default is JAX's current setting.
        memory: The bytes of working memory to stay within, on each GPU or in each CPU process. If a
            single draw needs more, it runs all the same, with a warning.
        out: A netCDF file that is kept up to date. If it holds part of this sweep, the sweep
            resumes, and if it holds anything else it is refused.
        overwrite: Replace `out`, whatever it holds.
        progress: Show a progress bar.
        **fields: Fields of `ErrorModel`. One given as a list becomes a dimension.

    Returns:
        The `error`, `failed`, `unreachable` and `measurements` of each `Result`, and `done`, which
        is false only in the file of an unfinished sweep. `summary` reduces them over the draws.
        Pick a method with `.sel({"method": "nulling"})`: xarray keeps the keyword `method=` for
        itself, and selects nothing by it.
    """
    Errors.parse(errors, fields)  # so that no keyword of `study` passes for one of `sweep`
    return study(
        _trial,
        mesh,
        screen,
        n=[Mesh(mesh, size, screen).n for size in as_list("n", n)],
        errors=errors,
        methods=labelled(methods),
        draws=draws,
        seed=seed,
        precision=precision,
        memory=memory,
        out=out,
        overwrite=overwrite,
        progress=progress,
        identity={"mesh": mesh, "screen": screen},
        **fields,
    )


def problem(key: Array, mesh: Mesh, model: ErrorModel) -> tuple[Array, Chip, Array]:
    """The target and the chip of one draw, and the key for its method."""
    target_key, chip_key, method_key = jax.random.split(key, 3)
    return haar_unitary(target_key, mesh.n), model.sample(chip_key, mesh), method_key


@functools.partial(jax.jit, static_argnames=("kind", "screen", "n"))
def _trial(
    key: Array, kind: str, screen: str, n: int, method: Method, errors: ErrorModel
) -> Result:
    mesh = Mesh(kind, n, screen)
    target, chip, key = problem(key, mesh, errors)
    return configure(mesh, target, chip, method, key=key)
