"""The loop of `simulation` over the MZIs, in JAX and as a call to its kernel.

Both take and return a `state`: the target, `near`, `middle` and `far`, stacked. They also return
the packed decisions. `mzis`, shape `(3 to 6, 2, 2, K)`, holds each MZI's lower and upper arm, and
the block that takes it out of the middle. After those come its third splitter, the noise on its
signal, and the noise on a further reading, each if there is any.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._kernels import handlers
from ..._model.chip import Chip
from ..._model.dac import Dac
from ..._model.mesh import has_third
from ..._model.mzi import Arms, product
from ..._optics.loops import Line, Place, at, mix, pair, put_pair
from ..._optics.schedule import Schedule, direction, rotation, upper_row
from ..._optics.signal import Signal
from ..._support.numerics import complex_matmul
from .rewrites import Rewrites
from .rule import Rule

_PAST_BOTH_SHIFTERS = np.array([[True, False], [False, False]])  # the constant term of a `Signal`


def in_jax(
    schedule: Schedule, rule: Rule, chip: Chip, dac: Dac, state: Array, mzis: Array
) -> tuple[Array, Array]:
    n, rewrites = schedule.mesh.n, Rewrites(schedule, chip, dac)
    step = jax.jit(functools.partial(_step, rule, dac, schedule))  # traced only once

    def diagonal(carry: tuple, line: Line, mzis: Array) -> tuple[tuple, Array]:
        (target, near, middle, far), log = carry
        seen = slice(line.steps + 1)  # no measurement reaches beyond this corner
        view = jnp.pad(complex_matmul(middle[seen, seen], far[seen, seen].T), (0, n - seen.stop))
        work, decisions = line.scan(step, jnp.stack([target, near, middle, view]), mzis)
        target, near, middle, _ = work
        if log is not None:
            log = log.at[line.d - 1].set(decisions)
            near = rewrites.after_diagonal(line.d, near, schedule.by_mzi(log))
        if schedule.alternates:
            return ((target.T, far, middle.T, near), log), decisions
        return ((target, near, middle, far), log), decisions

    log = jnp.zeros((n - 1, n - 1, 5), state.dtype) if rewrites.matter else None
    (last, _), decisions = schedule.scan(diagonal, (tuple(state), log), schedule.by_step(mzis))
    return jnp.stack(last), schedule.by_mzi(decisions)


def _step(
    rule: Rule, dac: Dac, schedule: Schedule, work: Array, place: Place, mzi: Array
) -> tuple[Array, Array]:
    """Set one MZI. `work` is the target, `near`, `middle` and `view`.

    The same two rows of each are mixed, so stacked they take one read and one write.
    """
    m, j, phi_port = upper_row(place), place.j, schedule.phi_port
    third = mzi[3] if has_third(schedule.mesh) else None
    arms, unpark, noises = mzi[:2], mzi[2].T, mzi[3 + has_third(schedule.mesh) :]
    rows = pair(work, m, axis=1)
    target, near, _, view = rows.swapaxes(0, 1)

    def terms_for(probe: Array) -> Array:
        """What the detector would read: light through this MZI, and light that leaks past it."""
        field = (probe[:, None] * near).sum(axis=0)
        elsewhere = (jnp.arange(len(field)) - m) // 2 != 0
        leak = jnp.where(elsewhere, field * at(work, j, axis=2)[3], 0).sum()
        readout = (unpark * at(view, j, axis=1)).sum(axis=1)
        entering = pair(field, m) if third is None else (third * pair(field, m)).sum(axis=1)
        terms = (arms * readout[:, None]).sum(axis=1) * entering
        return (terms if phi_port else terms[:, ::-1]) + jnp.where(_PAST_BOTH_SHIFTERS, leak, 0)

    wanted = direction(at(target, j, axis=1))
    signal = Signal(terms_for(rule._probe(wanted)) + noises[:1].sum(axis=0))
    decision = rule._decide(signal, wanted, phi_port)
    inner, outer = dac.land_phasor(decision.inner), dac.land_phasor(decision.outer)
    if rule._rereads:
        again = Signal(terms_for(wanted.conj())).paths(inner, outer).sum()
        decision = rule._revise(decision, signal, again + noises[1:, 0, 0].sum())

    # The MZI leaves the middle. `near` gains what it does, and loses what it is taken to do.
    actual = Arms(*arms).at(inner) * jnp.where(jnp.arange(2) == phi_port, outer, 1)
    actual = actual if third is None else product(actual, third)
    undo = rotation(decision.row).conj()
    blocks = place.unless_idle(jnp.stack([undo, undo, unpark, unpark, actual], axis=-1))
    mixed = put_pair(work, m, mix(blocks[..., :4], rows), axis=1)
    corner = np.int32(1), np.int32(0), m
    columns = lax.dynamic_slice(mixed, corner, (1, near.shape[1], 2), allow_negative_indices=False)
    columns = mix(blocks[..., 4], lax.optimization_barrier(columns)[0].T).T[None]
    mixed = lax.dynamic_update_slice(mixed, columns, corner, allow_negative_indices=False)
    return mixed, decision.packed()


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
            rereads=rule._rereads,
            third=has_third(schedule.mesh),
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
