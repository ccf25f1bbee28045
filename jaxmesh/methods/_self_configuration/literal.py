"""Self-configuration of a `Chip`, with a pass through the whole mesh for every measurement.

This is `hardware` as a scan. It takes O(n^4) in all, and is for chips whose heaters are not ideal.
Each new setting then moves the phases of other MZIs, finished or parked, so that `simulation` has
nothing that it could keep.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.chip import Chip
from ..._model.dac import dac_of
from ..._model.mesh import Mesh, before_screen
from ..._model.result import Result
from ..._optics.disguise import as_standard
from ..._optics.loops import mix, pair, put_pair
from ..._optics.propagate import detector_noise, propagate
from ..._optics.schedule import Schedule, direction, rotation
from ..._optics.signal import SETTINGS, Signal
from ..._support.numerics import matmul, real_dtype
from .rule import Rule, parked, readings_each, screen_for, settings


@jax.jit
def simulate_literally(
    rule: Rule, mesh: Mesh, target: Array, chip: Chip, key: Array | None
) -> Result:
    seen, n, dtype = as_standard(mesh), mesh.n, target.dtype
    schedule, target = Schedule(seen.standard), seen.target(target)
    dac, no_screen = dac_of(chip, key, real_dtype(dtype)), jnp.ones(n, dtype)
    noise = detector_noise(chip, key, (readings_each(rule) * mesh.size + n,), dtype)

    def measure(inner: Array, outer: Array, sources: Array, sinks: Array) -> Array:
        phases, ports = settings(mesh, inner, outer, no_screen)
        sources, sinks = seen.probes(sources, sinks, ports)
        return (sinks * propagate(mesh, dac.write(phases), sources, chip)).sum(axis=-1)

    def step(state: Any, place: Any) -> tuple[Any, Array]:
        """`near` holds the rows to send in or to read on the MZI's own side, and `far` the rest."""
        (frame, near, far, inner, outer), (k, m, j, input_side, noise) = state, place
        wanted = direction(pair(frame, m)[:, j])

        def read(trial: Any, probe: Array) -> Array:
            ours = matmul(probe, pair(near, m))
            source, sink = jnp.where(input_side, ours, far[j]), jnp.where(input_side, far[j], ours)
            return measure(inner.at[k].set(trial[0]), outer.at[k].set(trial[1]), source, sink)

        trials = jnp.asarray(np.cos(SETTINGS), dtype)
        readings = jax.vmap(read, (0, None))(trials, rule._probe(wanted)) + noise[:4]
        decision = rule._decide(signal := Signal.from_readings(readings), wanted, schedule.phi_port)
        if rule._rereads:
            decision = rule._revise(decision, signal, read(decision, wanted.conj()) + noise[4])
        undo = rotation(decision.row).conj()
        frame, near = (put_pair(rows, m, mix(undo, pair(rows, m))) for rows in (frame, near))
        if schedule.alternates:
            sides = frame, near, far
            frame, near, far = lax.cond(m == 0, lambda: (sides[0].T, *sides[:0:-1]), lambda: sides)
        phasors = inner.at[k].set(decision.inner), outer.at[k].set(decision.outer)
        return (frame, near, far, *phasors), decision.unreachable

    identity, waiting = jnp.eye(n, dtype=dtype), jnp.asarray(parked(schedule.native), dtype)
    state = schedule.to_frame(target), identity, identity[::-1], waiting[0], waiting[1]
    unreachable = jnp.zeros(0, bool)
    if mesh.size:
        d, j = np.tril_indices(n, -1)
        order, input_side = schedule.order, before_screen(schedule.native)
        places = order, d - 1 - j, j, input_side[order], noise[n:].reshape(mesh.size, -1)
        state, unreachable = lax.scan(step, state, places)

    frame, near, far, inner, outer = state
    first, second = (far, near) if schedule.alternates and n % 2 == 0 else (near, far)
    sources, sinks = (second[::-1], first) if schedule.from_output else (first, second[::-1])
    measured = measure(inner, outer, sources, sinks) + noise[:n]
    screen = screen_for(rule, schedule.from_last_frame(frame).diagonal(), measured)
    phases = settings(mesh, inner, outer, screen)[0]
    return Result(phases, unreachable=jnp.count_nonzero(unreachable))
