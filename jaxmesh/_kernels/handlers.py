"""Each kernel as a function of arrays: the shapes of its results, and the workspace that it takes.

A mesh is described by a `Route`, and a schedule by `Steps`. Where a GPU has the kernel too, it
takes the same arrays, except for the propagation in `tiles`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .call import Shape, call, call_teams, threads_for
from .library import has_teams

_WIDEST_ROW = 512  # bytes in a row of a tile of fields, at most: `cpp/cpu/tile.h`
_PANEL = 256  # bytes in a row of a panel of a matrix, at most: `cpp/cpu/matrix.h`
_MOST_PARTS = 16  # of one propagation: in the gradient each holds two copies of the blocks
_FOR_A_TEAM = 1024  # entries of an array, if each is worked out alone
_GAPS = 4096  # for aligning the pieces of a workspace

BAND = 8  # columns: `kBand` in `cpp/cpu/route.h`


class Route(NamedTuple):
    """An order that light could take, through cells that are numbered column by column.

    It crosses one `BAND` of columns after another. Bands may share their entries, since an entry
    is skipped where its column has too few cells. `cpp/cpu/route.h` is the other end.

    Attributes:
        entries: The column within the band, the rank within the column and the two modes, as the
            halves of two words.
        bands: The start and the end of each band's entries.
        starts: The first cell of each column, and then the number of cells.
    """

    entries: np.ndarray
    bands: np.ndarray
    starts: np.ndarray


class Steps(Protocol):
    """A schedule: `cpp/formulas/schedule.h` is the other end."""

    @property
    def order(self) -> np.ndarray: ...

    @property
    def alternates(self) -> bool: ...

    @property
    def from_output(self) -> bool: ...


Optics = tuple[Array, Array, Array | None, Array | None]  # `cpp/ffi/arrays.h`


def phasor(angle: Array) -> Array:
    return _elementwise("phasor", angle, np.promote_types(angle.dtype, np.complex64))


def argument(z: Array) -> Array:
    return _elementwise("argument", z, np.finfo(z.dtype).dtype)


def _elementwise(kernel: str, values: Array, dtype: np.dtype) -> Array:
    inputs, results = [values.reshape(-1)], [((values.size,), dtype)]
    return _each(kernel, inputs, results, values.size, work=30).reshape(values.shape)


def _each(
    kernel: str, inputs: list[Any], results: Sequence[Shape], count: int, work: int, **options: int
) -> Array:
    """Call a kernel that takes so much `work` for each of `count` entries."""
    if has_teams():
        parts = max(1, count // _FOR_A_TEAM)
        return call_teams(kernel, inputs, results, threads=count, parts=parts, **options)[0]
    work *= count
    return call(kernel, inputs, results, work=work, parts=threads_for(work), **options)[0]


def fold_in(key: Array, numbers: Array) -> Array:
    """From the words of a key, `(2,)`, to those of a key for each number."""
    inputs = [x.view(np.int32) for x in (key, numbers)]
    keys = _each("fold_in", inputs, [((len(numbers), 2), np.int32)], len(numbers), work=200)
    return keys.view(np.uint32)


def gaussian(shape: tuple[int, ...], dtype: np.dtype, keys: Array) -> Array:
    """`keys` has the words of one key, or for complex numbers of two."""
    size, scale = math.prod(shape), np.finfo(dtype).dtype.type((2 / len(keys)) ** 0.5)
    inputs, work = [scale, keys.view(np.int32)], 60 * len(keys)
    if has_teams():  # XLA's own inverse is quick there
        uniform = _each(
            "uniform", inputs, [((len(keys), size), scale.dtype)], size, work, size=size
        )
        parts = scale * lax.erf_inv(uniform)
        return (lax.complex(*parts) if len(keys) == 2 else parts).reshape(shape)
    # JAX calls this flag temporary. Once it is gone, accurate tails are all that is left.
    accurate = jax.config.values.get("jax_accurate_erf_inv", jax.__version_info__ > (0, 12, 1))
    found = _each("gaussian", inputs, [((size,), dtype)], size, work, size=size, accurate=accurate)
    return found.reshape(shape)


def propagate(route: Route, blocks: Array, fields: Array) -> Array:
    """`fields` is a matrix, or the diagonal of a square one."""
    n, count = len(fields), fields.shape[-1]
    work, parts = _sharing(blocks, fields, passes=1)
    (out,) = call(
        "propagate",
        [jnp.moveaxis(blocks, -1, 0), fields, *route],
        [((n, count), fields.dtype)],
        work=work,
        workspace=n * (_WIDEST_ROW + 4) + _GAPS,
        parts=parts,
        diagonal=fields.ndim == 1,
    )
    return out


def pull_back(
    route: Route, blocks: Array, fields: Array, out: Array, cotangent: Array, of_fields: bool
) -> list[Array]:
    """The cotangent of `blocks`, and with `of_fields` that of `fields` too."""
    n, blocks = len(fields), jnp.moveaxis(blocks, -1, 0)
    work, parts = _sharing(blocks, fields, passes=3)
    depth = len(route.starts) - 1
    width = fields.size // n if of_fields else 0
    tiles = (5 + depth.bit_length()) * n * _WIDEST_ROW
    shares, back = call(
        "pull_back",
        [blocks, fields, out, cotangent, *route],
        [((parts, *blocks.shape), blocks.dtype), ((n, width), fields.dtype)],
        work=work,
        workspace=blocks.size * blocks.dtype.itemsize + 16 * depth + tiles + _GAPS,
        parts=parts,
        fields=of_fields,
        diagonal=fields.ndim == 1,
    )
    total = jnp.moveaxis(sum(shares[1:], shares[0]), 0, -1)
    return [total, back.reshape(fields.shape)] if of_fields else [total]


def _sharing(blocks: Array, fields: Array, passes: int) -> tuple[int, int]:
    """The multiply-adds, and the number of threads to share the fields between."""
    work = 4 * passes * blocks.size * max(fields.shape[-1], 8)
    return work, min(threads_for(work), -(-fields.shape[-1] // 16), _MOST_PARTS)


def trials(route: np.ndarray, splitters: Array, phases: Array, fields: Array) -> Array:
    """`route` lists every splitter and shifter as light meets them: `Part` in `cpp/cpu/parts.h`."""
    splitters = jnp.moveaxis(splitters, -1, 0)
    work, parts = _sharing(splitters, fields, passes=4)
    (out,) = call(
        "trials",
        [splitters, phases, fields, route],
        [(fields.shape, fields.dtype)],
        work=work,
        workspace=len(fields) * _WIDEST_ROW + _GAPS,
        parts=parts,
    )
    return out


def trials_back(route: np.ndarray, *arrays: Array) -> tuple[Array, ...]:
    """The cotangents of the three arrays of `trials`, from those and its result's cotangent."""
    splitters, phases, fields, cotangent = jnp.moveaxis(arrays[0], -1, 0), *arrays[1:]
    work, parts = _sharing(splitters, fields, passes=12)
    shapes = (parts, *splitters.shape), phases.shape, fields.shape
    shares, *rest = call(
        "trials_back",
        [splitters, phases, fields, route, cotangent],
        [(shape, x.dtype) for shape, x in zip(shapes, arrays, strict=False)],
        work=work,
        workspace=(len(route) + 2 * len(fields)) * _WIDEST_ROW // 2 + _GAPS,
        parts=parts,
    )
    return jnp.moveaxis(shares.sum(axis=0), 0, -1), *rest


