"""What self-configuration would measure on a chip, computed without a pass per measurement.

Sending each probe through the whole mesh would cost O(n^4) in all. Instead three matrices are kept
up to date. Part-way through, the chip has a finished region at each end and parked MZIs between:

    input -> | finished |   parked   | finished | -> output

The method aims its light through a finished region by undoing what it takes that region to do. So
in the frame of `_optics.schedule`, it sees the chip as `near @ middle @ far.T`:

- `near` is what the finished MZIs on the side being worked on really do, times the inverse of what
  the method takes them to do. Its first index is the method's mode, and its second is the chip's.
- `far` is the same for the other side.
- `middle` is the MZIs that are still parked near the cross state.

If the method's model were exact, `near` and `far` would be diagonal. The rest of them is the light
that leaks into a measurement. A diagonal costs one matrix product, `view = middle @ far.T`, and
then O(n) for each MZI. With a DAC, `rewrites` may add to that.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from ..._kernels import accelerate, handlers
from ..._model import mzi
from ..._model.chip import Chip, is_unitary
from ..._model.dac import Dac, dac_of
from ..._model.mesh import Mesh, has_third
from ..._model.result import Result
from ..._optics.disguise import as_standard
from ..._optics.propagate import detector_noise, input_factors, output_factors
from ..._optics.schedule import Schedule
from ..._support.numerics import real_dtype
from .loop import Problem, in_jax
from .rewrites import Rewrites
from .rule import Rule, kernel_options, parked, readings_each, screen_for, settings


@jax.jit
def simulate(rule: Rule, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
    seen = as_standard(mesh)
    mesh, target, chip = seen.standard, seen.target(target), seen.chip(chip)
    schedule, n, dtype = Schedule(mesh), mesh.n, target.dtype
    dac = dac_of(chip, key, real_dtype(dtype))
    cross = jnp.asarray(parked(schedule.native), dtype)
    cross = dac.land_phasor(cross) if has_third(mesh) else cross  # any DAC holds 0 and pi exactly
    inputs, outputs = (ports(mesh, chip, dtype) for ports in (input_factors, output_factors))
    near, far = (outputs, inputs[::-1]) if schedule.from_output else (inputs, outputs[::-1])

    noise = detector_noise(chip, key, (readings_each(rule) * mesh.size + n,), dtype)
    each = noise[n:].reshape(readings_each(rule), mesh.size)
    # The terms of a signal are orthogonal means of four readings, with half their noise.
    each = each.at[:4].divide(2) if chip.has("detector_noise") else each[:0]

    optics = mzi.whole_optics(mesh, chip, dtype)
    problem = Problem(target, optics, cross, jnp.stack([near, far]), each)
    loop = functools.partial(in_jax, schedule)
    if not mesh.size:
        phasors, ends, unreachable = cross, jnp.stack([target[0], near * far]), jnp.zeros((), int)
    else:
        if kernel_options(rule):
            kernel, compact = (
                functools.partial(_in_kernel, schedule),
                functools.partial(in_jax, schedule.compact),
            )
            loop = functools.partial(accelerate, loop, kernel, for_slopes=compact)
        phasors, ends, unreachable = loop(rule, chip, dac, problem)
    screen = schedule.last_diagonal(screen_for(rule, ends[0], ends[1] + noise[:n]))
    phases, _ = settings(seen.mesh, phasors[0], phasors[1], screen)
    return Result(phases, unreachable=unreachable.astype(int))


def _in_kernel(
    schedule: Schedule, rule: Rule, chip: Chip, dac: Dac, problem: Problem
) -> tuple[Array, ...]:
    rewrites = Rewrites(schedule, chip, dac)
    return handlers.simulate(
        schedule,
        problem.target,
        problem.optics,
        *problem[2:],
        dac.table(real_dtype(problem.target.dtype)),
        dac_bits=dac.bits or 0,
        rewritten=rewrites.parity if rewrites.matter else -1,
        narrow=_bears_single_precision(schedule, rule, chip),
        **kernel_options(rule),
    )


def _bears_single_precision(schedule: Schedule, rule: Rule, chip: Chip) -> bool:
    """Whether the kernel may try float32 for the part of `view` that is due to stray light.

    Loss, noise, a DAC and a third splitter each enlarge that rounding, in ways that the kernel
    cannot watch. So would `tracked`, which feeds it back. A smaller mesh would gain little, and its
    draws may be in lanes.
    """
    plain = is_unitary(chip) and not rule.dac_bits and not has_third(schedule.mesh)
    plain &= getattr(rule, "_kernel_rule", None) == "nulling"
    return plain and schedule.alternates and schedule.mesh.n >= 192
