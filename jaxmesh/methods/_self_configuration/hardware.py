"""Self-configuration of a real device, one measurement at a time."""

import functools
import itertools

import jax
import numpy as np
from jax import Array

from ..._bench.guard import Bench, without_gain
from ..._model.mesh import Mesh, before_screen, describe_mzi
from ..._model.result import Result
from ..._optics.disguise import as_standard
from ..._optics.schedule import Schedule, direction, rotation
from ..._optics.signal import SETTINGS, Signal
from ..._support.numerics import on_host
from .._last_check import checked_on
from .rule import Decision, Rule, parked, readings_in_all, screen_for, settings


def drive(rule: Rule, mesh: Mesh, target: np.ndarray, bench: Bench) -> Result:
    seen, n = as_standard(mesh), mesh.n
    schedule, cells = Schedule(seen.standard), seen.by_cell(np.arange(mesh.size))
    bench.expect(readings_in_all(rule, mesh))
    frame = schedule.to_frame(seen.target(target.astype(complex)))
    # An entry of the frame is measured by sending in a row of `sources`, and projecting the output
    # on a row of `sinks`. These are the columns of W^H and the rows of V^H.
    sources, sinks = np.eye(n, dtype=complex), np.eye(n, dtype=complex)
    upside_down = sources if schedule.from_output else sinks
    upside_down[:] = upside_down[::-1]
    inner, outer = parked(schedule.native)
    input_side, unreachable = before_screen(schedule.native), 0

    def aim(sources: np.ndarray, sinks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write the present settings, and say what to send in and to project the output on."""
        phases, ports = _settings(mesh, inner, outer, np.ones(n, complex))
        bench.set_phases(phases)
        return seen.probes(sources, sinks, ports)

    def read(k: int, j: int, probe: np.ndarray, both: slice) -> tuple[complex, float]:
        """The signal at the present settings, and the amplitude of all the light that leaves."""
        if input_side[k]:
            source, sink = probe @ sources[both], sinks[j]
        else:
            source, sink = sources[j], probe @ sinks[both]
        source, sink = aim(source, sink)
        out = bench.measure(source)
        return sink @ out, float(np.linalg.norm(out))

    order = iter(schedule.order)
    for d in range(1, n):
        for j, k in enumerate(itertools.islice(order, d)):
            bench.subject, both = describe_mzi(mesh, cells[k]), slice(d - 1 - j, d + 1 - j)
            wanted, probe = _aim(rule, frame[both, j])
            taken = []
            for inner[k], outer[k] in np.cos(SETTINGS):
                taken.append(read(k, j, probe, both))
            readings, amplitudes = map(np.array, zip(*taken, strict=True))
            readings = readings / amplitudes.max()
            decision, undo = _decide(rule, readings, wanted, schedule.phi_port)

            inner[k], outer[k] = decision.inner, decision.outer
            if rule._rereads:
                again = read(k, j, wanted.conj(), both)[0] / amplitudes.max()
                undo = _revise(rule, decision, readings, again)
            near = sources if input_side[k] else sinks
            frame[both], near[both] = undo @ frame[both], undo @ near[both]
            unreachable += int(decision.unreachable)
        frame = schedule.next_frame(frame)

    upside_down[:] = upside_down[::-1]
    bench.subject = "the screen"
    sources, sinks = aim(sources, sinks)
    measured = without_gain(sinks @ np.array([bench.measure(source) for source in sources]).T)
    measured = measured.T if seen.transposed else measured
    rest = schedule.from_last_frame(frame)
    screen = on_host(screen_for)(rule, rest.diagonal(), measured.diagonal())
    error = np.linalg.norm(screen[:, None] * measured - rest) / np.sqrt(n)
    phases = _settings(mesh, inner, outer, screen)[0]
    return checked_on(bench, mesh, target, Result(phases, unreachable=unreachable, error=error))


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


@on_host
@jax.jit
def _revise(rule: Rule, decision: Decision, readings: Array, again: Array) -> Array:
    return rotation(rule._revise(decision, Signal.from_readings(readings), again).row).conj()