def descend(
    tables: tuple[np.ndarray, ...], tape_length: int, splitters: Array, *arrays: Array
) -> tuple[Array, ...]:
    """`arrays` are the fields, exits, wanted, variables, options and steps of `descend.cc`."""
    fields, _, _, variables, _, steps = arrays
    count, real = variables.shape[1], variables.dtype
    # For each variable a row of light is kept, and all its other numbers take less than another.
    lanes = 2 * (count + len(fields)) * _WIDEST_ROW + 2 * fields.nbytes + 4 * _GAPS
    return call(
        "descend",
        [jnp.moveaxis(splitters, -1, 0), *arrays, *tables],
        [((count,), real), ((len(steps) - 1,), real), ((), np.int32)],
        work=1000 * splitters.size * fields.shape[1],
        workspace=lanes + tape_length * real.itemsize,
        tape_length=tape_length,
    )


def chain(parents: np.ndarray, levels: np.ndarray, *arrays: Array) -> tuple[Array, ...]:
    """The products of the gains. Given those too and their cotangent, that of the gains.

    `levels` has the first node of each level of the forest, and then the number of nodes.
    """
    inputs, results = [*arrays, parents.astype(np.int32)], [(parents.shape, arrays[0].dtype)]
    kernel = "chain" if len(arrays) == 1 else "chain_back"
    if kernel == "chain" and has_teams():
        inputs.append(levels.astype(np.int32))
        return call_teams(kernel, inputs, results, threads=len(parents) // len(levels))
    return call(kernel, inputs, results, work=30 * len(parents))


def eliminate(steps: Steps, target: Array, floors: Array) -> tuple[Array, ...]:
    n, size = len(target), len(steps.order)
    results = _eliminated(n, size, target.dtype)
    work = (12 * n + 400) * size
    return _on_matrices("eliminate", steps, [target, floors], results, work, 2, in_team=1)


def eliminate_back(
    steps: Steps, target: Array, floors: Array, *cotangents: Array
) -> tuple[Array, ...]:
    """The cotangents of the inputs of `eliminate`, from those of its first four results."""
    results = [(x.shape, x.dtype) for x in (target, floors)]
    inputs, work = [target, floors, *cotangents], 32 * len(target) ** 3
    return _on_matrices("eliminate_back", steps, inputs, results, work, 4, lanes=0)


def eliminate_in_place(
    steps: Steps, target: Array, optics: Optics, ignore: Array
) -> tuple[Array, ...]:
    n, size = len(target), len(steps.order)
    inputs, results = [target, *_arrays(optics), ignore], _eliminated(n, size, target.dtype)
    work = (12 * n + 1500) * size
    return _on_matrices("eliminate_in_place", steps, inputs, results, work, 2, in_team=1)


def _eliminated(n: int, size: int, dtype: np.dtype) -> list[Shape]:
    return [*[((size,), dtype)] * 2, ((n,), dtype), *[((), np.finfo(dtype).dtype)] * 2]


def match(wanted: tuple[Array, ...], optics: Optics) -> tuple[Array, ...]:
    """`wanted` is the upper row of each block, and its determinant."""
    size, dtype = len(wanted[0]), wanted[0].dtype
    results: list[Shape] = [*[((size,), dtype)] * 2, ((2, size), dtype), ((), np.int32)]
    inputs = [*wanted, *_arrays(optics)[:3]]
    if has_teams():
        return call_teams("match", inputs, results, threads=size // 4)
    return call("match", inputs, results, work=300 * size)


def simulate(
    steps: Steps, target: Array, optics: Optics, *arrays: Array, **options: int
) -> tuple[Array, ...]:
    """`arrays` are the parked settings, the ports' factors, the noise and the DAC's misses."""
    n, size, dtype = len(target), len(steps.order), target.dtype
    results: list[Shape] = [((2, size), dtype), ((2, n), dtype), ((), np.int32)]
    work, log = (n**2 + 64 * n + 3000) * size, 4 * (options["rewritten"] >= 0)
    inputs = [target, *_arrays(optics), *arrays]
    margins = 5 * _PANEL * (n + 16)  # of the copies in `cpp/cpu/product.h`, beside one matrix
    return _on_matrices(
        "simulate", steps, inputs, results, work, 8 + log, margins, in_team=6 + log, **options
    )


def literal(steps: Steps, *arrays: Any, **options: int) -> tuple[Array, ...]:
    """`arrays` are the inputs of `cpp/cpu/literal.cc`."""
    target, traits = arrays[0], arrays[6]
    n, size, dtype = len(target), len(steps.order), target.dtype
    results: list[Shape] = [((2, size), dtype), ((2, n), dtype), ((), np.int32)]
    work, shifters = 200 * size**2, 256 * (traits.shape[1] + 2 * n)
    return _on_matrices("literal", steps, [*arrays], results, work, 5, shifters, lanes=0, **options)


def orthonormalise(matrix: Array) -> Array:
    results = [(matrix.shape, matrix.dtype)]
    work = 6 * len(matrix) ** 3
    return _on_matrices("orthonormalise", None, [matrix], results, work, 2, in_team=1)[0]


def _arrays(optics: Optics) -> list[Array]:
    """With an empty array for a part that is absent."""
    first, second, guides, thirds = optics
    guides = jnp.zeros_like(first, shape=(0, len(first))) if guides is None else guides
    return [
        first,
        second,
        guides,
        jnp.zeros_like(first, shape=(0, 2, len(first))) if thirds is None else thirds,
    ]


def _on_matrices(
    kernel: str,
    steps: Steps | None,
    inputs: list[Any],
    results: Sequence[Shape],
    work: int,
    matrices: int,
    besides: int = 0,
    in_team: int = 0,
    **options: int,
) -> tuple[Array, ...]:
    """Call a kernel that holds so many matrices and bytes besides. Most put draws in lanes.

    If a GPU has the kernel, a team of its threads holds `in_team` matrices and a few columns.
    """
    n, size = len(inputs[0]), inputs[0].dtype.itemsize
    if steps is not None:
        inputs = [*inputs, steps.order]
        options |= {"alternates": steps.alternates, "from_output": steps.from_output}
    if in_team and has_teams():
        workspace = (in_team * (n + 1) + 8) * n * size + 256
        return call_teams(kernel, inputs, results, threads=n, workspace=workspace, **options)
    padded = -(-n * size // _PANEL) * _PANEL // size
    workspace = matrices * padded * (padded + 8) * size + besides + _GAPS
    options = {"lanes": size // 2} | options
    return call(kernel, inputs, results, work=work, workspace=workspace, **options)
