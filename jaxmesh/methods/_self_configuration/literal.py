"""Self-configuration of a `Chip`, with a pass through the whole mesh for every measurement.

This is `hardware` as a scan. It takes O(n^4) in all, and is for chips whose heaters are not ideal.
Each new setting then moves the phases of other MZIs, finished or parked, so that `simulation` has
nothing that it could keep. The kernel still works out only the shifters that change.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._kernels import accelerate, handlers
from ..._model.chip import Chip
from ..._model.dac import Dac, dac_of
from ..._model.heaters import HEATERS, crosstalk_table, driven, highest_setting
from ..._model.mesh import Mesh, before_screen, heater_count, wiring
from ..._model.phases import unstack
from ..._model.result import Result
from ..._optics.disguise import Relabelled, as_standard
from ..._optics.loops import mix, pair, put_pair
from ..._optics.propagate import detector_noise, input_factors, output_factors, propagate
from ..._optics.schedule import Schedule, direction, rotation
from ..._optics.signal import SETTINGS, Signal
from ..._optics.trials import joined_splitters, parts_of
from ..._support.numerics import matmul, real_dtype, ungather, where
from .rule import Rule, kernel_options, parked, readings_each, screen_for, settings
from .written import spread_of


@jax.jit
def simulate_literally(
    rule: Rule, mesh: Mesh, target: Array, chip: Chip, key: Array | None
) -> Result:
    seen, n, dtype = as_standard(mesh), mesh.n, target.dtype
    noise = detector_noise(chip, key, (readings_each(rule) * mesh.size + n,), dtype)
    loop = functools.partial(_in_jax, mesh)
    if mesh.size and kernel_options(rule):
        loop = functools.partial(accelerate, loop, functools.partial(_in_kernel, mesh))
    dac = dac_of(chip, key, real_dtype(dtype))
    phasors, ends, unreachable = loop(rule, chip, dac, seen.target(target), noise[n:])
    wanted, measured = map(Schedule(seen.standard).last_diagonal, ends)
    phases, _ = settings(
        mesh, phasors[0], phasors[1], screen_for(rule, wanted, measured + noise[:n])
    )
    if chip.has(*HEATERS):
        # A setting that the DAC rounds up to a turn was measured with no heat, and stays so.
        top = highest_setting(chip, asked := jnp.concatenate(phases))
        phases = unstack(mesh, jnp.where(Dac(chip.dac_bits).land(asked) > top, top, asked))
    return Result(phases, unreachable=unreachable.astype(int))


def _in_jax(
    mesh: Mesh, rule: Rule, chip: Chip, dac: Dac, target: Array, noise: Array
) -> tuple[Array, ...]:
    """What `loop.in_jax` gives. `noise` is that of each reading in turn."""
    seen, n, dtype = as_standard(mesh), mesh.n, target.dtype
    schedule, no_screen = Schedule(seen.standard), jnp.ones(n, dtype)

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
            frame, near, far = where(m == 0, (frame.T, far, near), (frame, near, far))
        phasors = inner.at[k].set(decision.inner), outer.at[k].set(decision.outer)
        return (frame, near, far, *phasors), decision.unreachable

    identity, waiting = jnp.eye(n, dtype=dtype), jnp.asarray(parked(schedule.native), dtype)
    state = schedule.to_frame(target), identity, identity[::-1], waiting[0], waiting[1]
    unreachable = jnp.zeros(0, bool)
    if mesh.size:
        d, j = np.tril_indices(n, -1)
        order, input_side = schedule.order, before_screen(schedule.native)
        places = order, d - 1 - j, j, input_side[order], noise.reshape(mesh.size, -1)
        state, unreachable = lax.scan(step, state, places)

    frame, near, far, inner, outer = state
    sends = n % 2 == 1 if schedule.alternates else not schedule.from_output
    measured = measure(inner, outer, *((near, far[::-1]) if sends else (far[::-1], near)))
    ends = jnp.stack([jnp.diagonal(frame[:, ::-1]), measured])
    return jnp.stack([inner, outer]), ends, unreachable.sum(dtype=jnp.int32)


def _in_kernel(
    mesh: Mesh, rule: Rule, chip: Chip, dac: Dac, target: Array, noise: Array
) -> tuple[Array, ...]:
    seen, dtype, real = as_standard(mesh), target.dtype, real_dtype(target.dtype)
    schedule, table = Schedule(seen.standard), wiring(mesh)
    outputs = ungather(output_factors(mesh, chip, dtype), table.exits, mesh.n)
    traits = (
        chip.heater_strength,
        chip.heater_bend,
        chip.heater_loss,
        driven(mesh, chip),
        table.present,
    )
    return handlers.literal(
        schedule,
        target,
        parked(schedule.native).astype(dtype).ravel(),
        noise,
        dac.table(real),
        jnp.moveaxis(joined_splitters(mesh, chip, dtype), -1, 0),
        jnp.stack([input_factors(mesh, chip, dtype), outputs]),
        jnp.stack([jnp.broadcast_to(jnp.asarray(x, real), heater_count(mesh)) for x in traits]),
        *crosstalk_table(mesh, chip, real),
        np.array(seen.inputs if isinstance(seen, Relabelled) else range(mesh.n), np.int32),
        parts_of(mesh),
        *spread_of(mesh),
        dac_bits=dac.bits or 0,
        ends=dac.ends,
        transposed=seen.transposed,
        **kernel_options(rule),
    )
