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
from .._model.mesh import Mesh, with_screen
from .._model.phases import Phases
from .._model.targets import check_target
from .._support.numerics import abs2, angle, complex_dtype, epsilon, once, sqrt, unit
from .._support.public import public
from .layout import absorb_screen, collect
from .loops import Line, Place, at, mix, pair, put_pair
from .propagate import output_factors
from .schedule import Schedule, direction, rotation, upper_row

_ZERO = 2  # in rounding errors


@public("jaxmesh")
def decompose(mesh: Mesh, target: ArrayLike) -> Phases:
    """The phases with which an ideal chip realises a unitary. `theta` lies in `[0, pi]`.

    >>> (jm.decompose(jm.clements(3), jnp.eye(3)).theta / jnp.pi).tolist()
    [1.0, 1.0, 1.0]

    Reference: Clements et al., "Optimal design for universal multiport interferometers" (2016).
    """
    return _decompose(mesh, check_target(mesh, target))


@jax.jit
def _decompose(mesh: Mesh, target: Array) -> Phases:
    blocks, diagonal, _ = factorise(mesh, target.astype(complex_dtype(target)))
    return realise(mesh, Schedule(mesh).native, blocks, unit(diagonal), Chip())[0]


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
        faint = 2 * _ZERO * epsilon(wanted)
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
    frame = frame[:, ::-1]
    rest = jnp.where(jnp.eye(len(frame), dtype=bool), 0, abs2(frame)).sum()
    return schedule.by_mzi(wanted), jnp.diagonal(frame), rest


def realise(
    mesh: Mesh,
    layout: Mesh,
    blocks: Array,
    screen: Array,
    chip: Chip,
    mirrored: Array | None = None,
) -> tuple[Phases, Array]:
    """The settings that bring each MZI of a lossless chip nearest to a unitary block, in O(n^2).

    `theta` sets the splitting ratio. What then differs is a phase on each port, and those move to
    `phi` and the screen.

    Args:
        mesh: The chip's layout.
        layout: The layout in which `blocks` and `screen` make up the target.
        blocks: Shape `(2, 2, K)`.
        screen: Unit factors, shape `(n,)`.
        chip: The known errors.
        mirrored: Which MZIs take the other `theta` that gives their ratio, as `-theta` does.

    Returns:
        The phases, and the number of MZIs that cannot reach their ratio.
    """
    alike = not chip.has("alpha", "beta", "phase", "loss")
    arms = mzi.arms(chip, 1 if alike else mesh.size, blocks.dtype)
    if mirrored is None:
        factors, unreachable = accelerate(_match, handlers.match, blocks, jnp.stack(arms))
    else:
        factors, unreachable = _match(blocks, jnp.stack(arms), mirrored)
    inner, before = factors[0], jnp.stack([factors[1], jnp.ones_like(factors[1])])
    entry, absorbed = absorb_screen(layout, screen)
    after = factors[2:] * absorbed
    if chip.has("output_phase"):
        undo = output_factors(mesh, chip, blocks.dtype).conj()
        more, absorbed = absorb_screen(with_screen(mesh, "output"), undo)
        entry, after = entry * more, after * absorbed
    phi, screen = collect(mesh, entry, before, after)
    return Phases(angle(inner), phi, screen), unreachable.astype(int)


def _match(blocks: Array, both_arms: Array, mirrored: Array | None = None) -> tuple[Array, Array]:
    """How each MZI comes nearest to its block, and how many cannot reach their splitting ratio.

    The four rows are `e^{i theta}`, and the factors that are then missing on the upper input and on
    the two outputs.
    """
    arms = mzi.Arms(*both_arms)
    reach = mzi.reach(arms)
    bar, cross = abs2(blocks[0, 0]) - reach.least_bar, abs2(blocks[0, 1]) - reach.least_cross
    turn = mzi.turn(bar, cross)
    inner = reach.most_cross * (
        turn if mirrored is None else jnp.where(mirrored, turn.conj(), turn)
    )

    given = once(arms.at(inner))
    left, right = (unit(blocks[0, port]) * unit(given[0, port]).conj() for port in range(2))
    # Where a whole path should be dark, its phase is free. Leaving it as it comes keeps the leaks
    # at their own random signs, where any fixed choice would make them add up.
    free = abs2(blocks[0]) < (_ZERO * epsilon(blocks)) ** 2
    left, right = jnp.where(free[0], right, left), jnp.where(free[1], left, right)
    lower = mzi.determinant(blocks) * (mzi.determinant(given) * left).conj()
    factors = jnp.stack([inner, left * right.conj(), right, lower])
    return factors, mzi.falls_short(bar, cross).sum(dtype=jnp.int32)
