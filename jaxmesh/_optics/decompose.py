"""From a matrix to phases, for a lossless chip whose errors are known, or absent.

This takes two steps. `factorise` finds the 2 x 2 block that each MZI should apply, in the order of
`schedule`. `realise` then finds the phases with which this chip's MZIs come nearest to those.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._kernels import accelerate, handlers
from .._model import mzi
from .._model.chip import Chip
from .._model.mesh import Mesh
from .._model.phases import Phases
from .._model.targets import check_target
from .._support.numerics import abs2, complex_dtype, epsilon, sqrt, unit
from .._support.public import public
from .._support.sharding import shardable
from .disguise import as_standard, warn_of_bare_ports
from .in_place import eliminate_in_place, goes_in_place
from .loops import Line, Place, at, mix, pair, put_pair
from .realise import ZERO, realise
from .schedule import Schedule, direction, rotation, upper_row, what_is_left


@public("jaxmesh")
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
    blocks, diagonal, _ = factorise(mesh, target)
    return seen.settings(realise(mesh, Schedule(mesh).native, blocks, unit(diagonal), Chip())[0])


class Factors(NamedTuple):
    """The block wanted of each MZI, the diagonal of `X`, and the summed squares of its rest."""

    blocks: Array
    diagonal: Array
    rest: Array


def factorise(
    mesh: Mesh, target: Array, reach: mzi.Reach | None = None, ignore: Array | None = None
) -> Factors:
    """Follow the schedule, to bring the target as near to a diagonal matrix `X` as it can come.

    With `reach`, `X` is updated with the nearest block that each MZI can give, so that later
    rotations take up part of the residue. With `ignore` as well, an MZI whose two entries have less
    than that power stays in the bar state.
    """
    schedule = Schedule(mesh)
    if mesh.size == 0:
        return Factors(jnp.zeros((2, 2, 0), target.dtype), target[0], 0 * target.real.sum())
    floors = jnp.zeros((0, mesh.size), target.real.dtype)
    if reach is not None:
        floors = jnp.stack([reach.least_cross, reach.least_bar])
    if ignore is not None:
        floors = jnp.vstack([floors, ignore])
    wanted, kept, rest = accelerate(
        functools.partial(_eliminate, schedule),
        functools.partial(handlers.eliminate, schedule.order, schedule.alternates),
        schedule.to_frame(target),
        floors,
    )
    if reach is not None:  # the loop gave even a zero a phase, and `realise` must use the same one
        faint = 2 * ZERO * epsilon(wanted)
        wanted = jnp.where(abs2(wanted) < faint**2, faint * unit(wanted), wanted)
    return Factors(schedule.mirror(rotation(wanted)), schedule.last_diagonal(kept), rest)


def _eliminate(schedule: Schedule, frame: Array, floors: Array) -> tuple[Array, Array, Array]:
    """The row wanted of each MZI, the last frame's anti-diagonal, and the squares of its rest.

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

    frame, wanted = schedule.scan(diagonal, frame, schedule.by_step(floors))
    return schedule.by_mzi(wanted), *what_is_left(frame)
