"""Moving phases through a mesh, to the places where it has shifters.

Algorithms find it easiest to ask for a phase on every link. A chip has shifters on only half of
them. That is enough, since a phase that both inputs share passes through a splitter unchanged,
whatever its errors:

    --[a]--|     |--           --[a - b]--|     |--[b]--
           | MZI |       =                | MZI |
    --[b]--|     |--           -----------|     |--[b]--

`spread` turns the settings of any mesh into `Turns`, which say nothing of where its shifters are.
`collect` turns those into the settings of any mesh that has the same pairs. It passes through each
cell the phase that clears the links without a shifter, in the order that `forest` finds. This is
linear and exact, and serves every screen, both arms and symmetric cells alike.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import Operation, handlers
from .._model import mzi
from .._model.cells import CELLS
from .._model.heaters import without_absent
from .._model.mesh import Mesh, has_third, wiring, with_screen
from .._model.phases import Phases, cast
from .._support.numerics import angle, complex_dtype, gather, phasor, real_dtype, ungather, wrap
from .._support.sharding import shardable
from .forest import Forest, forest_of


class Turns(NamedTuple):
    """A phase on each cell's upper arm, `(K,)`, and a unit factor on each link, `(2K + n,)`."""

    inner: Array
    links: Array

    def with_common(self, factors: Array) -> "Turns":
        """With a factor more on both outputs of each cell."""
        inputs = jnp.ones(len(self.links) - 2 * len(factors), factors.dtype)
        return Turns(self.inner, self.links * jnp.concatenate([factors, factors, inputs]))

    def flipped(self, cells: np.ndarray) -> "Turns":
        """With the phase of these cells on the other arm: the opposite one, and a common one."""
        if not cells.any():
            return self
        links = self.with_common(jnp.where(cells, phasor(self.inner), 1)).links
        return Turns(jnp.where(cells, -self.inner, self.inner), links)


@functools.partial(jax.jit, static_argnames="screen")
def move_screen(mesh: Mesh, phases: Phases, screen: str) -> Phases:
    """The settings that give the same matrix on the same MZIs, with the screen elsewhere."""
    return carry(mesh, phases, with_screen(mesh, screen))


@jax.jit
@shardable
def carry(mesh: Mesh, phases: Phases, other: Mesh) -> Phases:
    """The settings that give the same matrix on `other`, which has the same pairs and splitters."""
    if mesh == other:
        return Phases(*map(wrap, _real(phases)))
    check_movable(mesh, "moving the screen")
    return collect(other, spread(mesh, phases))[0]


def check_movable(mesh: Mesh, action: str) -> None:
    if has_third(mesh):
        raise ValueError(
            f"{action} needs plain MZIs, got {mesh}, whose third splitters stop phases from moving "
            "along the mesh. For the same ideal matrix on any other mesh, use "
            "decompose(other, transfer_matrix(mesh, phases))"
        )


def _real(phases: Phases) -> Phases:
    return cast(phases, real_dtype(complex_dtype(phases)))


def spread(mesh: Mesh, phases: Phases) -> Turns:
    theta, phi, screen = without_absent(mesh, _real(phases))
    arms = theta, phi if CELLS[mesh.cell].symmetric else jnp.zeros_like(theta)
    upper, lower = arms[::-1] if wiring(mesh).theta_port else arms
    before, after = mzi.outer_phases(mesh, phasor(phi))
    entry, absorbed = absorb_screen(mesh, phasor(screen))
    after *= absorbed
    if mesh.theta_on == "lower" or CELLS[mesh.cell].symmetric:
        after *= phasor(lower)
    return Turns(upper - lower, on_links(mesh, entry, before, after))


