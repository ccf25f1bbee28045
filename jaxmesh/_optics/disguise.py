"""Whether a mesh is a standard one in disguise, and how settings carry over.

The closed forms know one drawing of Clements and one of Reck. A mesh is one of those *in disguise*
if its cells are joined in the same way, with its modes renumbered or seen from behind if need be,
and if its shifters can stand in for the standard ones. From behind, a chip applies the transposed
matrix.
"""

import dataclasses
import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.cells import CELLS, PLAIN
from .._model.chip import Chip
from .._model.heaters import HEATERS
from .._model.mesh import STANDARD, Mesh, changed, has_third, is_standard, screen_for, wiring
from .._model.phases import Phases
from .._support.notices import warn
from .._support.numerics import gather, ungather
from .forest import forest_of, forest_or_lack
from .gauge import Turns, collect, spread


@dataclasses.dataclass(frozen=True, eq=False)
class Disguise:
    """A mesh seen as `standard`. This class is for one that is its own standard."""

    mesh: Mesh
    standard: Mesh
    transposed: bool = False

    def target(self, matrix: Any) -> Any:
        """The matrix of the standard mesh, when the mesh itself has this one."""
        return matrix

    def chip(self, chip: Chip) -> Chip:
        """The same optics on the standard mesh. Heaters do not carry over."""
        return chip

    def by_cell(self, values: Any) -> Any:
        """From the order of the mesh's cells, along the first axis, to that of the standard's."""
        return values

    def to_standard(self, phases: Phases) -> Phases:
        return phases

    def settings(self, phases: Phases) -> Phases:
        """The mesh's own settings, from those of the standard."""
        return self.with_ports(phases)[0]

    def with_ports(self, phases: Phases) -> tuple[Phases, Any]:
        """Those, and the factors that are left for ports with no shifter."""
        return phases, None

    def probes(self, sources: Any, sinks: Any, ports: Any) -> tuple[Any, Any]:
        """What to send in, and to project the output on, to measure `sink @ standard @ source`."""
        return sources, sinks


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Relabelled(Disguise):
    """For each cell, link, input and output of the mesh, the one that it is in the standard.

    `flipped` cells have their upper port where the standard's have their lower.
    """

    cells: np.ndarray
    flipped: np.ndarray
    links: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray

    def target(self, matrix: Any) -> Any:
        matrix = matrix[np.argsort(self.outputs)][:, np.argsort(self.inputs)]
        return matrix.T if self.transposed else matrix

    def by_cell(self, values: Any) -> Any:
        return values[np.argsort(self.cells)]

    def chip(self, chip: Chip) -> Chip:
        size, n = self.mesh.size, self.mesh.n

        def whole(name: str, *shape: int) -> Array:
            return jnp.broadcast_to(jnp.asarray(getattr(chip, name)), shape)

        def by_port(values: Array) -> Array:
            return self.by_cell(jnp.where(self.flipped[:, None], values[:, ::-1], values))

        moved: dict[str, Any] = {"alpha": 0, "beta": 0}
        angles = ("beta", "alpha") if self.transposed else ("alpha", "beta")
        for name, own in zip(("alpha", "beta", "gamma"), (*angles, "gamma"), strict=True):
            if chip.has(own):
                moved[name] = self.by_cell(whole(own, size))
        if chip.has("third_phase"):
            moved["third_phase"] = by_port(whole("third_phase", size, 2))
        # The errors of a link are kept at its end, and from behind that is the other end.
        to_link = np.argsort(self.links[wiring(self.mesh).feeds])[wiring(self.standard).feeds]
        for name, last in (("phase", "output_phase"), ("loss", "output_loss")):
            if chip.has(name, last):
                four = whole(name, size, 4)
                ends = gather(jnp.concatenate([four[:, 2:].T.ravel(), whole(last, n)]), to_link)
                inputs = ends[: 2 * size].reshape(2, size).T
                moved |= {name: jnp.hstack([by_port(four[:, :2]), inputs]), last: ends[2 * size :]}
        if chip.has("input_loss"):
            moved["input_loss"] = 0
            name = "output_loss" if self.transposed else "input_loss"
            moved[name] = moved.get(name, 0) + whole("input_loss", n)[np.argsort(self.inputs)]
        return dataclasses.replace(chip.without(*HEATERS), **moved)

    def to_standard(self, phases: Phases) -> Phases:
        inner, links = spread(self.mesh, phases).flipped(self.flipped)
        turns = Turns(self.by_cell(inner), ungather(links, self.links, len(links)))
        return collect(self.standard, turns)[0]

    def with_ports(self, phases: Phases) -> tuple[Phases, Any]:
        inner, links = spread(self.standard, phases)
        turns = Turns(gather(inner, self.cells), gather(links, self.links))
        return collect(self.mesh, turns.flipped(self.flipped))

    def probes(self, sources: Any, sinks: Any, ports: Any) -> tuple[Any, Any]:
        sources, sinks = (sinks, sources) if self.transposed else (sources, sinks)
        return sources[..., self.inputs] * ports[0], sinks[..., self.outputs] * ports[1]


