"""Self-configuration of a real device, one measurement at a time."""

import functools
import itertools

import jax
import numpy as np
from jax import Array

from ..._bench.guard import Bench, without_gain
from ..._model.mesh import Mesh, before_screen, describe_mzi
from ..._model.result import Result
from ..._optics.schedule import Schedule, direction, rotation
from ..._optics.signal import SETTINGS, Signal
from ..._support.numerics import on_host
from .rule import Decision, Rule, parked, screen_for, settings


def drive(rule: Rule, mesh: Mesh, target: np.ndarray, bench: Bench) -> Result:
    schedule, n = Schedule(mesh), mesh.n
    bench.expect(4 * mesh.size + n)
    frame = schedule.to_frame(target.astype(complex))
    # An entry of the frame is measured by sending in a row of `sources`, and projecting the output
    # on a row of `sinks`. These are the columns of W^H and the rows of V^H.
    sources, sinks = np.eye(n, dtype=complex), np.eye(n, dtype=complex)
    upside_down = sources if schedule.from_output else sinks
    upside_down[:] = upside_down[::-1]
    inner, outer = np.ones(mesh.size, complex), parked(mesh.size).astype(complex)
    input_side, unreachable = before_screen(schedule.native), 0

    def write(screen: np.ndarray) -> None:
        bench.set_phases(_settings(schedule, inner, outer, screen))

    order = iter(schedule.order)
    for d in range(1, n):
        for j, k in enumerate(itertools.islice(order, d)):
            bench.subject, both = describe_mzi(mesh, k), slice(d - 1 - j, d + 1 - j)
            wanted, probe = _aim(rule, frame[both, j])
            if input_side[k]:
                near, source, sink = sources, probe @ sources[both], sinks[j]
            else:
                near, source, sink = sinks, sources[j], probe @ sinks[both]

            readings, brightness = [], 0.0
            for inner[k], outer[k] in np.cos(SETTINGS):
                write(np.ones(n, complex))
                out = bench.measure(source)
                readings.append(sink @ out)
                brightness = max(brightness, float(np.linalg.norm(out)))
            decision, undo = _decide(
                rule, np.array(readings) / brightness, wanted, schedule.phi_port
            )

            inner[k], outer[k] = decision.inner, decision.outer
            frame[both], near[both] = undo @ frame[both], undo @ near[both]
            unreachable += int(decision.unreachable)
        frame = schedule.next_frame(frame)

    upside_down[:] = upside_down[::-1]
    bench.subject = "the screen"
    write(np.ones(n, complex))
    measured = without_gain(sinks @ np.array([bench.measure(source) for source in sources]).T)
    rest = schedule.from_last_frame(frame)
    screen = on_host(screen_for)(rule, rest.diagonal(), measured.diagonal())
    error = np.linalg.norm(screen[:, None] * measured - rest) / np.sqrt(n)
    return Result(_settings(schedule, inner, outer, screen), unreachable=unreachable, error=error)


_settings = on_host(jax.jit(settings, static_argnums=0))


@on_host
@jax.jit
def _aim(rule: Rule, entries: Array) -> tuple[Array, Array]:
    wanted = direction(entries)
    return wanted, rule._probe(wanted)


@on_host
@functools.partial(jax.jit, static_argnums=3)
def _decide(rule: Rule, readings: Array, wanted: Array, phi_port: int) -> tuple[Decision, Array]:
    decision = rule._decide(Signal.from_readings(readings), wanted, phi_port)
    return decision, rotation(decision.row).conj()
