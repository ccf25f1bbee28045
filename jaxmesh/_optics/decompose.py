"""From a matrix to phases, for a lossless chip whose errors are known, or absent.

This takes two steps. `factorise` finds the 2 x 2 block that each MZI should apply, in the order of
`schedule`. `realise` then finds the phases with which this chip's MZIs come nearest to those.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._kernels import Operation, handlers
from .._model import mzi
from .._model.chip import Chip
from .._model.mesh import Mesh
from .._model.phases import Phases
from .._model.targets import check_target
from .._support.numerics import abs2, complex_dtype, epsilon, sqrt, unit
from .._support.placement import beside_its_inputs
from .._support.public import public
from .._support.sharding import shardable
from .disguise import as_standard, warn_of_bare_ports
from .in_place import eliminate_in_place, goes_in_place
from .loops import Line, Place, at, mix, pair, put_pair
from .realise import ZERO, realise
from .schedule import Schedule, direction, rotation, upper_row, what_is_left


@public("jaxmesh")
@beside_its_inputs()
def decompose(mesh: Mesh, target: ArrayLike) -> Phases:
    """The phases with which an ideal chip realises a unitary.

    The mesh is a whole Clements or Reck mesh, in any drawing. In the usual one `theta` lies in
    `[0, pi]`.

    >>> (jm.decompose(jm.clements(3), jnp.eye(3)).theta / jnp.pi).tolist()
    [1.0, 1.0, 1.0]

    Reference: Clements et al., "Optimal design for universal multiport interferometers" (2016).
    """
    target = check_target(mesh, target)
    as_standard(mesh, "decompose")
    warn_of_bare_ports(mesh)
    return ideal_phases(mesh, target)


@jax.jit
@shardable
def ideal_phases(mesh: Mesh, target: Array) -> Phases:
    seen = as_standard(mesh)
    mesh, target = seen.standard, seen.target(target.astype(complex_dtype(target)))
    if goes_in_place(mesh):
        return seen.settings(eliminate_in_place(mesh, target, Chip(), None)[0])
    blocks, diagonal, *_ = factorise(mesh, target)
    return seen.settings(realise(mesh, Schedule(mesh).native, blocks, unit(diagonal), Chip())[0])


class Factors(NamedTuple):
    """The block wanted of each MZI, the diagonal of `X`, the summed squares of its rest, and how
    many MZIs cannot give their block."""

    blocks: mzi.Outline
    diagonal: Array
    rest: Array
    unreachable: Array


def factorise(
    mesh: Mesh, target: Array, floors: Sequence[Array] = (), ignore: Array | None = None
) -> Factors:
    """Follow the schedule, to bring the target as near to a diagonal matrix `X` as it can come.

    With the `floors` of a chip's `Optics`, `X` is updated with the nearest block that each MZI can
    give, so that later rotations take up part of the residue. With `ignore` as well, an MZI whose
    two entries have less than that power stays in the bar state.
    """
    schedule = Schedule(mesh)
    if mesh.size == 0:
        blocks = mzi.Outline.of(jnp.zeros((2, 2, 0), target.dtype))
        return Factors(blocks, target[0], 0 * target.real.sum(), jnp.zeros((), int))
    rows = [*floors, *([] if ignore is None else [ignore])]
    limits = jnp.stack(rows) if rows else jnp.zeros((0, mesh.size), target.real.dtype)
    *row, kept, rest, unreachable = _elimination(schedule)(target, limits)
    if floors:  # the loop gave even a zero a phase, and `realise` must use the same one
        faint = 2 * ZERO * epsilon(target)
        row = [jnp.where(abs2(z) < faint**2, faint * unit(z), z) for z in row]
    return Factors(
        schedule.outline(*row), schedule.last_diagonal(kept), rest, unreachable.astype(int)
    )


def _elimination(schedule: Schedule) -> Operation:
    """`_eliminate`, with a kernel for it and one for its gradient."""
    return Operation(
        functools.partial(_eliminate, schedule),
        kernel=functools.partial(handlers.eliminate, schedule),
        pull_back=lambda _, *arrays: handlers.eliminate_back(schedule, *arrays[:2], *arrays[7:11]),
    )


def _eliminate(schedule: Schedule, target: Array, floors: Array) -> tuple[Array, ...]:
    """Both entries of the row wanted of each MZI, the last frame's anti-diagonal, the squares of
    its rest, and the count of rows that are out of reach.

    `floors` is the least power that each MZI can leave on the two entries of its row, or is empty.
    A third row is the power that it ignores.
    """

    def step(frame: Array, place: Place, floors: Array) -> tuple[Array, Array]:
        m = upper_row(place)
        rows = pair(frame, m)
        entries = at(rows, place.j, axis=1)
        if len(floors) == 3:
            entries = jnp.where(abs2(entries).sum() < floors[2], 0, entries)
        reached = wanted = direction(entries)
        if len(floors):
            reached = unit(wanted) * sqrt(jnp.clip(abs2(wanted), floors[:2], 1 - floors[1::-1]))
        return put_pair(frame, m, mix(place.unless_idle(rotation(reached).conj()), rows)), wanted

    def diagonal(frame: Array, line: Line, floors: Array) -> tuple[Array, Array]:
        frame, wanted = line.scan(step, frame, floors)
        return schedule.next_frame(frame), wanted

    frame, wanted = schedule.scan(diagonal, schedule.to_frame(target), schedule.by_step(floors))
    wanted = schedule.by_mzi(wanted)
    short = mzi.falls_short(*(abs2(wanted) - floors[:2])) if len(floors) else jnp.zeros((), bool)
    return *wanted, *what_is_left(frame), short.sum(dtype=floors.dtype)