def absorb_screen(mesh: Mesh, screen: Array) -> tuple[Array, Array]:
    """The lone shifters' factors on the mesh's inputs, `(n,)`, and on the cells' outputs, `(2, K)`.

    Each goes to the start of the link that it is on.
    """
    links = wiring(mesh).lone_links
    distinct, which = np.unique(links, return_inverse=True)
    if len(distinct) < len(links):
        links, screen = (
            distinct,
            jnp.exp(jax.ops.segment_sum(jnp.log(screen), which, len(distinct))),
        )

    def placed(start: int, size: int) -> Array:
        here = np.flatnonzero((start <= links) & (links < start + size))
        if not len(here):
            return jnp.ones(size, screen.dtype)
        index = np.full(size, len(links), np.uint32)
        index[links[here] - start] = here
        return gather(screen, index, fill=1)

    return placed(2 * mesh.size, mesh.n), placed(0, 2 * mesh.size).reshape(2, -1)


def on_links(
    mesh: Mesh, entry: Array, before: Array, after: Array, leaving: Array | None = None
) -> Array:
    """A factor on each link, from those on the mesh's inputs, on the cells' inputs and outputs,
    `(2, K)`, and on the mesh's outputs."""
    before, after = (jnp.broadcast_to(x, (2, mesh.size)).ravel() for x in (before, after))
    ends = jnp.concatenate([before, jnp.ones_like(entry) if leaving is None else leaving])
    return jnp.concatenate([after, entry]) * ungather(ends, wiring(mesh).feeds, len(ends))


def collect(mesh: Mesh, turns: Turns) -> tuple[Phases, Array]:
    """The settings that stand in for `turns`.

    Also the factors, `(2, n)`, that would be left for the inputs and outputs that have no shifter.
    """
    forest = forest_of(mesh)
    assert forest is not None
    inner, links = turns.inner, turns.flipped(forest.lower_only).links

    gains = gather(links, forest.edges, fill=1)
    gains = jnp.where(forest.backwards, gains.conj(), gains) if forest.backwards.any() else gains
    passed = _along_paths(forest, gains) if len(gains) else gains

    def left_on(chosen: np.ndarray) -> Array:
        start, end = (gather(passed, nodes[chosen], fill=1) for nodes in forest.ends)
        return gather(links, chosen, fill=1) * start * end.conj()

    if CELLS[mesh.cell].symmetric:
        first, second = gather(passed, forest.halves)
        lower = jnp.where(forest.lower_only, -inner, angle(first * second.conj()))
        arms = wrap(jnp.stack([inner + lower, lower]))
        theta, phi = arms[::-1] if wiring(mesh).theta_port else arms
        screen = angle(left_on(forest.held[mesh.size :]))
    else:
        theta = wrap(-inner if wiring(mesh).theta_port else inner)
        phi, screen = jnp.split(angle(left_on(forest.held)), [mesh.size])
    return without_absent(mesh, Phases(theta, phi, screen)), left_on(forest.bare_ports)


def _along_paths(forest: Forest, gains: Array) -> Array:
    """For each node, the product of the gains from its root."""
    kernel = functools.partial(handlers.chain, forest.parents, forest.levels)
    operation = Operation(
        lambda gains: [_by_levels(forest, gains)], kernel, pull_back=lambda _, *x: kernel(*x)
    )
    return operation(gains)[0]


def _by_levels(forest: Forest, gains: Array) -> Array:
    count, (first, sizes) = len(gains), (forest.levels[:-1], np.diff(forest.levels))
    rank = np.arange(sizes.max())
    nodes = np.where(rank < sizes[:, None], first[:, None] + rank, count)
    parents = np.append(forest.parents, -1)[nodes]
    above = np.where(parents < 0, len(rank), parents - np.roll(first, 1)[:, None])

    def level(previous: Array, inputs: Any) -> tuple[Array, Array]:
        gain, parent = inputs
        products = gain * previous.at[parent].get(mode="fill", fill_value=1)
        return products, products

    inputs = gather(gains, nodes, fill=1), above.astype(np.uint32)
    return ungather(lax.scan(level, jnp.ones_like(inputs[0][0]), inputs)[1], nodes, count)
