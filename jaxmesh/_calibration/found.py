"""From the traits of a fit to the fields of a `Chip`."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model import mzi
from .._model.cells import CELLS
from .._model.chip import Chip
from .._model.heaters import respond
from .._model.mesh import (
    Mesh,
    before_screen,
    has_third,
    heater_count,
    plain_mesh,
    with_every_shifter,
)
from .._model.phases import unstack
from .._optics.gauge import Turns, collect, on_links, spread
from .._optics.propagate import at_outputs
from .._support.numerics import on_host, phasor
from .fit import Fit
from .traits import Values, chip_of, doubles, phases_of


def found_chip(fit: Fit) -> Chip:
    """With NumPy arrays. Offsets that light cannot tell apart are merged: those that are left are
    on `theta`'s arm, on the upper input of each other splitter, and on the outputs."""
    return on_host(_chip)(fit.mesh, doubles(fit.values))


def pivoted(fit: Fit, pivot: np.ndarray) -> Fit:
    """The same model, with its offsets given at other settings."""
    return fit.at(offset=on_host(_offsets)(fit.mesh, doubles(fit.values), pivot), pivot=pivot)


@jax.jit
def _offsets(mesh: Mesh, values: Values, settings: Array) -> Array:
    return phases_of(mesh, chip_of(mesh, values), values, settings[:, None])[:, 0]


@jax.jit
def _chip(mesh: Mesh, values: Values) -> Chip:
    chip = chip_of(mesh, values, compact=True)
    cold = unstack(mesh, values["offset"] - respond(mesh, chip, values["pivot"]))
    upper, lower, *inputs = jnp.broadcast_to(chip.phase, (mesh.size, 4)).T
    first, before, after = before_screen(mesh), phasor(jnp.stack(inputs)), phasor(lower)
    if has_third(mesh):  # only the phase that its two waveguides share can leave a cell's middle
        ahead, behind = mzi.outer_phases(mesh, phasor(cold.phi))
        on_third = phasor(jnp.asarray(chip.third_phase).T)
        middle = jnp.where(first, before * ahead, on_third * behind)
        before, after = jnp.where(first, on_third, before), after * middle[1]
        cold = cold._replace(phi=0 * cold.phi)
    inner, links = spread(with_every_shifter(mesh), cold)
    if not CELLS[mesh.cell].second:  # the waveguide that has no `theta` still has its offset
        inner = cold.theta
    links *= on_links(mesh, jnp.ones(mesh.n, links.dtype), before, after)
    theta, phi, screen = collect(plain_mesh(mesh), Turns(inner + upper - lower, links))[0]
    if has_third(mesh):
        inside = jnp.angle(middle[0] * middle[1].conj())
        phi, rest = jnp.where(first, inside, phi), _centred(jnp.where(first, phi, inside))
        chip = dataclasses.replace(chip, third_phase=jnp.stack([rest, 0 * rest], axis=1))
    theta, phi, screen = map(_centred, (theta, phi, at_outputs(mesh, screen) + chip.output_phase))
    heaters = heater_count(mesh)
    shapes = {"loss": (mesh.size, 4), "heater_strength": heaters, "heater_bend": heaters}
    whole: dict[str, Any] = {
        k: jnp.broadcast_to(getattr(chip, k), v) for k, v in shapes.items() if chip.has(k)
    }
    phase = jnp.stack([theta, 0 * theta, phi, 0 * phi], axis=1)
    return dataclasses.replace(chip, phase=phase, output_phase=screen, **whole)


def _centred(angle: Array) -> Array:
    return jnp.angle(phasor(angle))
