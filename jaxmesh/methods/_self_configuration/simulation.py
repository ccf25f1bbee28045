"""What self-configuration would measure on a chip, computed without a pass per measurement.

In the frame of the schedule, the chip as the method sees it is `near @ middle @ far.T`:

- `near` is the finished MZIs of the side being worked on, times the inverse of what the method
  takes them for. Its first index is the method's mode, and its second is the chip's.
- `far` is the same for the other side.
- `middle` is the MZIs that are still parked near the cross state.

If the method's model were exact, `near` and `far` would be diagonal. The rest of them is the light
that leaks into a measurement. A diagonal costs one matrix product, `view = middle @ far.T`, and
then O(n) for each MZI.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ... import _mzi
from ..._chip import Chip
from ..._dac import Dac, dac_of
from ..._diamonds import apply_blocks
from ..._mesh import Mesh, before_screen
from ..._numerics import complex_matmul, real_dtype
from ..._propagate import detector_noise, output_factors
from ..._result import Result
from ..._schedule import Schedule, along_diagonal, at, direction, mix, pair, rotation
from .._signal import Signal
from .rewrites import Rewrites
from .rule import Decision, Rule, parked, screen_for, settings


class _State(NamedTuple):
    target: Array
    near: Array
    middle: Array
    far: Array


@jax.jit
def simulate(rule: Rule, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
    schedule, n, dtype = Schedule(mesh), mesh.n, target.dtype
    dac = dac_of(chip, key, real_dtype(dtype))
    arms = _mzi.arms(chip, mesh.size, dtype)
    signs = jnp.asarray(parked(mesh.size), dtype)
    before, after = _mzi.outer_phases(signs, before_screen(schedule.native))
    waiting = after[:, None] * arms.at(1) * before
    state = _start(schedule, target, chip, waiting)
    noise = detector_noise(chip, key, (4 * mesh.size + n,), dtype)

    decisions = Decision(*(jnp.zeros(0, dtype),) * 4)
    if mesh.size:
        lower, upper = schedule.mirror(arms.lower), schedule.mirror(arms.upper)
        unpark = _mzi.inverse(schedule.mirror(waiting))
        # The four terms of a signal are orthogonal means of four readings, with half their noise.
        parts = [lower, upper, unpark, noise[n:].reshape(2, 2, -1) / 2]
        parts = parts if chip.has("detector_noise") else parts[:3]
        rewrites = Rewrites(schedule, chip, dac)
        step = functools.partial(_step, rule, schedule.phi_port)

        def diagonal(carry: tuple, d: Array, mzis: Array) -> tuple[tuple, Decision]:
            (target, near, middle, far), log = carry
            work = target, near, middle, _corner_product(middle, far, d), dac
            (target, near, middle, *_), decisions = along_diagonal(step, d, work, mzis)
            near, log = rewrites.after_diagonal(d, near, log, decisions)
            if schedule.alternates:
                return (_State(target.T, far, middle.T, near), log), decisions
            return (_State(target, near, middle, far), log), decisions

        mzis = schedule.by_step(jnp.stack(parts))
        (state, _), decisions = schedule.scan(diagonal, (state, rewrites.blank_log(dtype)), mzis)
        decisions = jax.tree.map(schedule.by_mzi, decisions)

    # Only the screen is left in the middle, and in the frame that is an anti-diagonal.
    screen = jnp.diagonal(state.middle[:, ::-1])
    measured = (state.near * screen * state.far[::-1, ::-1]).sum(axis=1) + noise[:n]
    measured = schedule.from_last_frame(jnp.diag(measured)[:, ::-1])
    wanted = schedule.from_last_frame(state.target)
    screen = screen_for(rule, jnp.diagonal(wanted), jnp.diagonal(measured))
    phases = settings(schedule, decisions.inner, decisions.outer, screen)
    return Result(phases, unreachable=jnp.count_nonzero(decisions.unreachable))


def _start(schedule: Schedule, target: Array, chip: Chip, waiting: Array) -> _State:
    """Nothing is finished, and every MZI is in the middle."""
    mesh = schedule.mesh
    identity = jnp.eye(mesh.n, dtype=target.dtype)
    outputs = output_factors(mesh, chip, target.dtype)
    near, far = (
        (jnp.diag(outputs), identity)
        if schedule.from_output
        else (identity, jnp.diag(outputs[::-1]))
    )
    middle = apply_blocks(mesh, waiting, identity)
    return _State(schedule.to_frame(target), near, schedule.to_frame(middle), far)


def _corner_product(middle: Array, far: Array, d: Array) -> Array:
    """`middle @ far.T` in the leading `d + 1` rows and columns, which is all that is measured."""
    n = len(middle)
    count = min(8, -(-n // 16))

    def of_size(size: int) -> Array:
        return jnp.pad(complex_matmul(middle[:size, :size], far[:size, :size].T), (0, n - size))

    sizes = [-(-n * (i + 1) // count) for i in range(count)]
    return lax.switch(d * count // n, [functools.partial(of_size, size) for size in sizes])


def _step(
    rule: Rule,
    phi_port: int,
    work: tuple[Array, Array, Array, Array, Dac],
    m: Array,
    j: Array,
    mzi: Array,
) -> tuple[tuple, Decision]:
    target, near, middle, view, dac = work
    arms, unpark, noise = mzi[:2], mzi[2].T, mzi[3:].sum(axis=0)
    middle, view = mix(middle, m, unpark), mix(view, m, unpark)

    wanted = direction(at(pair(target, m), j, axis=1))
    field = (rule._probe(wanted)[:, None] * pair(near, m)).sum(axis=0)
    readout = at(view, j, axis=1)
    elsewhere = (jnp.arange(len(field)) - m) // 2 != 0
    leak = jnp.where(elsewhere, field * readout, 0).sum()
    terms = (arms * pair(readout, m)[:, None]).sum(axis=1) * pair(field, m)
    terms = (terms if phi_port else terms[:, ::-1]).at[0, 0].add(leak)
    decision = rule._decide(Signal(terms + noise), wanted, phi_port)

    inner, outer = dac.land_phasor(decision.inner), dac.land_phasor(decision.outer)
    drive = jnp.where(jnp.arange(2) == phi_port, outer, 1)
    # This is `Arms.at`, as a reduction so that XLA computes it once and not for each element.
    actual = (arms * jnp.stack([drive, inner * drive])[:, None]).sum(axis=0)
    undo = rotation(decision.row).conj()
    near = mix(mix(near, m, actual, axis=1), m, undo)
    return (mix(target, m, undo), near, middle, view, dac), decision
