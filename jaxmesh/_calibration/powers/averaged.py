"""A start for `search` on a mesh of 3-MZIs, from a model in which light hardly interferes.

Such a cell's splitting ratio is `(1 - sin(theta) sin(phi)) / 2`. Adding pi to both offsets, a
*flip*, leaves that as it is, so noisy descent gets stuck with half of the cells flipped. Here all
interference that is not yet known is averaged out, and so adds no noise. That takes two steps:

1. Cells pass on powers alone. This shows both offsets of each, up to a flip.
2. Light also interferes around the smallest loops. This shows the flips, and each loop's phase.

            top
     left         right        The loop of `right`. At an edge, `top` or `bottom` is a waveguide.
           bottom
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from ..._model import mzi
from ..._model.chip import Chip
from ..._model.mesh import Mesh, before_screen, index_at
from ..._optics.columns import by_column
from ..._support.numerics import gather, matmul, phasor
from ..diagnosis import mean_powers
from ..readings import Powers, some, window
from ..traits import Values, differences

_BATCH = 256
_RATES = np.geomspace(0.1, 0.005, 600, dtype=np.float32)
_SHARES = {"fringes": 1, "strength": 0.03, "gains": 0.1}
_ADAM = optax.scale_by_adam(b2=0.99)
_AROUND = (-2, 0), (-1, -1), (-1, 1), (0, 0)  # left, top, bottom and right, from the right
_CHOICES = np.arange(16)[:, None] >> np.arange(4) & 1  # which of those four are flipped
_REPLICAS = 32


def averaged_start(
    mesh: Mesh, readings: Powers, start: Values, random: np.random.Generator
) -> Values:
    """The offsets, the links and the strength. `start` has the pivot and a first strength."""
    count = len(readings.total)
    readings = readings._replace(
        settings=(readings.settings - start["pivot"][:, None])[: 2 * mesh.size]
    )
    ring = some(readings, np.resize(random.permutation(count), count + _BATCH))
    found = _fit_ratios(mesh, start["strength"], ring, random.integers(0, count, len(_RATES)))
    both, apart = np.arctan2(*np.asarray(found["fringes"])[::-1])
    offsets = np.stack([both + apart, both - apart + 2 * np.pi * ~before_screen(mesh)]) / 2
    matches = np.asarray(_match_loops(mesh, found, offsets, readings))
    flips, choices = _best_flips(mesh, abs(matches), random)
    return {
        "offset": np.pad((offsets + np.pi * flips).ravel(), (0, mesh.n)),
        "links": _links(mesh, -np.angle(matches[np.arange(mesh.size), choices])),
        "strength": np.asarray(found["strength"]),
    }


def _phases(mesh: Mesh, values: Values, readings: Powers) -> Array:
    return (1 + values["strength"]) * readings.settings.reshape(2, mesh.size, -1)


def _misfit(mesh: Mesh, values: Values, readings: Powers, loops: Array) -> Array:
    """Each cell's ratio has two `fringes`, in the sum of its phases and in their difference.

    `loops` is the power that interference sends to each cell's upper output, for each unit by
    which `left` gets more from above than from below.
    """

    def column(state: Any, inputs: Array) -> tuple[Any, None]:
        (powers, last, second_last), (cross, loop) = state, inputs
        excess = powers - jnp.roll(powers, -1, axis=1)
        down = cross * excess - loop * second_last
        return (powers - down + jnp.roll(down, 1, axis=1), excess, last), None

    (theta, phi), lit = _phases(mesh, values, readings), readings.inputs.real.T
    waves = lax.complex(*values["fringes"])[..., None] * phasor(
        jnp.stack([theta + phi, theta - phi])
    )
    cells = jnp.stack([0.5 + (waves[0] - waves[1]).real.T / 4, loops.T])
    powers = lax.scan(column, (lit, 0 * lit, 0 * lit), by_column(mesh, cells))[0][0]
    powers *= jnp.exp(values["gains"])
    usual = matmul(lit, jnp.asarray(mean_powers(mesh).T, lit.dtype)) + 0.1 / mesh.n
    return (((powers / powers.sum(axis=1, keepdims=True) - readings.outputs.T) / usual) ** 2).sum()


@jax.jit
def _fit_ratios(mesh: Mesh, strength: Array, ring: Powers, places: Array) -> Values:
    def step(state: Any, inputs: Any) -> tuple[Any, None]:
        (values, memory), (place, rate) = state, inputs
        part, no_loops = window(ring, place, _BATCH), jnp.zeros((mesh.size, _BATCH))
        moves, memory = _ADAM.update(jax.grad(_misfit, 1)(mesh, values, part, no_loops), memory)
        values = {name: x - rate * _SHARES[name] * moves[name] for name, x in values.items()}
        fringes = values["fringes"] / jnp.maximum(1, jnp.linalg.norm(values["fringes"], axis=0))
        return (values | {"fringes": fringes}, memory), None

    start = {"fringes": jnp.zeros((2, 2, mesh.size)), "gains": jnp.zeros(mesh.n)}
    start["strength"] = strength
    return lax.scan(step, (start, _ADAM.init(start)), (places, _RATES))[0][0]


@jax.jit
def _match_loops(mesh: Mesh, values: Values, offsets: Array, readings: Powers) -> Array:
    """How each loop's fringe overlaps with what is left unexplained, for all `_CHOICES`."""
    inner, outer = phasor(_phases(mesh, values, readings) + offsets[..., None])
    wanted = -jax.grad(_misfit, 3)(mesh, values, readings, jnp.zeros(inner.shape)).T
    ideal = mzi.arms(Chip(), mesh.size, inner.dtype), mzi.thirds(mesh, Chip(), inner.dtype)
    blocks = jax.vmap(lambda inner, outer: mzi.blocks(mesh, *ideal, inner, outer), 1, 2)

    def factors(sign: int) -> Array:
        (a, b), (c, d) = blocks(sign * inner, sign * outer)
        parts = zip((a * c.conj(), d, a.conj(), a * b.conj()), _AROUND, (0, 1, 1, 1), strict=True)
        return jnp.stack([gather(x, _beside(mesh, *step), absent) for x, step, absent in parts])

    both = jnp.stack([factors(1), factors(-1)])
    return lax.map(lambda flips: (both[flips, np.arange(4)].prod(0) * wanted).sum(0), _CHOICES).T


