"""Where the parts of a mesh lie along its waveguides, as a circuit lists them."""

import collections
from typing import Any

import numpy as np

from ..._model.cells import CELLS
from ..._model.mesh import Mesh, has_third, wiring

Site = int | tuple[int, int, int]
"""A link, or a waveguide inside a cell: the cell, the splitter that it enters, and the port."""

_FIRST, _SECOND = ("alpha", "phase", slice(2, 4)), ("beta", "phase", slice(0, 2))
_THIRD = "gamma", "third_phase", slice(0, 2)


def stages(mesh: Mesh, k: int) -> list[tuple[float, str, str, slice]]:
    """For each splitter of a cell in turn: its ideal angle, the field of `Chip` with its error,
    and the field and the columns with the phase errors on its inputs."""
    design = CELLS[mesh.cell]
    even = [(np.pi / 4, *stage) for stage in (_FIRST, _SECOND)[: 1 + design.second]]
    if design.third is None:
        return even
    third = [(design.third, *_THIRD)]
    return third + even if wiring(mesh).early[k] else even + third


def site_into(mesh: Mesh, k: int, stage: int, port: int) -> Site:
    return (k, stage, port) if stage else int(wiring(mesh).feeds[port * mesh.size + k])


def shifters_by_site(mesh: Mesh) -> dict[Any, list[int]]:
    """The entries of `np.concatenate(phases)` at each site, as light meets them."""
    table, design, size = wiring(mesh), CELLS[mesh.cell], mesh.size
    sites: dict[int, Site] = {}
    for k, (early, port) in enumerate(zip(table.early, table.phi_lower.astype(int), strict=True)):
        if design.second:
            sites[k] = k, 1 + (has_third(mesh) and bool(early)), table.theta_port
        if design.symmetric or has_third(mesh):
            sites[size + k] = k, 1 if early else 2, port
        else:
            sites[size + k] = site_into(mesh, k, 0, port) if early else port * size + k
    sites |= dict(enumerate(table.lone_links.tolist(), 2 * size))
    found = collections.defaultdict(list)
    for index in sorted(sites, key=table.positions[0].__getitem__):
        found[sites[index]].append(index)
    return found
