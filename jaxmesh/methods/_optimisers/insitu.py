"""Gradients measured on the chip itself."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..._model import mzi
from ..._model.chip import Chip, check_chip
from ..._model.dac import dac_of
from ..._model.mesh import Mesh, before_screen, has_third, with_screen
from ..._model.phases import Phases, cast, check_phases
from ..._model.targets import check_target
from ..._optics.columns import apply_column, by_column, by_mzi, read_power, upper_modes
from ..._optics.gauge import absorb_screen, move_screen
from ..._optics.propagate import detector_noise, input_factors, output_factors
from ..._support.numerics import abs2, complex_dtype, phasor, real_dtype, sqrt
from ..._support.public import public_class
from ..._support.sharding import shardable
from .._base import Needs, UsualDrawing, check_heaters
from .._registry import resolve
from .descent import Start, with_those_of_init
from .lbfgs import LBFGS


@public_class
@dataclasses.dataclass(frozen=True)
class InSitu(UsualDrawing, LBFGS):
    """`LBFGS` on a gradient that is read from a power detector at each phase shifter.

    Each input takes three passes: forwards; its error backwards; and the two together, with the
    second reversed in time. At a shifter, the third power less the first two is the gradient.

    Every pass goes through the DAC and has its own detector noise, and the search ends where these
    hide progress. Loss biases the gradient, as on a real chip, since it breaks time reversal.
    The options are those of `LBFGS`, and the history is the error as measured.

    Reference: Hughes, Minkov, Shi and Fan, "Training of photonic neural networks through in situ
    backpropagation and gradient measurement" (2018).
    """

    init: Start = "ideal"

    needs = with_those_of_init(Needs(internal_detectors=True))
    _needs_ideal_heaters = True

    def _objective(
        self,
        mesh: Mesh,
        phases: Phases,
        target: Array,
        chip: Chip,
        key: Array | None,
        serial: Array,
    ) -> Array:
        held = lax.stop_gradient(phases)
        value, gradient = _measure(mesh, held, target, chip, key, serial)
        moves = zip(gradient, phases, held, strict=True)
        return value + sum((slope * (new - old)).sum() for slope, new, old in moves)

    @staticmethod
    def gradient(
        mesh: Mesh, phases: Phases, target: ArrayLike, chip: Chip, *, key: Array | None = None
    ) -> Phases:
        """The gradient of `error^2`, from the simulated power readings."""
        phases, array, chip = (
            check_phases(mesh, phases),
            check_target(mesh, target),
            check_chip(mesh, chip),
        )
        check_heaters(type(resolve(InSitu(), mesh)), chip)
        return _measure(mesh, phases, array, chip, key, jnp.zeros(2, jnp.uint32))[1]


@jax.jit
@shardable
def _measure(
    mesh: Mesh, phases: Phases, target: Array, chip: Chip, key: Array | None, serial: Array
) -> tuple[Array, Phases]:
    n, dtype = mesh.n, complex_dtype(phases, target, chip)
    written = dac_of(chip, key, real_dtype(dtype)).write(cast(phases, real_dtype(dtype)))
    # With plain MZIs, each layout's shifters sit on waveguides that the output layout also has.
    layout = mesh if has_third(mesh) else with_screen(mesh, "output")
    phases, to_own_layout = jax.vjp(lambda p: move_screen(mesh, p, layout.screen), written)
    send = functools.partial(_send, layout, *_paths(layout, phases, chip), chip)

    def stream(index: int) -> Array | None:
        return (
            None if key is None else functools.reduce(jax.random.fold_in, (3 + index, *serial), key)
        )

    out, forward = send(jnp.eye(n, dtype=dtype), stream(0))
    residual = out + detector_noise(chip, stream(1), (n, n), dtype) - target
    value = abs2(residual).sum() / n
    size = jnp.where(value > 0, sqrt(value), 1)  # the error is sent back at unit power
    back, backward = send(residual.conj() / size, stream(2), backwards=True)
    back += detector_noise(chip, stream(4), (n, n), dtype)  # it is measured, to be sent in again
    _, both = send(jnp.eye(n) - 1j * back.conj(), stream(3))
    gradient = jax.tree.map(lambda a, b, c: (c - a - b) * size / n, forward, backward, both)
    return value, to_own_layout(gradient)[0]


def _paths(mesh: Mesh, phases: Phases, chip: Chip) -> tuple[Array, Array, Array]:
    """The blocks, and the factors on the inputs and on the outputs, with the screen among them.

    The blocks are each cell, then the part of it that passes `theta`, and then, if `phi` is inside
    the cell, the part that passes that.
    """
    inner, outer, screen = map(phasor, phases)
    dtype = screen.dtype
    arms, third = mzi.arms(chip, mesh.size, dtype), mzi.thirds(mesh, chip, dtype)
    whole = mzi.blocks(mesh, arms, third, inner, outer)
    parts = [whole, mzi.blocks(mesh, arms._replace(lower=0 * arms.lower), third, inner, outer)]
    if third is not None:
        parts.append(whole - mzi.blocks(mesh, arms, third, inner, 0 * outer))
    inputs, outputs = input_factors(mesh, chip, dtype), output_factors(mesh, chip, dtype)
    if mesh.screen == "output":
        return jnp.stack(parts), inputs[:, None], (screen * outputs)[:, None]
    entry, absorbed = absorb_screen(mesh, screen)
    return absorbed[:, None] * jnp.stack(parts), (entry * inputs)[:, None], outputs[:, None]


def _send(
    mesh: Mesh,
    blocks: Array,
    entry: Array,
    leaving: Array,
    chip: Chip,
    fields: Array,
    key: Array | None,
    backwards: bool = False,
) -> tuple[Array, Phases]:
    """One pass for each column of `fields`: what comes out, and each shifter's summed readings."""

    def read(power: Array, place: Array | int) -> Array:
        return read_power(chip, None if key is None else jax.random.fold_in(key, place), power).sum(
            -1
        )

    def column(before: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        index, (whole, *parts), upper = inputs
        after = apply_column(whole, upper, before)
        passed = (abs2(apply_column(part, upper, before)) for part in parts)
        powers = [power + jnp.roll(power, -1, axis=0) for power in passed]
        powers.append(abs2(after if backwards else before))  # on each waveguide into the column
        return after, read(jnp.stack(powers), index)

    blocks = by_column(mesh, blocks.swapaxes(1, 2) if backwards else blocks)
    inputs = jnp.arange(mesh.depth), blocks, jnp.asarray(upper_modes(mesh))
    start = ((leaving if backwards else entry) * fields).astype(entry.dtype)
    end, readings = lax.scan(column, start, inputs, reverse=backwards)
    at_screen = read(abs2(start if backwards else end), mesh.depth)
    if mesh.screen != "output":
        waveguides = jnp.vstack([readings[:, -1], at_screen])
        at_screen = waveguides[_column_behind_screen(mesh), np.arange(mesh.n)]
    taps = Phases(by_mzi(mesh, readings[:, 0]), by_mzi(mesh, readings[:, 1]), at_screen)
    return (entry if backwards else leaving) * end, taps


def _column_behind_screen(mesh: Mesh) -> np.ndarray:
    """For each mode, the first column that light on it enters after the screen."""
    early, columns = before_screen(mesh), np.zeros(mesh.n, int)
    for port in (0, 1):
        np.maximum.at(columns, mesh.modes[early] + port, mesh.columns[early] + 1)
    return columns
