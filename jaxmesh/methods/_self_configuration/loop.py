"""The loop of `simulation` over the MZIs, in JAX and as a call to its kernel.

Both take and return a `state`: the target, `near`, `middle` and `far`, stacked. They also return
the packed decisions. `mzis`, shape `(3 or 4, 2, 2, K)`, holds each MZI's lower and upper arm, the
block that takes it out of the middle, and the detector's noise if there is any.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._chip import Chip
from ..._dac import Dac
from ..._kernels import handlers
from ..._numerics import complex_matmul, gather
from ..._schedule import Schedule, direction, rotation, upper_row
from ..._walk import Place, at, mix, pair, put_pair
from .._signal import Signal
from .rewrites import Rewrites
from .rule import Rule


class _Work(NamedTuple):
    """What the loop carries.

    Attributes:
        rows: The target, `near`, `middle` and `view`. A step mixes the same two rows of each, and
            stacked they take one read and one write.
        far: The other side, which a diagonal leaves alone.
        log: The packed decisions in the order in which they were made, if `Rewrites` needs them.
    """

    rows: Array
    far: Array
    log: Array | None


def in_jax(
    schedule: Schedule, rule: Rule, chip: Chip, dac: Dac, state: Array, mzis: Array
) -> tuple[Array, Array]:
    walk, order, rewrites = schedule.walk, schedule.order, Rewrites(schedule, chip, dac)

    def before_diagonal(d: Array | int, state: tuple[Array, ...], log: Array | None) -> _Work:
        target, near, middle, far = state
        return _Work(jnp.stack([target, near, middle, _view(middle, far, d)]), far, log)

    def after_diagonal(work: _Work, d: Array) -> _Work:
        (target, near, middle, _), far, log = work
        if log is not None:
            near = rewrites.after_diagonal(d, near, gather(log.T, np.argsort(order)))
        if schedule.alternates:
            target, near, middle, far = target.T, far, middle.T, near
        return before_diagonal(d + 1, (target, near, middle, far), log)

    log = jnp.zeros((len(order) + schedule.mesh.n, 5), state.dtype) if rewrites.matter else None
    step = functools.partial(_step, rule, dac, schedule.phi_port)
    work = before_diagonal(1, tuple(state), log)
    work, decisions = walk.scan(step, after_diagonal, work, walk.by_step(mzis, order))
    return work.rows.at[3].set(work.far), walk.by_mzi(decisions, order)


def _view(middle: Array, far: Array, d: Array | int) -> Array:
    """`middle @ far.T` in the leading `d + 1` rows and columns, which is all that is measured."""
    n = len(middle)
    count = min(8, -(-n // 16))

    def of_size(size: int) -> Array:
        return jnp.pad(complex_matmul(middle[:size, :size], far[:size, :size].T), (0, n - size))

    sizes = [-(-n * (i + 1) // count) for i in range(count)]
    if isinstance(d, int):
        return of_size(d + 1)
    return lax.switch(d * count // n, [functools.partial(of_size, size) for size in sizes])


def _step(
    rule: Rule, dac: Dac, phi_port: int, work: _Work, place: Place, mzi: Array
) -> tuple[_Work, Array]:
    m, j = upper_row(place), place.j
    arms, unpark, noise = mzi[:2], mzi[2].T, mzi[3:].sum(axis=0)
    rows = pair(work.rows, m, axis=1)
    target, near, _, view = rows.swapaxes(0, 1)

    # What the detector would read: light through this MZI, and light that leaks past it.
    wanted = direction(at(target, j, axis=1))
    field = (rule._probe(wanted)[:, None] * near).sum(axis=0)
    elsewhere = (jnp.arange(len(field)) - m) // 2 != 0
    leak = jnp.where(elsewhere, field * at(work.rows, j, axis=2)[3], 0).sum()
    readout = (unpark * at(view, j, axis=1)).sum(axis=1)
    terms = (arms * readout[:, None]).sum(axis=1) * pair(field, m)
    terms = (terms if phi_port else terms[:, ::-1]).at[0, 0].add(leak)
    decision = rule._decide(Signal(terms + noise), wanted, phi_port)

    # The MZI leaves the middle. `near` gains what it does, and loses what it is taken to do.
    inner, outer = dac.land_phasor(decision.inner), dac.land_phasor(decision.outer)
    actual = (arms[0] + arms[1] * inner) * jnp.where(jnp.arange(2) == phi_port, outer, 1)
    undo = rotation(decision.row).conj()
    blocks = place.unless_idle(jnp.stack([undo, undo, unpark, unpark, actual], axis=-1))
    mixed = put_pair(work.rows, m, mix(blocks[..., :4], rows), axis=1)
    corner = np.int32(1), np.int32(0), m
    columns = lax.dynamic_slice(mixed, corner, (1, len(field), 2), allow_negative_indices=False)
    columns = mix(blocks[..., 4], lax.optimization_barrier(columns)[0].T).T[None]
    mixed = lax.dynamic_update_slice(mixed, columns, corner, allow_negative_indices=False)

    record, log = decision.packed(), work.log
    if log is not None:
        log = log.at[place.d * (place.d - 1) // 2 + j].set(record * place.busy)
    return _Work(mixed, work.far, log), record


def has_kernel(rule: Rule) -> bool:
    """A subclass does not inherit the kernel, since it may have changed the rule."""
    return "_kernel_rule" in vars(type(rule))


def in_kernel(
    schedule: Schedule, rule: Rule, chip: Chip, dac: Dac, state: Array, mzis: Array
) -> tuple[Array, Array]:
    def take(state: Array, first: Array | int, stop: Array | int) -> tuple[Array, Array]:
        state, decisions = handlers.simulate(
            schedule.order,
            state,
            mzis,
            jnp.zeros(0, mzis.real.dtype) if dac.misses is None else dac.misses,
            jnp.array([first, stop], np.int32),
            alternates=schedule.alternates,
            phi_port=schedule.phi_port,
            tracked=vars(type(rule))["_kernel_rule"] == "tracked",
            grid_bits=rule.dac_bits or 0,
            dac_bits=dac.bits or 0,
        )
        return state, decisions

    n, rewrites = schedule.mesh.n, Rewrites(schedule, chip, dac)
    if not rewrites.matter:
        return take(state, 1, n)

    def diagonal(carry: tuple[Array, Array], d: Array) -> tuple[tuple[Array, Array], None]:
        state, decisions = take(carry[0], d, d + 1)
        decisions += carry[1]
        return (state.at[3].set(rewrites.after_diagonal(d, state[3], decisions)), decisions), None

    blank = jnp.zeros_like(state, shape=(5, schedule.mesh.size))
    return lax.scan(diagonal, (state, blank), jnp.arange(1, n))[0]
