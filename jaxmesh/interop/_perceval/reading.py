"""A Perceval circuit as a mesh.

Its splitters are grouped into the largest cells that they allow. Each drawing of those cells is
then tried, and the one that has a place for the most variables is kept.
"""

import contextlib
import functools
import itertools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._model.cells import CELLS
from ..._model.chip import UNITARY, Chip, shapes_for
from ..._model.layouts import customised, layout
from ..._model.mesh import Mesh, wiring
from ..._model.phases import Phases, unstack
from ..._support.numerics import wrap_on_host
from ..._support.public import public
from .parts import Parts, Splitter
from .sites import shifters_by_site, site_into, stages

_ROUNDING = 1e-14


class _Fit(NamedTuple):
    """A drawing with the circuit's names, after what counts against it, the gravest first."""

    splitter_errors: float
    added_shifters: int
    symmetric: bool
    renamed: int
    mesh: Mesh


@public("jaxmesh.interop")
def from_perceval(circuit: Any) -> tuple[Mesh, Phases, Chip]:
    """The mesh, the settings and the chip of a circuit of splitters, shifters and permutations.

    Its variable phases become the settings, under their own names in `mesh.names`. One that has no
    value is 0. Its coupler angles and fixed phases go into the chip. So `transfer_matrix` of the
    three is the circuit's matrix.

    Splitters that all come in twos become MZIs, which are symmetric if need be, and those in threes
    become `"3mzi"` or `"mzi+x"`. Otherwise each is a `"splitter"` cell. A variable that has no
    place in a cell is a lone shifter, and a shifter that the circuit lacks has the name `None`.
    """
    parts = Parts(circuit)
    fits = []
    for rank, count in enumerate((2, 3, 1)):
        cells = parts.cells(count)
        for mesh in () if cells is None else _drawings(parts, [pair for pair, _ in cells], count):
            splitters = [own for _, own in cells or ()]
            if found := _fit(mesh, splitters, parts):
                # Names that are all the usual ones tell the very mesh that the circuit came from.
                fits.append((found.renamed > 0, rank, found, splitters))
    *_, (*_, mesh), splitters = min(fits, key=lambda fit: (*fit[:2], fit[2][:-1]))
    values = wrap_on_host([parts.values.get(name or "", 0.0) for name in mesh.names])
    return mesh, unstack(mesh, values), _chip(mesh, splitters, parts)


def _drawings(parts: Parts, pairs: list[tuple[int, ...]], count: int) -> Iterator[Mesh]:
    table, arms = np.array(pairs, int).reshape(-1, 2), ("upper", "lower")
    screens = "output", "input", "diagonal"
    for cell, design in CELLS.items():
        if count != 1 + design.second + (design.third is not None):
            continue
        meshes, drawn = [], functools.partial(layout, parts.n, table, cell=cell)
        for screen, theta_on, phi_on in itertools.product(screens, arms, (None, *arms)):
            with contextlib.suppress(ValueError):  # these cells have no such drawing
                meshes.append(drawn(screen=screen, theta_on=theta_on, phi_on=phi_on))
        yield from (customised(mesh, exits=parts.exits) for mesh in dict.fromkeys(meshes))


def _fit(mesh: Mesh, cells: list[list[Splitter]], parts: Parts) -> _Fit | None:
    """`None` if a variable has no place inside a cell."""
    table, size, places = wiring(mesh), mesh.size, shifters_by_site(mesh)
    stretches = {
        site_into(mesh, k, stage, port): stretch
        for k, own in enumerate(cells)
        for stage, splitter in enumerate(own)
        for port, stretch in enumerate(splitter.inputs)
    }
    last = (parts.last[mode] for mode in parts.exits)
    stretches |= dict(zip(table.feeds[2 * size :].tolist(), last, strict=True))

    names: list[Any] = [None] * len(mesh.names)
    lone = table.lone.tolist()
    for site, stretch in stretches.items():
        for name, index in itertools.zip_longest(stretch.names, places.get(site, ())):
            if index is not None:
                names[index] = name
            elif isinstance(site, tuple):
                return None
            else:
                port, k = divmod(site, size) if site < 2 * size else (-1, site - 2 * size)
                lone.append([0, k] if port < 0 else [2 * mesh.columns[k] + 2, mesh.pairs[k, port]])
                names.append(name)
    more, renamed = len(names) - len(mesh.names), sum(map(operator.ne, names, mesh.names))
    if more:
        order = np.lexsort(np.transpose(lone)[::-1])
        lone, names[2 * size :] = np.array(lone)[order], [names[2 * size + i] for i in order]
    miss = sum(
        abs(splitter.angle - stage[0])
        for k, own in enumerate(cells)
        for splitter, stage in zip(own, stages(mesh, k), strict=True)
    )
    symmetric = CELLS[mesh.cell].symmetric
    return _Fit(round(miss, 9), more, symmetric, renamed, customised(mesh, lone, names))


def _chip(mesh: Mesh, cells: list[list[Splitter]], parts: Parts) -> Chip:
    errors = {name: np.zeros(shape) for name, shape in shapes_for(mesh).items() if name in UNITARY}
    for k, own in enumerate(cells):
        for splitter, (angle, error, field, columns) in zip(own, stages(mesh, k), strict=True):
            errors[error][k] = splitter.angle - angle
            errors[field][k, columns] = [stretch.fixed for stretch in splitter.inputs]
    errors["output_phase"][:] = [parts.last[mode].fixed for mode in parts.exits]
    errors = {name: np.angle(np.exp(1j * values)) for name, values in errors.items()}
    kept = {name for name, values in errors.items() if (abs(values) > _ROUNDING).any()}
    kept |= {"gamma"} & errors.keys() if kept else set()
    fields: dict[str, Any] = {name: errors[name] for name in errors if name in kept}
    return Chip(**fields)
