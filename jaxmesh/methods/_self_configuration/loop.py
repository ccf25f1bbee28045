"""The loop of `simulation` over the MZIs, in JAX. The `simulate` kernels do the same."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.chip import Chip
from ..._model.dac import Dac
from ..._model.mesh import has_third
from ..._model.mzi import Arms, Optics, blocks, inverse, product
from ..._optics.blocks import apply_blocks
from ..._optics.loops import Line, Place, at, mix, pair, put_pair
from ..._optics.schedule import Schedule, direction, rotation, upper_row
from ..._optics.signal import Signal
from ..._support.numerics import complex_matmul
from .rewrites import Rewrites
from .rule import Decision, Rule

_PAST_BOTH_SHIFTERS = np.array([[True, False], [False, False]])  # the constant term of a `Signal`

# A gradient would otherwise keep some eighty small arrays of each step, and compile each.
_recomputed = functools.partial(jax.checkpoint, prevent_cse=False)


class Problem(NamedTuple):
    """What the loop starts from.

    Attributes:
        parked: `e^{i theta}` and `e^{i phi}` of each MZI while it waits, shape `(2, K)`.
        ports: The diagonals of `near` and `far`, shape `(2, n)`.
        noise: That on the four terms of each MZI's signal, and on any further reading. It has no
            rows if the detector has no noise.
    """

    target: Array
    optics: Optics
    parked: Array
    ports: Array
    noise: Array


def in_jax(
    schedule: Schedule, rule: Rule, chip: Chip, dac: Dac, problem: Problem
) -> tuple[Array, ...]:
    """The settings, `(2, K)`; what is wanted and what is measured at the screen, `(2, n)`; and the
    count of unreachable MZIs."""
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

    state, mzis = _start(schedule, problem)
    log = jnp.zeros((n - 1, n - 1, 5), mzis.dtype) if rewrites.matter else None
    (state, _), decisions = schedule.scan(diagonal, (state, log), schedule.by_step(mzis))

    # Only the screen is left in the middle, and in the frame that is an anti-diagonal.
    target, near, _, far = state
    ends = jnp.stack([target * jnp.eye(n, dtype=bool)[::-1], near * far[::-1, ::-1]]).sum(axis=2)
    decisions = schedule.by_mzi(decisions)
    return decisions[:2], ends, Decision.unpack(decisions).unreachable.sum(dtype=jnp.int32)


def _start(schedule: Schedule, problem: Problem) -> tuple[tuple[Array, ...], Array]:
    """The target, `near`, `middle` and `far` when every MZI is parked, and what the steps need.

    That is each MZI's two arms and the block that takes it out of the middle, and then its third
    splitter and its noises, if it has any: shape `(3 to 6, 2, 2, K)`.
    """
    target, optics, parked, (near, far), noise = problem
    waiting = blocks(schedule.native, arms := optics.arms(), optics.thirds, *parked)
    middle = apply_blocks(schedule.mesh, waiting, jnp.ones_like(near))
    state = schedule.to_frame(target), jnp.diag(near), schedule.to_frame(middle), jnp.diag(far)
    own = [*arms, inverse(waiting)] + ([] if optics.thirds is None else [optics.thirds])
    noises = jnp.pad(noise, [(0, -len(noise) % 4), (0, 0)]).reshape(-1, *waiting.shape)
    return state, jnp.concatenate([jnp.stack([*map(schedule.mirror, own)]), noises])


def _step(
    rule: Rule, dac: Dac, schedule: Schedule, work: Array, place: Place, mzi: Array
) -> tuple[Array, Array]:
    """Set one MZI. `work` is the target, `near`, `middle` and `view`.

    The same two rows of each are mixed, so stacked they take one read and one write.
    """
    m, j = upper_row(place), place.j

    @_recomputed
    def mix_rows(rows: Array, column: Array, place: Place, mzi: Array) -> tuple[Array, ...]:
        # The stack is cut as it lies in `work`. XLA makes a new slice of any other, and on JAX 0.10
        # a fusion fails to compile if it has a `dynamic-slice.7` and a `dynamic_slice.7`.
        m, stack = upper_row(place), rows.swapaxes(0, 1)
        entries, _, _, view = jnp.unstack(at(stack, place.j, axis=2))
        corner = pair(stack, m, axis=2)[:, 1]
        beside = jnp.where((jnp.arange(len(column)) - m) // 2 != 0, column, 0)
        seen = entries, view, (stack[1] * beside).sum(axis=1)
        each, decision = _decide(rule, dac, schedule, mzi, corner, *seen)
        each = place.unless_idle(each)
        return mix(each[..., :4], rows), each[..., 4], decision

    rows, actual, decision = mix_rows(pair(work, m, axis=1), at(work, j, axis=2)[3], place, mzi)
    mixed = put_pair(work, m, rows, axis=1)
    corner = np.int32(1), np.int32(0), m
    columns = lax.dynamic_slice(mixed, corner, (1, work.shape[1], 2), allow_negative_indices=False)
    columns = _recomputed(mix)(actual, lax.optimization_barrier(columns)[0].T).T[None]
    return lax.dynamic_update_slice(mixed, columns, corner, allow_negative_indices=False), decision


def _decide(
    rule: Rule,
    dac: Dac,
    schedule: Schedule,
    mzi: Array,
    corner: Array,
    entries: Array,
    view: Array,
    leaks: Array,
) -> tuple[Array, Array]:
    """The blocks that mix the four matrices' rows and `near`'s columns, and the packed decision.

    `corner` takes a probe to the MZI's inputs, `view` is what is read of its two modes, and `leaks`
    is what is read of the light that passes beside it, for each half of the probe.
    """
    third, phi_port = mzi[3] if has_third(schedule.mesh) else None, schedule.phi_port
    arms, unpark, noises = mzi[:2], mzi[2].T, mzi[3 + has_third(schedule.mesh) :]

    def terms_for(probe: Array) -> Array:
        entering = mix(corner if third is None else product(third, corner), probe[:, None])[:, 0]
        terms = (arms * mix(unpark, view[:, None])).sum(axis=1) * entering
        leak = jnp.where(_PAST_BOTH_SHIFTERS, (probe * leaks).sum(), 0)
        return (terms if phi_port else terms[:, ::-1]) + leak

    wanted = direction(entries)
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
    return jnp.stack([undo, undo, unpark, unpark, actual], axis=-1), decision.packed()
