"""Coordinates in which the shifters of a mesh act almost independently.

Most cells of a large mesh are near the cross state. A `phi` then does almost what the next one on
the same path does, and an optimiser crawls along the valley between them. So each cell gets two
coordinates whose effect ends with the cell:

    in the slot of theta:  +1/2 on the upper arm, and -1/2 on the lower
    in the slot of phi:    +1 on the upper input, and -1 on the lower output

Each is a phase on some links, which `gauge.collect` would move to the shifters. That move is
linear, and is written out here as a `Tape`.

The *variables* are every shifter, a phase on each input and each output, and one gain.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.cells import CELLS
from .._model.mesh import Mesh, has_third, heater_count, wiring
from .forest import Forest, forest_of


class Tape(NamedTuple):
    """Steps `v[to] += weight * v[source]`, on the coordinates, the variables and then some spares.

    Attributes:
        steps: `to` and `source`, shape `(T, 2)`.
        weights: Shape `(T,)`.
        levels: The sizes of the runs in which no step waits for another.
        length: Of `v`.
        needed: The variables that some other coordinate than their own moves.
    """

    steps: np.ndarray
    weights: np.ndarray
    levels: list[int]
    length: int
    needed: np.ndarray

    def play(self, coordinates: Array) -> Array:
        """The change of the variables. A level that is fuller than the mean takes several turns."""
        count, total = len(coordinates), len(self.weights)
        width = -(-total // len(self.levels))
        runs = np.split(np.arange(total), np.cumsum(self.levels)[:-1])
        rows = np.concatenate([np.append(x, np.full(-len(x) % width, total)) for x in runs])
        steps = np.vstack([self.steps, [0, 0]]).astype(np.uint32)[rows].reshape(-1, width, 2)
        weights = np.append(self.weights, 0).astype(coordinates.dtype)[rows].reshape(-1, width)

        def turn(v: Array, inputs: Any) -> tuple[Array, None]:
            (to, source), weight = inputs[0].T, inputs[1]
            return v.at[to].add(weight * v[source]), None

        v = jnp.pad(coordinates, (0, self.length - count))
        return lax.scan(turn, v, (steps, weights))[0][count : 2 * count]


def passing_forest(mesh: Mesh) -> Forest | None:
    """The mesh's forest, if phases can pass through its cells."""
    return forest_of(mesh) if CELLS[mesh.cell].second and not has_third(mesh) else None


def variable_count(mesh: Mesh) -> int:
    return heater_count(mesh) + 2 * mesh.n + 1


@functools.lru_cache(maxsize=8)
def tape_of(mesh: Mesh, free_ports: tuple[bool, bool]) -> Tape:
    """`free_ports` says whether the inputs' and the outputs' own phases may move.

    Where phases cannot pass through the cells, the coordinates are the variables themselves.
    """
    count = variable_count(mesh)
    forest = passing_forest(mesh)
    own = np.arange(2 * mesh.size if forest else 0, count)
    levels = [[(count + own, own, 1.0)]]
    if forest:
        size, cells = mesh.size, np.arange(mesh.size)
        on_links: list[Any] = [(cells, cells, -0.5), (size + cells, cells, -0.5)]
        on_links += [(wiring(mesh).feeds[:size], size + cells, 1), (size + cells, size + cells, -1)]
        levels += collecting(mesh, count, (cells, 1), on_links, free_ports)

    runs = list(map(steps_in, levels))
    joined = np.hstack(runs)
    needed = np.isin(count + np.arange(count), joined[0, len(own) :])
    length = 2 * count + (len(forest.parents) if forest else 0)
    sizes = [run.shape[1] for run in runs]
    return Tape(joined[:2].T.astype(np.int32), joined[2], sizes, length, needed)


def steps_in(level: list[Any]) -> np.ndarray:
    """The `to`, `source` and `weight` of each step that has a place, shape `(3, steps)`."""
    steps = np.hstack([np.stack(np.broadcast_arrays(*x)) for x in level])
    return steps[:, (steps[:2] >= 0).all(axis=0)]


def collecting(
    mesh: Mesh,
    start: int,
    inner: tuple[np.ndarray, Any],
    on_links: list[Any],
    free_ports: tuple[bool, bool] = (False, False),
) -> list[list[Any]]:
    """`gauge.collect` as levels of `(to, source, weight)`, in which -1 is no place.

    Args:
        mesh: The layout, which must have a forest.
        start: The place of its first variable. After the last comes a spare for each node.
        inner: The source and the weight of the phase on each cell's upper arm.
        on_links: Some links, with the source and the weight of a phase on each.
        free_ports: As for `tape_of`.
    """
    table, size, forest = wiring(mesh), mesh.size, forest_of(mesh)
    assert forest is not None
    cells, none = np.arange(size), 2 * size + mesh.n
    spare = np.append(start + variable_count(mesh) + np.arange(len(forest.parents)), -1)

    # Where the phase of each link goes: to a variable, or into the node that it leads to.
    place, sign = np.full(none + 1, -1), np.ones(none + 1)
    place[forest.held] = start + size + np.arange(len(forest.held))
    ports = np.arange(2 * size, none), table.feeds[2 * size :][np.argsort(table.exits)]
    for side, links in enumerate(ports):
        taken = free_ports[side] | np.isin(links, forest.bare_ports[side])
        place[links[taken]] = start + heater_count(mesh) + side * mesh.n + np.flatnonzero(taken)
    place[forest.edges] = -1
    held = np.flatnonzero(place[:-1] >= 0)
    last = [(place[held], spare[forest.ends[end, held]], 1 - 2 * end) for end in (0, 1)]
    place[forest.edges], sign[forest.edges] = spare[:-1], np.where(forest.backwards, -1, 1)

    common = np.where(forest.lower_only, inner[0], -1), inner[1]
    on_links = [*on_links, (cells, *common), (size + cells, *common)]
    first = [(place[link], source, sign[link] * weight) for link, source, weight in on_links]

    arms = start + cells, start + size + cells
    upper, lower = arms[::-1] if table.theta_port else arms
    weight = np.where(forest.lower_only, -inner[1], inner[1])
    first.append((np.where(forest.lower_only, lower, upper), inner[0], weight))
    split = forest.halves[0] != forest.halves[1]
    for arm in (upper, lower):
        last += [(arm[split], spare[forest.halves[half, split]], 1 - 2 * half) for half in (0, 1)]

    nodes = np.split(np.arange(len(forest.parents)), forest.levels[1:-1])
    return [first, *([(spare[x], spare[forest.parents[x]], 1)] for x in nodes), last]