@functools.lru_cache(maxsize=16)
def disguise_of(mesh: Mesh) -> Disguise | None:
    if is_standard(mesh):
        return Disguise(mesh, mesh)
    if mesh.size != mesh.n * (mesh.n - 1) // 2 or not CELLS[mesh.cell].second:
        return None
    kinds = sorted(STANDARD, key=lambda kind: kind != mesh.kind)
    views = itertools.product((False, True), _numberings(mesh), kinds)
    found = next(filter(None, (_seen_as(mesh, *view) for view in views)), None)
    return found if found and forest_of(mesh) else None


def _numberings(mesh: Mesh) -> list[np.ndarray]:
    """If the cells join the modes in one row, each mode's place in it, counted from either end."""
    joined = np.zeros((mesh.n, mesh.n), bool)
    joined[*mesh.pairs.T] = True
    joined |= joined.T
    row = [joined.sum(axis=0).argmin()]
    while len(onward := np.setdiff1d(np.flatnonzero(joined[row[-1]]), row)) == 1:
        row.append(onward[0])
    return [np.argsort(row), np.argsort(row[::-1])] if len(row) == mesh.n else []


def _seen_as(mesh: Mesh, transposed: bool, modes: np.ndarray, kind: str) -> Disguise | None:
    n, size, own = mesh.n, mesh.size, wiring(mesh)
    standard = Mesh(kind, n, screen_for(kind, mesh), mesh.cell if has_third(mesh) else PLAIN)
    upper, lower = modes[mesh.pairs.T]
    top, flipped = np.minimum(upper, lower), upper > lower

    # The cells on each two modes must be the standard's, in the order in which light meets them.
    cells, order = np.empty(size, int), np.arange(size)[:: -1 if transposed else 1]
    cells[order[np.argsort(top[order], kind="stable")]] = np.argsort(standard.modes, kind="stable")
    if not np.array_equal(standard.pairs[cells].T, [top, np.maximum(upper, lower)]):
        return None
    ports = np.append(cells + size * flipped, cells + size * ~flipped)
    starts, ends = (np.append(ports, 2 * size + x) for x in (modes, modes[own.exits]))
    theirs = wiring(standard)
    links, ends = (theirs.feeds[starts], ends) if transposed else (starts, theirs.feeds[ends])
    if not np.array_equal(links[own.feeds], ends):
        return None
    if has_third(mesh):  # no phase passes such a cell, so each shifter must be in its very place
        arms = flipped == own.theta_port, own.phi_lower ^ flipped == theirs.phi_lower[cells]
        lone = np.array_equal(np.sort(links[own.lone_links]), np.sort(theirs.lone_links))
        if transposed or not (np.all(arms) and lone and own.present.all()):
            return None
    tables = {"cells": cells, "flipped": flipped, "links": links}
    return Relabelled(mesh, standard, transposed, **tables, inputs=modes, outputs=modes[own.exits])


def as_standard(mesh: Mesh, action: str = "a closed form") -> Disguise:
    if (disguise := disguise_of(mesh)) is None:
        raise ValueError(
            f"{action} needs a whole Clements or Reck mesh, in any drawing, and {mesh} "
            f"{why_not(mesh)}. On any mesh use solve, or configure with 'lbfgs' or 'sgd'"
        )
    return disguise


def why_not(mesh: Mesh) -> str:
    """What keeps a mesh from being a standard one in disguise."""
    if not CELLS[mesh.cell].second:
        return "has no MZIs"
    if mesh.size != (size := mesh.n * (mesh.n - 1) // 2):
        return f"has {mesh.size} cells where those have {size}"
    if isinstance(lack := forest_or_lack(mesh), str):
        return f"lacks some of their shifters, such as {lack}"
    if has_third(mesh) and disguise_of(changed(mesh, cell=PLAIN)):
        return "has shifters in other places, which its third splitters keep phases from leaving"
    return "has its cells joined in another way"


def freedom(mesh: Mesh, chip: Chip) -> str | None:
    """What a result is judged up to: the phases of ports that lack the shifters to set them."""
    forest = None if is_standard(mesh) or not disguise_of(mesh) else forest_of(mesh)
    return (forest and forest.freedom) or (None if chip.output_shifters else "output_phases")


def warn_of_bare_ports(mesh: Mesh) -> None:
    if up_to := freedom(mesh, Chip()):
        warn(
            f"{mesh} lacks shifters on its ports, so it gives a target only up to phases there. "
            f"Errors are those of matrix_error(..., up_to={up_to!r})"
        )
