"""Matrix error over randomly drawn chips, for Haar-random targets or the user's own."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import xarray as xr
from jax import Array

from .._model.cells import PLAIN
from .._model.chip import Chip
from .._model.merit import matrix_error
from .._model.mesh import Mesh
from .._model.process import ErrorModel
from .._model.result import Result
from .._optics.disguise import freedom
from .._optics.propagate import transfer_matrix
from .._support import checks
from .._support.atomic import PathLike
from .._support.numerics import abs2
from .._support.public import public
from .._support.random import split
from ..methods import Method, Solve
from ..methods._configure import configure
from .axes import Errors, Methods, as_list, axis, is_list, labelled
from .meshes import mesh_at, resolved, size_of
from .study import study
from .targets import drawn_target, labelled_targets, sizes_for
from .trial import named


@public("jaxmesh")
def sweep(
    n: int | Iterable[int] | None = None,
    errors: ErrorModel | None = None,
    *,
    methods: Methods = ("uncorrected", "nulling"),
    draws: int = 100,
    seed: int = 0,
    mesh: Any = "clements",
    screen: str | None = None,
    cell: str | Iterable[str] | None = None,
    precision: str | None = None,
    memory: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    targets: Any = None,
    **fields: Any,
) -> xr.Dataset:
    """Configure many random chips for Haar-random targets, on the devices that JAX shows.

    A draw's target and chip depend on `seed` and the draw's index alone. So every method meets the
    same ones, and the chunk size and the number of devices change nothing but rounding.

    >>> data = jm.sweep(n=[4, 8], splitter=[0.01, 0.02, 0.04], draws=10, progress=False)
    >>> dict(data.error.sizes)
    {'method': 2, 'n': 2, 'splitter': 3, 'draw': 10}

    Args:
        n: The mesh sizes. It may be left out if `mesh` or `targets` gives it.
        errors: The fabrication process, if `fields` does not describe all of it.
        methods: Names or `Method` objects, in a list or in a mapping from labels.
        draws: The number of draws at each point.
        seed: From 0 to `2**32 - 1`.
        mesh: `"clements"`, `"reck"`, `"butterfly"`, a `Mesh`, or a function of `n` that makes one.
            A list of these, or a dictionary from labels, becomes the dimension `mesh`.
        screen: The position of the phase screen, as for `clements`.
        cell: As for `clements`. A list becomes a dimension. Cells can be added to a file that was
            begun with this argument. This and `screen` are for a `mesh` that is given by name.
        precision: `"float32"` or `"float64"`. The default is JAX's current setting.
        memory: The bytes of working memory to stay within, on each GPU or in each CPU process. The
            default is half of what JAX has of a GPU, and 2e9 on a CPU. If a single draw needs more,
            it runs all the same, with a warning.
        out: A netCDF file that is kept up to date, or with `.csv` a table of the draws. If it holds
            this sweep, with the same or other draws, sizes, errors and methods, only what it lacks
            is computed and added. If it holds anything else it is refused.
        overwrite: Replace `out`, whatever it holds.
        progress: Show a progress bar.
        targets: Your own, in place of Haar-random ones: a unitary, a function `(key, n)` that
            draws one, or a list, a stack or a dictionary of these. They are the dimension `target`.
        **fields: Fields of `ErrorModel`. One given as a list becomes a dimension.

    Returns:
        The `error`, `failed`, `unreachable` and `measurements` of each `Result`, and `done`, which
        is false only in the file of an unfinished sweep. `summary` reduces them over the draws.
        `.sel(method="nulling")` picks a method. With `loss_db` or `heater_loss` there are also the
        mean power `transmission`, and the `scaled_error`, which leaves out the loss that all paths
        share. For `Solve`, both are those of its block, as in `Result`.
    """
    Errors.parse(errors, fields)  # so that no keyword of `study` passes for one of `sweep`
    own: dict[str, Any] = {} if targets is None else {"target": labelled_targets(targets)}
    several = is_list(mesh)
    meshes = axis("mesh", mesh) if several else {"": mesh}
    n = size_of(meshes) if n is None else n
    sizes = list(map(checks.mode_count, sizes_for(n, own.get("target", {}))))
    cells = [PLAIN] if cell is None else as_list("cell", cell)
    if cell is not None:
        if not all(isinstance(each, str) for each in meshes.values()):
            raise ValueError("cell is for a mesh that is given by name: a Mesh has its own")
        own["cell"] = cells if is_list(cell) else cells[0]
    meshes = {label: resolved(each, sizes, screen, cells) for label, each in meshes.items()}
    identity = {"screen": screen or ("default" if "cell" in own else "output")}
    if several:
        own["mesh"] = meshes
    elif isinstance(mesh, str):
        identity = {"mesh": mesh} | identity
    else:
        identity = {"mesh": meshes[""].description, "mesh_laws": meshes[""].laws} | identity
    return study(
        _trial,
        None if several else meshes[""],
        screen,
        n=sizes,
        errors=errors,
        methods=labelled(methods),
        draws=draws,
        seed=seed,
        precision=precision,
        memory=memory,
        out=out,
        overwrite=overwrite,
        progress=progress,
        identity=identity,
        **own,
        **fields,
    )


def problem(
    key: Array, mesh: Mesh, model: ErrorModel, target: Any = None
) -> tuple[Array, Chip, Array]:
    """The target and the chip of one draw, and the key for its method."""
    target_key, chip_key, method_key = split(key, 3)
    return drawn_target(target, target_key, mesh.n), model.sample(chip_key, mesh), method_key


def despite_loss(
    mesh: Mesh, result: Result, chip: Chip, target: Array, up_to: str | None = None
) -> dict[str, Array]:
    """The error without the loss that all paths share, and the fraction of the power left."""
    matrix = transfer_matrix(mesh, result.phases, chip)
    transmission = abs2(matrix).sum() / mesh.n
    if result.transmission is not None:
        matrix, transmission = matrix[result.outputs][:, result.inputs], result.transmission
    scaled = matrix_error(matrix, target, rescale=True, up_to=up_to or freedom(mesh, chip))
    return {"scaled_error": scaled, "transmission": transmission}


@functools.partial(jax.jit, static_argnames=("kind", "screen", "n", "cell", "mesh"))
def _trial(
    key: Array,
    kind: Any,
    screen: str | None,
    n: int,
    method: Method,
    errors: ErrorModel,
    target: Any = None,
    cell: str = PLAIN,
    mesh: Any = None,
) -> dict[str, Array]:
    mesh = mesh_at(kind or mesh, n, screen, cell)
    target, chip, key = problem(key, mesh, errors, target)
    result = configure(mesh, target, chip, method, key=key)
    if not errors.has("loss_db", "heater_loss"):
        return named(result)
    if isinstance(method, Solve):
        block = method._goal(mesh, target, chip).target
        return named(result) | despite_loss(mesh, result, chip, block, method.up_to)
    return named(result) | despite_loss(mesh, result, chip, target)
