"""A first model from powers alone, with offsets anywhere on the circle.

Every reading has its own random drive, so a wrong offset shows as noise and not as a false minimum.
Noisy descent then wanders until enough offsets agree, and the rest fall into place at once.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from ..._model.cells import CELLS
from ..._model.mesh import Mesh, heater_count
from ..._support.numerics import TAU
from ..readings import Powers, window
from ..traits import Values, differences, own_traits
from .averaged import averaged_start, cost_of_flips, flipped

CLEAR = 5
"""The clarity of a periodogram that chance does not reach."""

_TURNS = np.arange(0.3, 4.01, 0.05)
_STRETCH = 100  # steps between looks at the misfit
_FOUND = 0.4  # of the misfit of a random guess
_HOPEFUL = 0.75  # as low as a small mesh with dead heaters may get
_RATES = {"offset": 1, "links": 1, "strength": 0.01, "coupler": 0.003, "ports": 0.01}
_ADAM = optax.scale_by_adam(b2=0.99)


def surplus(mesh: Mesh) -> float:
    """How many times the cells of a whole Clements mesh it has, or 1 if fewer."""
    return max(1, mesh.size / (mesh.n * (mesh.n - 1) / 2))


def splitting_fringes(mesh: Mesh, readings: Powers) -> tuple[float, float]:
    """The periodogram of what sets the cells' splitting ratios."""
    theta, phi = readings.settings[: 2 * mesh.size].reshape(2, mesh.size, -1)
    if CELLS[mesh.cell].third_is_coupler:
        return periodogram(readings, np.vstack([theta + phi, theta - phi]))
    if CELLS[mesh.cell].symmetric:
        return periodogram(readings, theta - phi)
    return periodogram(readings, theta)


def periodogram(readings: Powers, heaters: np.ndarray) -> tuple[float, float]:
    """The turns that heaters at these settings make in all, and how clearly the powers show it.

    Each output of each input is correlated with a fringe of each heater. The clarity is the height
    of the peak in standard deviations of what chance gives.
    """
    explained, terms, heaters = np.zeros(len(_TURNS)), 0, heaters[heaters.any(axis=1)]
    for lit in readings.inputs.real > 0:
        if lit.sum() < 8:
            continue
        settings = (heaters[:, lit] - np.pi).astype(np.float32)
        amplitudes = _standard(np.sqrt(abs(readings.outputs[:, lit]))).T
        for index, turns in enumerate(_TURNS.astype(np.float32)):
            waves = _standard(np.stack([np.cos(turns * settings), np.sin(turns * settings)]))
            # Squared twice, so that the few outputs that follow one heater closely stand out.
            explained[index] += (((waves @ amplitudes) ** 2).sum(0) ** 2).sum() * lit.sum() ** 2
        terms += len(settings) * amplitudes.shape[1]
    clarity = (explained.max() - np.median(explained)) / np.sqrt(320 * max(terms, 1))
    return float(_TURNS[explained.argmax()]), float(clarity)


def _standard(rows: np.ndarray) -> np.ndarray:
    rows = (rows - rows.mean(axis=-1, keepdims=True)).astype(np.float32)
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-20)


def search(
    mesh: Mesh,
    readings: Powers,
    turns: float,
    dead: np.ndarray,
    attempt: int,
    random: np.random.Generator,
    tick: Callable[[], Any],
) -> tuple[Values, bool]:
    """The offsets, and the traits that all parts share, and whether they are worth refining.

    `dead` marks the heaters that are known to be. Each further `attempt` is twice as patient.
    """
    n, count = mesh.n, len(readings.total)
    batch = min(count, 256 if n < 16 else 512)
    order = np.resize(random.permutation(count), count + batch)
    ring = jax.tree.map(lambda x: jnp.asarray(x[..., order]), readings)
    fixed = {"pivot": readings.settings.mean(axis=1), "strengths": -turns * dead}
    start = {
        "offset": random.uniform(0, TAU, heater_count(mesh)),
        "strength": np.array(turns - 1),
        "coupler": np.zeros(()),
        "ports": np.zeros((2, n)),
    }
    start |= {name: random.uniform(0, TAU, mesh.size) for name in own_traits(mesh)}
    state, first = (start, _ADAM.init(start)), None

    def advance(rate: float) -> float:
        nonlocal state, first
        places = random.integers(0, count, _STRETCH)
        state, misfits = _stretch(mesh, state, fixed, ring, places, rate, batch)
        first = float(misfits[0]) if first is None else first
        tick()
        return float(misfits.mean()) / first

    hot, cold, patience = _schedule(mesh)
    if CELLS[mesh.cell].third_is_coupler:
        advance(0.0)  # to see what a random guess gives
        state = start | averaged_start(mesh, readings, start | fixed, random), state[1]
        for _ in range(n):
            for _ in range(4):
                advance(hot / 3)
            part = window(ring, random.integers(count), batch)
            costs = np.asarray(cost_of_flips(mesh, state[0] | fixed, part))
            if not (wrong := costs < min(-1, costs.min() / 2)).any():
                break
            state = flipped(mesh, state[0], wrong.astype(np.float32)), state[1]
    for rate in np.geomspace(hot, cold, patience * 2**attempt).tolist():
        if advance(rate) < _FOUND:
            for _ in range(n // 2):  # a part of the mesh may still be wrong, and soon follows
                advance(rate)
            break
    cooled = [advance(hot / 3**step) for step in (1, 2, 3)]
    return jax.tree.map(np.asarray, state[0]) | fixed, cooled[-1] < _HOPEFUL


def _schedule(mesh: Mesh) -> tuple[float, float, int]:
    """The first and the last rate, and the stretches between them.

    Hotter steps undo what was found, and colder ones wander too little. On a large mesh those two
    ends are close: at n = 24, 0.11 and 0.035 found nothing where 0.05 and 0.075 always did.
    """
    n, deeper = mesh.n, surplus(mesh)
    hot, span, patience = (3.5 / n, 4, n**2 / 16) if n < 16 else (42 / n**2, 1.6, n**2 / 4)
    hot = min(0.35, hot / deeper**1.3)
    return hot, hot / span, max(4, round(patience * min(deeper, 1.7) ** 5))


@jax.jit(static_argnames="batch")
def _stretch(
    mesh: Mesh, state: Any, fixed: Values, ring: Powers, places: Array, rate: Array, batch: int
) -> tuple[Any, Array]:
    def step(state: Any, place: Array) -> tuple[Any, Array]:
        part = window(ring, place, batch)
        values, memory = state
        misfit, slopes = jax.value_and_grad(
            lambda values: (differences(mesh, values | fixed, part) ** 2).sum() / batch
        )(values)
        moves, memory = _ADAM.update(slopes, memory)
        return ({k: values[k] - rate * _RATES[k] * moves[k] for k in values}, memory), misfit

    return lax.scan(step, state, places)