def _best_flips(
    mesh: Mesh, scores: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The flips with the highest sum of the loops' scores, by annealing, and each loop's choice."""
    members = np.stack([_beside(mesh, *step) for step in _AROUND], axis=1)
    loops = np.stack([_beside(mesh, -columns, -modes) for columns, modes in _AROUND], axis=1)
    bits, scores = 1 << np.arange(4), np.pad(scores, ((0, 1), (0, 0)))
    groups = mesh.columns % 3 * 2 + mesh.modes // 2 % 2  # no two cells of a group share a loop

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values, ((0, 0), (0, 1)))

    flips = random.random((_REPLICAS, mesh.size)) < 0.5
    for step, heat in enumerate(scores.max() * np.geomspace(1, 0.003, 1500)):
        choices = padded(padded(flips)[:, members] @ bits)[:, loops]
        gains = (scores[loops, choices ^ bits] - scores[loops, choices]).sum(axis=-1)
        flips ^= (groups == step % 6) & (gains > heat * random.logistic(size=flips.shape))
    choices = padded(flips)[:, members] @ bits
    best = scores[np.arange(mesh.size), choices].sum(axis=1).argmax()
    return flips[best], choices[best]


def flipped(mesh: Mesh, values: Values, which: Any) -> Values:
    """With these cells flipped, and the loops on either side turned to keep most of the match."""
    loops = which + gather(which, _beside(mesh, -2, 0), 0)
    offset = values["offset"] + np.pi * jnp.pad(jnp.tile(which, 2), (0, mesh.n))
    return values | {"offset": offset, "links": values["links"] + _links(mesh, np.pi * loops)}


@jax.jit
def cost_of_flips(mesh: Mesh, values: Values, readings: Powers) -> Array:
    """What flipping each cell adds to the misfit, in standard deviations of that estimate."""

    def misfits(which: Array) -> Array:
        return (differences(mesh, flipped(mesh, values, which), readings) ** 2).sum(axis=0)

    each = lax.map(misfits, jnp.eye(mesh.size + 1, mesh.size, dtype=jnp.float32))
    rise = each[:-1] - each[-1]
    return rise.mean(axis=1) / (rise.std(axis=1) + 1e-12) * rise.shape[1] ** 0.5


def _beside(mesh: Mesh, columns: int, modes: int) -> np.ndarray:
    return index_at(mesh, mesh.columns + columns, mesh.modes + modes)


def _links(mesh: Mesh, loops: Any) -> Any:
    """A loop's phase is the link of `right` less that of `bottom`, so they add up along a line."""
    line = mesh.columns + mesh.modes
    return loops @ np.triu(line[:, None] == line).astype(np.float32)
