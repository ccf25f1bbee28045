"""`rule.settings` as a table, for a kernel that follows each change to the shifters that it moves.

Moving phases through a mesh only adds and subtracts them. So it is a graph, in which a change at
one node is passed along each of its edges. The first nodes are the mesh's shifters, its inputs and
its outputs. Then come every `theta` and every `phi` of the schedule's own layout, and then spares.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._model.mesh import Mesh, heater_count
from ..._optics.coordinates import collecting, steps_in, variable_count
from ..._optics.disguise import Relabelled, as_standard
from ..._optics.forest import forest_of
from ..._optics.schedule import Schedule


class Spread(NamedTuple):
    """The edges of node `i` are `edges[starts[i] : starts[i + 1]]`: each a node, and a sign."""

    starts: np.ndarray
    edges: np.ndarray


@functools.lru_cache(maxsize=8)
def spread_of(mesh: Mesh) -> Spread:
    seen, size = as_standard(mesh), mesh.size
    native, cells = Schedule(seen.standard).native, np.arange(size)
    start = first = heater_count(mesh) + 2 * mesh.n
    free = first + 2 * size
    steps: list[Any] = []

    def move(source: Mesh, to: Mesh, cell: Any, flipped: Any, link: Any) -> None:
        """From the settings at `start`, whose screen is bare until it has been moved."""
        nonlocal start, free
        forest = forest_of(source)
        assert forest is not None
        held = forest.held[: size if start == first else None]
        common = np.where(flipped, start + cell, -1), 1
        on_links = [(link[held], start + size + np.arange(len(held)), 1)]
        on_links += [(cells, *common), (size + cells, *common)]
        for level in collecting(to, free, (start + cell, np.where(flipped, -1, 1)), on_links):
            steps.extend(level)
        start, free = free, free + variable_count(to) + 2 * size

    none = 2 * size + mesh.n
    if native != seen.standard:
        move(native, seen.standard, cells, False, np.arange(none + 1))
    if isinstance(seen, Relabelled):
        link = np.append(np.argsort(seen.links), none)
        move(seen.standard, mesh, seen.cells, seen.flipped, link)
    own = np.arange(2 * size if start == first else first)
    to, source, sign = steps_in([*steps, (own, start + own, 1)]).astype(np.int32)

    order = np.argsort(source, kind="stable")
    starts = np.searchsorted(source[order], np.arange(free + 1)).astype(np.int32)
    return Spread(starts, np.stack([to, sign], axis=1)[order])
