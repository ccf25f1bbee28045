"""The readings that a chip would give, at O(n) each."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ... import _mzi
from ..._chip import Chip
from ..._dac import dac_of
from ..._mesh import Mesh
from ..._numerics import gather, real_dtype
from ..._phases import Phases
from ..._propagate import detector_noise, output_factors
from ..._walk import Place, Walk, at
from .rule import Diagonal, Rule, members, settings


class _Work(NamedTuple):
    """What the loop carries.

    Attributes:
        diagonal: The settings of the diagonal that is being set.
        arms: Its MZIs.
        view: What each read-out makes of light on each mode just after it.
        wanted: What each read-out should give.
        finished: Row `k` is the output field for light on mode `k` just after it.
        done: The settings of every diagonal, along a first axis.
        unreachable: How many MZIs have had no solution.
    """

    diagonal: Diagonal
    arms: _mzi.Arms
    view: Array
    wanted: Array
    finished: Array
    done: Diagonal
    unreachable: Array


@jax.jit
def simulate(
    method: Rule, mesh: Mesh, target: Array, chip: Chip, key: Array | None
) -> tuple[Phases, Array]:
    n, dtype = mesh.n, target.dtype
    dac = dac_of(chip, key, real_dtype(dtype))
    arms = gather(jnp.stack(_mzi.arms(chip, mesh.size, dtype)), members(mesh), 0)
    noise = detector_noise(chip, key, (n, n, method._readings), dtype)
    parked = Diagonal(jnp.ones(n, dtype), jnp.ones(n, dtype), jnp.ones((), dtype))

    def begin(d: Array | int, finished: Array, done: Diagonal, unreachable: Array) -> _Work:
        column = at(target, jnp.asarray(d), axis=1)
        view, wanted = method._project(finished.T, column), method._project(column, column)
        own = _mzi.Arms(*at(arms, jnp.asarray(d), axis=3))
        return _Work(parked, own, view, wanted, finished, done, unreachable)

    def blocks(arms: _mzi.Arms, diagonal: Diagonal) -> tuple[Array, Array]:
        inner, outer, screen = map(dac.land_phasor, diagonal)
        return arms.at(inner) * jnp.stack([jnp.ones_like(outer), outer])[:, None], screen

    @functools.partial(jax.vmap, in_axes=(None, None, 0, None))
    def read(work: _Work, d: Array, diagonal: Diagonal, readout: Array | int) -> Array:
        mzis, screen = blocks(work.arms, diagonal)
        arriving = screen * lax.cumprod(jnp.where(jnp.arange(n) < d, mzis[0, 1], 1), reverse=True)
        stays = jnp.concatenate([jnp.ones(1, dtype), mzis[1, 1, :-1]])
        return (work.view[readout] * arriving * stays).sum()

    def step(work: _Work, place: Place, _: None) -> tuple[_Work, None]:
        m, trials, readout = method._ask(work.diagonal, *place)
        readings = read(work, place.d, trials, readout) + noise[place.d, place.j]
        *setting, missed = method._tell(readings, work.wanted[readout])
        diagonal = work.diagonal.set(jnp.where(place.busy, m, n), *setting)
        unreachable = work.unreachable + (missed & place.busy)
        return work._replace(diagonal=diagonal, unreachable=unreachable), None

    def close(work: _Work, d: Array) -> _Work:
        m, readout = method._last_phase(n, d)
        readings = read(work, d, work.diagonal.both_signs(m), readout) + noise[d, -1, :2]
        diagonal = work.diagonal.shift(m, method._close(readings, work.wanted[readout]))
        finished = _with_diagonal(work.finished, blocks(work.arms, diagonal)[0], d)
        done = jax.tree.map(lambda every, new: every.at[d].set(new), work.done, diagonal)
        return begin(jnp.maximum(d - 1, 0), finished, done, work.unreachable)

    done = jax.tree.map(lambda x: jnp.broadcast_to(x, (n, *x.shape)), parked)
    work = begin(n - 1, jnp.diag(output_factors(mesh, chip, dtype)), done, jnp.zeros((), int))
    work, _ = Walk(range(n - 1, -1, -1)).scan(step, close, work, None)
    return settings(mesh, work.done), work.unreachable


def _with_diagonal(finished: Array, mzis: Array, d: Array) -> Array:
    """`finished` for light that first passes the `d` MZIs of a diagonal.

    MZI `m` mixes row `m`, which the one before has just changed, with row `m + 1`. So the row that
    is handed on obeys `r[m + 1] = T[0, 1] r[m] + T[1, 1] finished[m + 1]`, and such a recurrence
    needs no loop over the MZIs.
    """
    exists = jnp.arange(len(finished)) < d
    t = jnp.where(exists, mzis, np.eye(2, dtype=mzis.dtype)[..., None])[..., None]

    def compose(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
        return then[0] * first[0], then[0] * first[1] + then[1]

    # The last place never has an MZI, so rolling brings an identity to the front.
    before = jnp.roll(t, 1, axis=2)
    _, handed = lax.associative_scan(compose, (before[0, 1], before[1, 1] * finished))
    return t[0, 0] * handed + t[1, 0] * jnp.roll(finished, -1, axis=0)
