"""Whether the shifters of a mesh can stand in for a phase on every link, and in which order.

Each cell is a *node*, through which a common phase can be passed. A cell with a shifter on both
arms is two nodes, since those make up any difference between its halves. All ports together are
one more node, through which nothing passes. A link with no shifter is an *edge*: it must come out
with no phase, which ties what passes one of its ends to what passes the other. So every phase can
be cleared just if the edges form no loop.
"""

import dataclasses
import functools

import numpy as np

from .._model.cells import CELLS
from .._model.mesh import Mesh, describe_mzi, wiring


@dataclasses.dataclass(frozen=True, eq=False)
class Forest:
    """Nodes are numbered from the roots, level by level. One past the last stands for the ports,
    as one past the last link stands for none.

    Attributes:
        freedom: The phases that it takes shifters on the ports to set, as `matrix_error` has them.
        levels: The first node of each level, and then their number.
        parents: Of each node, or -1.
        edges: The link from each node to its parent or to the ports.
        backwards: Whether light takes that link away from the node.
        ends: The nodes at the start and at the end of each link.
        halves: The nodes of each cell's first and second splitter.
        lower_only: The cells whose only inner shifter is on the lower arm.
        held: The link whose phase each `phi` and lone shifter takes.
        bare_ports: The link of each input and output that is left with a phase, `(2, n)`.
    """

    freedom: str | None
    levels: np.ndarray
    parents: np.ndarray
    edges: np.ndarray
    backwards: np.ndarray
    ends: np.ndarray
    halves: np.ndarray
    lower_only: np.ndarray
    held: np.ndarray
    bare_ports: np.ndarray


def forest_of(mesh: Mesh) -> Forest | None:
    return found if isinstance(found := forest_or_lack(mesh), Forest) else None


@functools.lru_cache(maxsize=8)
def forest_or_lack(mesh: Mesh) -> Forest | str:
    """A text names a shifter that the mesh lacks and needs, other than on its ports."""
    table, size = wiring(mesh), mesh.size
    cells, none, symmetric = np.arange(size), 2 * size + mesh.n, CELLS[mesh.cell].symmetric
    theta, phi = table.present[: 2 * size].reshape(2, size)
    arms = theta, phi & symmetric
    upper, lower = arms[::-1] if table.theta_port else arms
    if CELLS[mesh.cell].second and not (upper | lower).all():
        return f"one inside {describe_mzi(mesh, int((upper | lower).argmin()))}"

    ports = cells + size * table.phi_lower
    held = np.append(np.where(table.early, table.feeds[ports], ports), table.lone_links)
    held[~np.append(phi & (not symmetric), table.present[2 * size :])] = none
    holder = np.full(none + 1, -1)
    holder[held[::-1]] = np.arange(len(held))[::-1]  # of several on one link, the first takes all
    held[holder[held] != np.arange(len(held))] = none

    split = upper & lower
    halves = np.stack([cells, np.where(split, size + np.cumsum(split) - 1, cells)])
    ends = np.full((2, none + 1), count := size + int(split.sum()))
    ends[0, : 2 * size] = np.tile(halves[1], 2)
    ends[1, table.feeds[: 2 * size]] = np.tile(cells, 2)
    both_ports = np.stack([np.arange(2 * size, none), table.feeds[2 * size :]])

    for freedom, sides in {None: [], "output_phases": [1], "port_phases": [1, 0]}.items():
        bare, bare_ports = holder[:-1] < 0, np.full_like(both_ports, none)
        for side in sides:
            bare_ports[side] = np.where(bare[both_ports[side]], both_ports[side], none)
            bare[both_ports[side]] = False
        levels, edges = _search(count, ends, np.flatnonzero(bare))
        if (edges < none).sum() == bare.sum():
            order = np.concatenate([*levels, [count]])
            number, edges = np.empty_like(order), edges[order[:-1]]
            number[order] = np.arange(count + 1)
            ends = number[ends]
            backwards = ends[0, edges] == np.arange(count)
            parents = np.where(backwards, ends[1, edges], ends[0, edges])
            parents[parents == count] = -1
            firsts = np.cumsum([0, *map(len, levels)])
            rest = ends, number[halves], lower & ~upper, held, bare_ports
            return Forest(freedom, firsts, parents, edges, backwards, *rest)
    port, k = divmod(np.setdiff1d(np.flatnonzero(bare), edges)[0], size)
    return f"one on mode {table.pairs[k, port]} behind column {table.columns[k]}"


def _search(count: int, ends: np.ndarray, bare: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Breadth first from the ports: the nodes of each level, and the edge that led to each node."""
    here, there, links = ends[:, bare].ravel(), ends[::-1, bare].ravel(), np.tile(bare, 2)
    by_node = np.argsort(here, kind="stable")
    firsts = np.append(0, np.cumsum(np.bincount(here, minlength=count + 1)))
    edges, seen = np.full(count, ends.shape[1] - 1), np.arange(count + 1) == count
    levels, level = [], np.array([count])
    while not seen.all():
        sizes = firsts[level + 1] - firsts[level]
        out = by_node[
            np.repeat(firsts[level + 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        ]
        out = out[~seen[there[out]]]
        level, first = np.unique(there[out], return_index=True)
        edges[level] = links[out[first]]
        if not len(level):
            level = _roots(count, here, there, seen)
        seen[level] = True
        levels.append(level)
    return levels, edges


def _roots(count: int, here: np.ndarray, there: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """One node of each tree that does not reach the ports."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and only symmetric cells need it

    graph = coo_array((np.ones(len(here), bool), (here, there)), shape=(count + 1, count + 1))
    firsts = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
    return firsts[~seen[firsts]]
