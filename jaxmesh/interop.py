"""Other libraries' conventions, and the other screen positions.

Strawberry Fields' `MZgate` and Perceval's "mzi phase first" are this library's MZI. The cell of the
Clements paper, which Strawberry Fields' decompositions and the `interferometer` package use, is

    [[e^{ip} cos t, -sin t], [e^{ip} sin t, cos t]] = e^{it} T(pi - 2t, p + pi)
"""

import importlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._model.mesh import Mesh, with_screen
from ._model.phases import Phases, check_phases
from ._optics import layout
from ._support import checks
from ._support.numerics import phasor, wrap

__all__ = [
    "Cells",
    "from_cells",
    "from_interferometer",
    "move_screen",
    "to_cells",
    "to_interferometer",
    "to_perceval",
]


class Cells(NamedTuple):
    """Clements-paper cells, in an order in which light can meet them, and the output phases.

    Attributes:
        modes: The upper mode of each cell, counting from 0.
        t: Its mixing angle.
        p: Its phase.
        screen: The phase on each output.
    """

    modes: ArrayLike
    t: ArrayLike
    p: ArrayLike
    screen: ArrayLike


def move_screen(mesh: Mesh, phases: Phases, screen: str) -> tuple[Mesh, Phases]:
    """The mesh with its screen elsewhere, and the phases that give the same matrix on any chip.

    >>> mesh = jm.clements(4)
    >>> moved, phases = jm.interop.move_screen(mesh, jm.decompose(mesh, jnp.eye(4)), "diagonal")
    >>> bool(jnp.allclose(jm.transfer_matrix(moved, phases), jnp.eye(4)))
    True
    """
    phases = check_phases(mesh, phases)
    return with_screen(mesh, screen), layout.move_screen(mesh, phases, screen)


def to_cells(mesh: Mesh, phases: Phases) -> Cells:
    """The same ideal matrix as Clements-paper cells, in the order of the mesh's MZIs."""
    mesh, phases = move_screen(mesh, phases, "output")
    t = (np.pi - phases.theta) / 2
    phi, screen = _carry(mesh, phases.phi, -t, phases.screen)
    return Cells(mesh.modes, t, wrap(phi - np.pi), screen)


def from_cells(mesh: Mesh, cells: Cells) -> Phases:
    """The phases that give the same ideal matrix as cells that are laid out like `mesh`."""
    checks.instance("mesh", mesh, Mesh)
    checks.instance("cells", cells, Cells)
    t, p, screen = check_phases(
        mesh, Phases._make(cells[1:]), "cells, taken as Phases(t, p, screen)"
    )
    order, output = _order(mesh, np.asarray(cells.modes)), with_screen(mesh, "output")
    t, p = jnp.asarray(t)[order], jnp.asarray(p)[order]
    phases = Phases(np.pi - 2 * t, *_carry(output, p + np.pi, t, screen))
    return layout.move_screen(output, phases, mesh.screen)


def to_interferometer(mesh: Mesh, phases: Phases) -> Any:
    """An `interferometer.Interferometer` with the same ideal matrix."""
    package = _package("interferometer", "interferometer")
    modes, t, p, screen = (np.asarray(values).tolist() for values in to_cells(mesh, phases))
    result = package.Interferometer()
    for mode, *angles in zip(modes, t, p, strict=True):
        result.add_BS(package.Beamsplitter(mode + 1, mode + 2, *angles))
    result.output_phases = screen
    return result


def from_interferometer(mesh: Mesh, interferometer: Any) -> Phases:
    """The phases of an `interferometer.Interferometer`, such as `square_decomposition` gives."""
    splitters = interferometer.BS_list
    if any(cell.mode2 != cell.mode1 + 1 for cell in splitters):
        raise ValueError("interferometer must couple only neighbouring modes, m and m + 1")
    modes, t, p = np.reshape([(s.mode1 - 1, s.theta, s.phi) for s in splitters], (-1, 3)).T
    screen = np.asarray(interferometer.output_phases, float)
    screen = np.pad(screen, (0, max(0, mesh.n - len(screen))))  # it leaves out trailing zeros
    return from_cells(mesh, Cells(modes.astype(int), t, p, screen))


def to_perceval(mesh: Mesh, phases: Phases) -> Any:
    """A `perceval.Circuit` of ideal splitters and phase shifters, with its screen at the output."""
    perceval = _package("perceval", "perceval-quandela")
    theta, phi, screen = (np.asarray(x).tolist() for x in move_screen(mesh, phases, "output")[1])
    circuit = perceval.Circuit(mesh.n)
    for mode, *angles in zip(mesh.modes.tolist(), phi, theta, strict=True):
        for angle in angles:
            circuit.add(mode, perceval.PS(angle)).add(mode, perceval.BS())
    for mode, angle in enumerate(screen):
        circuit.add(mode, perceval.PS(angle))
    return circuit


@jax.jit
def _carry(mesh: Mesh, phi: Array, common: Array, screen: Array) -> tuple[Array, Array]:
    """`phi` and the screen, once a phase common to each cell's outputs has moved to the screen."""
    outer = phasor(phi * 1.0)
    entry, absorbed = layout.absorb_screen(mesh, phasor(screen * 1.0))
    before = jnp.stack([outer, jnp.ones_like(outer)])
    return layout.collect(mesh, entry, before, phasor(common * 1.0) * absorbed)


def _order(mesh: Mesh, modes: np.ndarray) -> np.ndarray:
    """Which cell is each MZI. Two lists are one circuit if each waveguide meets the same cells."""
    same = modes.shape == mesh.modes.shape and all(
        np.array_equal(
            *(listed[(listed == m) | (listed == m - 1)] for listed in (modes, mesh.modes))
        )
        for m in range(mesh.n)
    )
    if not same:
        raise ValueError(f"the cells are not laid out like {mesh}: decompose their matrix instead")
    order = np.empty(mesh.size, int)
    order[np.argsort(mesh.modes, kind="stable")] = np.argsort(modes, kind="stable")
    return order


def _package(module: str, distribution: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(f"this conversion needs {module}: pip install {distribution}") from None
