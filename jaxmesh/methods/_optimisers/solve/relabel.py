"""Choosing which port carries which row or column, by a score that costs far less than a descent.

Each round tries a batch of random swaps, and keeps the best of them if it is better.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...._model.chip import Chip, unitary_part
from ...._model.heaters import HEATERS
from ...._model.mesh import Mesh, has_third, wiring
from ...._optics.coordinates import tape_of
from ...._optics.descend import Variables, beyond
from ...._optics.disguise import disguise_of
from ...._optics.in_place import goes_in_place
from ...._optics.known import without_leaks
from ...._support.numerics import TAU, abs2, epsilon, matmul, where
from .goal import Goal, Ports
from .starts import lifted

_BATCH, _ROUNDS, _PATIENCE = 32, 64, 8
SWAPS = (_ROUNDS + 1, _BATCH, 2, 3)  # uniform draws: three for each of a candidate's two swaps

Score = Callable[[Ports], Array]


def better_ports(
    mesh: Mesh, goal: Goal, ports: Ports, chip: Chip, heaters: Variables, shake: Array, draws: Array
) -> Ports:
    """Search from `ports`, or with `shake` from two swaps away."""
    draws, terms = draws.reshape(SWAPS), _terms(mesh, goal, chip, heaters)

    def moved(ports: Ports, draws: Array, swaps: Array) -> Ports:
        for index, each in enumerate(draws):
            ports = where(index < swaps, _swapped(goal, ports, each), ports)
        return ports

    def tried(ports: Ports, draws: Array, swaps: Array) -> tuple[Ports, Array]:
        ports = moved(ports, draws, swaps)
        return ports, jnp.asarray(sum(term(ports) for term in terms))

    def unfinished(state: tuple) -> Array:
        _, score, index, improved = state
        return (index < _ROUNDS) & (index < improved + _PATIENCE) & (score > epsilon(score) ** 1.5)

    def improve(state: tuple) -> tuple:
        ports, _, index, improved = state
        # The first candidate stays as it is, and wins a tie. The last quarter make two swaps.
        swaps = np.minimum(np.arange(_BATCH), 1) + (np.arange(_BATCH) >= _BATCH * 3 / 4)
        others, scores = jax.vmap(tried, (None, 0, 0))(ports, draws[index], jnp.asarray(swaps))
        best = jnp.argmin(scores * np.where(swaps, 1 + 1e-5, 1).astype(scores.dtype))
        found = jax.tree.map(lambda x: x[best], others)
        return found, scores[best], index + 1, jnp.where(best > 0, index + 1, improved)

    ports = moved(ports, draws[-1, 0], 2 * shake)
    unknown = jnp.full((), jnp.inf, goal.target.real.dtype)
    return lax.while_loop(unfinished, improve, (ports, unknown, 0, 0))[0] if terms else ports


def _swapped(goal: Goal, ports: Ports, draws: Array) -> Ports:
    """On one side, a port in use changes places with any other. `draws` are uniform."""
    swapped = list(ports)
    for side in np.flatnonzero(goal.movable):
        listed, size = ports[side], len(ports[side])
        first = (draws[0] * goal.target.shape[side]).astype(int)
        second = (first + 1 + (draws[1] * (size - 1)).astype(int)) % size
        chosen = (draws[2] * sum(goal.movable)).astype(int) == side
        places = jnp.arange(size)
        moved = jnp.where(places == first, second, jnp.where(places == second, first, places))
        swapped[side] = listed[jnp.where(chosen, moved, places)]
    return Ports(*swapped)


def _terms(mesh: Mesh, goal: Goal, chip: Chip, heaters: Variables) -> list[Score]:
    """What is known to set one order apart from another."""
    terms: list[Score] = []
    seen, whole = disguise_of(mesh), goal.target.shape == (mesh.n, mesh.n)
    if seen and whole and (not has_third(mesh) or goes_in_place(seen.standard)):
        terms.append(functools.partial(_closed_form, mesh, goal, chip, heaters))
    if not whole and chip.has("input_loss", "output_loss"):
        terms.append(functools.partial(_gain_needed, mesh, goal, chip))
    if not seen and (dark := ~_connected(mesh)).any():
        terms.append(lambda ports: (goal.cut(jnp.asarray(dark), ports) * abs2(goal.target)).sum())
    return terms


def _closed_form(mesh: Mesh, goal: Goal, chip: Chip, heaters: Variables, ports: Ports) -> Array:
    """The squared error of `tracked`, and of the phases that it asks of heaters and cannot have."""
    result = without_leaks(mesh, goal.placed(goal.target, ports, mesh.n), unitary_part(chip))
    if not chip.has(*HEATERS):
        return result.error**2
    wanted = jnp.concatenate(result.phases)
    misses = beyond(wanted, heaters.centre, heaters.reach, TAU)
    needed = tape_of(mesh, goal.free_ports).needed[: len(wanted)]
    return result.error**2 + (needed * misses**2).sum() / mesh.n


def _gain_needed(mesh: Mesh, goal: Goal, chip: Chip, ports: Ports) -> Array:
    """The square of the lifted block's norm, which bounds the transmission.

    Smaller singular values count a little too, so that a search can lower the largest in turn.
    """
    block = lifted(mesh, goal, ports, chip)
    size = abs2(block).sum()
    gram = matmul(block.conj().T, block) / size
    for _ in range(3):
        gram = matmul(gram, gram)
    return size * abs2(gram).sum() ** (1 / 16)


@functools.lru_cache(maxsize=8)
def _connected(mesh: Mesh) -> np.ndarray:
    """Whether light can reach each output from each input."""
    reached, table = np.eye(mesh.n, dtype=bool), wiring(mesh)
    for cells in table.each_column():
        upper, lower = table.pairs[cells].T
        reached[upper] = reached[lower] = reached[upper] | reached[lower]
    return reached[table.exits]
