"""A first model from fields, with offsets anywhere on the circle, from 14 readings a column.

With all heaters off the chip is a matrix `U`, which is measured. Turn on one column, and undo `U`
on the computer: the columns behind cancel, whatever their errors are. What is left depends only on
that column and those before it. So the offsets are found from the input onwards, a few at a time.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from ..._model.cells import CELLS
from ..._model.chip import Chip
from ..._model.mesh import Mesh, wiring
from ..._optics.trials import send_trials
from ..._support.numerics import TAU, abs2, on_host, sqrt
from ..readings import Fields
from ..traits import optics, splitters
from .start import Start

PER_COLUMN = 14
_WINDOW = 3  # columns whose readings are fitted together
_RATES = np.geomspace(0.6, 0.01, 60)
_ADAM = optax.scale_by_adam(0.7, 0.9)


def plan(mesh: Mesh) -> np.ndarray:
    """Which heaters are on in each reading, as `[heater, reading]`."""
    column = np.concatenate([mesh.columns, mesh.columns, np.full(len(wiring(mesh).lone), -1)])
    column = np.where(wiring(mesh).present, column, -1)
    return column[:, None] == np.arange(mesh.depth).repeat(PER_COLUMN)


def solve(mesh: Mesh, cold: np.ndarray, readings: Fields) -> Start:
    """From the matrix with all heaters off, and readings that follow the `plan`."""
    entering = np.linalg.norm(cold, axis=0)[:, None]
    undone = entering * np.linalg.lstsq(cold, readings.outputs, rcond=1e-3)[0]
    sent = entering * readings.inputs
    strength, bend = _response(mesh, readings.settings, (sent.conj() * undone).sum(axis=0))
    phases = strength * _bent(readings.settings, bend)
    found = on_host(_by_columns)(mesh, phases, sent, undone, readings.outputs)
    return Start(found["couplers"], found["offsets"], strength, bend)


def _bent(settings: np.ndarray, bend: float) -> np.ndarray:
    return settings + bend * settings * (settings / TAU - 1)


def _response(mesh: Mesh, settings: np.ndarray, overlaps: np.ndarray) -> tuple[float, float]:
    """The strength and the bend that the heaters share.

    Of the light in an MZI whose phases move by `a` and `b`, `(1 + e^ia) (1 + e^ib) / 4` stays as it
    was, on average, whatever the offsets are. In a symmetric cell it is `(e^ia + e^ib) / 2`. That
    is matched with the overlaps that were seen.
    """
    mzis, trials = np.nonzero(mesh.columns[:, None] == np.arange(mesh.depth).repeat(PER_COLUMN))
    inner, outer = settings[mzis, trials], settings[mesh.size + mzis, trials]

    def match(guess: tuple[float, float]) -> float:
        a, b = (1 + np.exp(1j * guess[0] * _bent(x, guess[1])) for x in (inner, outer))
        expected = np.ones(len(overlaps), complex)
        stays = (a + b) / 2 - 1 if CELLS[mesh.cell].symmetric else a * b / 4
        np.add.at(expected, trials, (stays - 1) * 2 / mesh.n)
        # The cosine between the two, with their means and without.
        level = np.vdot(expected, overlaps) / np.linalg.norm(expected) / np.linalg.norm(overlaps)
        return abs(level) + abs(np.corrcoef(expected, overlaps)[0, 1])

    strengths = np.arange(0.3, 4.01, 0.025)
    return max(((s, b) for s in (*strengths, *-strengths) for b in np.arange(9) / 8), key=match)


@jax.jit
def _by_columns(mesh: Mesh, phases: Array, sent: Array, undone: Array, outputs: Array) -> Any:
    """Each MZI's offsets and couplers, as in `Start`."""
    width = min(_WINDOW, mesh.depth) * PER_COLUMN

    def through(found: Any, phases: Array, fields: Array) -> Array:
        theta, phi, *links = found["offsets"]
        if links:
            phases = phases.at[: 2 * mesh.size].add(jnp.append(theta, phi)[:, None])
            theta = phi = 0 * phi
        waveguides = jnp.stack([theta, 0 * theta, phi, 0 * phi], axis=1)
        errors = optics(mesh, found["couplers"], waveguides, sum(links))
        chip = Chip(**errors, output_phase=found["outputs"])
        return send_trials(mesh, chip, phases, fields)

    def advance(found: Any, last: Array) -> tuple[Any, None]:
        """The last column shows only in the outputs themselves, so those get a step too."""
        begin, done = jnp.maximum(last + 1 - _WINDOW, 0) * PER_COLUMN, last == mesh.depth
        heat, x, z, y = (
            lax.dynamic_slice_in_dim(values, begin, width, 1)
            for values in (phases, sent, undone, outputs)
        )
        age = last - mesh.columns
        ready = begin + np.arange(width) < (last + 1) * PER_COLUMN
        free = jnp.where(age < 2, 1, 0.2) * (age >= 0) * (age <= _WINDOW)
        rates = {"offsets": free, "couplers": free / 10, "outputs": done}

        def mismatch(found: Any) -> Array:
            wanted = jnp.where(done, y, through(found, 0 * heat, z))
            return -(ready * sqrt(abs2((through(found, heat, x) * wanted.conj()).sum(0)))).sum()

        def step(state: Any, rate: Array) -> tuple[Any, None]:
            moves, memory = _ADAM.update(jax.grad(mismatch)(state[0]), state[1])
            found = {name: state[0][name] - rate * rates[name] * moves[name] for name in rates}
            return (found | {"couplers": found["couplers"].clip(-0.3, 0.3)}, memory), None

        return lax.scan(step, (found, _ADAM.init(found)), jnp.asarray(_RATES))[0][0], None

    zeros = jnp.zeros((splitters(mesh), mesh.size))
    start = {"offsets": zeros, "couplers": zeros, "outputs": jnp.zeros(mesh.n)}
    return lax.scan(advance, start, jnp.arange(mesh.depth + 1))[0]
