"""The elimination of `decompose`, with the chip's own cells in place of ideal rotations.

What a cell with a third splitter can reach depends on the phases that earlier cells left on its
inputs. So each is set as soon as its turn comes, and the target is mixed with the block that it
then really applies. This needs the schedule's own layout.
"""

import functools

import jax.numpy as jnp
from jax import Array

from .._kernels import accelerate, handlers
from .._model import mzi
from .._model.chip import Chip
from .._model.mesh import Mesh, has_third
from .._model.phases import Phases
from .._support.numerics import abs2, angle, unit
from .loops import Line, Place, at, mix, pair, put_pair
from .propagate import output_factors
from .schedule import Schedule, direction, rotation, upper_row, what_is_left
from .signal import Signal


def goes_in_place(mesh: Mesh) -> bool:
    return has_third(mesh) and mesh.size > 0 and mesh == Schedule(mesh).native


def eliminate_in_place(
    mesh: Mesh, target: Array, chip: Chip, ignore: Array | None
) -> tuple[Phases, Array, Array, Array]:
    """The phases, and then what `factorise` gives beside its blocks."""
    schedule, dtype = Schedule(mesh), target.dtype
    if chip.has("output_phase"):
        target *= output_factors(mesh, chip, dtype).conj()[:, None]
    inner, outer, kept, rest, unreachable = accelerate(
        functools.partial(_eliminate, schedule),
        functools.partial(handlers.eliminate_in_place, schedule),
        target,
        mzi.whole_optics(mesh, chip, dtype),
        jnp.zeros(mesh.size, target.real.dtype) if ignore is None else ignore,
        for_slopes=functools.partial(_eliminate, schedule.compact),
    )
    diagonal = schedule.last_diagonal(kept)
    theta, phi = angle(inner), angle(outer)
    return Phases(theta, phi, angle(unit(diagonal))), diagonal, rest, unreachable.astype(int)


def _eliminate(
    schedule: Schedule, target: Array, optics: mzi.Optics, ignore: Array
) -> tuple[Array, ...]:
    assert optics.thirds is not None
    cells = jnp.stack([schedule.mirror(x) for x in (*optics.arms(), optics.thirds)])
    paths = slice(None, None, 1 if schedule.phi_port else -1)  # the one without phi comes first

    def step(frame: Array, place: Place, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        (lower, upper, third), ignore = inputs
        rows = pair(frame, m := upper_row(place))
        entries = at(rows, place.j, axis=1)
        wanted = direction(jnp.where(abs2(entries).sum() < ignore, 0, entries))
        entering = (third * rotation(wanted)[0].conj()).sum(axis=1)
        inner, outer, short = Signal((jnp.stack([lower[1], upper[1]]) * entering)[:, paths]).null()
        shift = jnp.stack([jnp.ones_like(outer), outer])[paths]
        block = mzi.product(mzi.Arms(lower, upper).at(inner) * shift, third)
        mixed = put_pair(frame, m, mix(place.unless_idle(block.conj()), rows))
        return mixed, jnp.stack([inner, outer, short.astype(inner.dtype)])

    def diagonal(frame: Array, line: Line, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        frame, records = line.scan(step, frame, inputs)
        return schedule.next_frame(frame), records

    inputs = schedule.by_step(cells), schedule.by_step(ignore)
    frame, records = schedule.scan(diagonal, schedule.to_frame(target), inputs)
    records = schedule.by_mzi(records)
    return *records[:2], *what_is_left(frame), (records[2] != 0).sum(dtype=ignore.dtype)
