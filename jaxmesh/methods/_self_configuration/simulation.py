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

from ..._kernels import accelerate
from ..._model import mzi
from ..._model.chip import Chip
from ..._model.dac import dac_of
from ..._model.mesh import Mesh
from ..._model.result import Result
from ..._optics.blocks import apply_blocks
from ..._optics.disguise import as_standard
from ..._optics.propagate import detector_noise, input_factors, output_factors
from ..._optics.schedule import Schedule
from ..._support.numerics import real_dtype
from .loop import has_kernel, in_jax, in_kernel
from .rule import Decision, Rule, parked, readings_each, screen_for, settings


@jax.jit
def simulate(rule: Rule, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
    seen = as_standard(mesh)
    mesh, target, chip = seen.standard, seen.target(target), seen.chip(chip)
    schedule, n, dtype = Schedule(mesh), mesh.n, target.dtype
    dac = dac_of(chip, key, real_dtype(dtype))
    arms, third = mzi.arms(chip, mesh.size, dtype), mzi.thirds(mesh, chip, dtype)
    cross = jnp.asarray(parked(schedule.native), dtype)
    cross = cross if third is None else dac.land_phasor(cross)  # any DAC holds 0 and pi exactly
    waiting = mzi.blocks(schedule.native, arms, third, cross[0], cross[1])
    state = _start(schedule, target, chip, waiting)
    noise = detector_noise(chip, key, (readings_each(rule) * mesh.size + n,), dtype)

    decisions = jnp.zeros((5, 0), dtype)
    if mesh.size:
        unpark = mzi.inverse(schedule.mirror(waiting))
        parts = [*map(schedule.mirror, arms), unpark]
        parts += [] if third is None else [schedule.mirror(third)]
        if chip.has("detector_noise"):
            # The terms of a signal are orthogonal means of four readings, with half their noise.
            each = noise[n:].reshape(-1, mesh.size)
            parts.append(each[:4].reshape(2, 2, -1) / 2)
            parts += [jnp.broadcast_to(again, unpark.shape) for again in each[4:]]
        mzis = jnp.stack(parts)
        loop = functools.partial(in_jax, schedule)
        if has_kernel(rule):
            loop = functools.partial(accelerate, loop, functools.partial(in_kernel, schedule))
        state, decisions = loop(rule, chip, dac, state, mzis)

    # Only the screen is left in the middle, and in the frame that is an anti-diagonal.
    target, near, middle, far = state
    wanted, screen = jnp.diagonal(target[:, ::-1]), jnp.diagonal(middle[:, ::-1])
    measured = (near * screen * far[::-1, ::-1]).sum(axis=1) + noise[:n]
    screen = schedule.last_diagonal(screen_for(rule, wanted, measured))
    inner, outer, _, unreachable = Decision.unpack(decisions)
    phases = settings(seen.mesh, inner, outer, screen)[0]
    return Result(phases, unreachable=jnp.count_nonzero(unreachable))


def _start(schedule: Schedule, target: Array, chip: Chip, waiting: Array) -> Array:
    """The target, `near`, `middle` and `far` when every MZI is in the middle."""
    mesh = schedule.mesh
    identity = jnp.eye(mesh.n, dtype=target.dtype)
    inputs, outputs = (ports(mesh, chip, target.dtype) for ports in (input_factors, output_factors))
    near, far = (outputs, inputs[::-1]) if schedule.from_output else (inputs, outputs[::-1])
    middle = apply_blocks(mesh, waiting, identity)
    return jnp.stack(
        [schedule.to_frame(target), jnp.diag(near), schedule.to_frame(middle), jnp.diag(far)]
    )
