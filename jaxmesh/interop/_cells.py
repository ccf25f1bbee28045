"""The same matrix in other settings: with the screen elsewhere, or as Clements-paper cells."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._model.mesh import Mesh, check_movable, with_screen
from .._model.phases import Phases, check_phases
from .._optics import layout
from .._support import checks
from .._support.numerics import phasor, wrap
from .._support.public import public, public_class
from .._support.sharding import shardable


@public_class
class Cells(NamedTuple):
    """Clements-paper cells, in an order in which light can meet them, and the output phases.

    Every cell comes before the screen. Of Strawberry Fields' rectangular decompositions, that is
    `rectangular_phase_end` alone. Pass the output of any of them to `from_strawberryfields`.

    Attributes:
        modes: The upper mode of each cell, counting from 0.
        t: Its mixing angle.
        p: Its phase.
        screen: The phase on each output, in radians.
    """

    modes: ArrayLike
    t: ArrayLike
    p: ArrayLike
    screen: ArrayLike


@public("jaxmesh.interop")
def move_screen(mesh: Mesh, phases: Phases, screen: str) -> tuple[Mesh, Phases]:
    """The mesh with its screen elsewhere, and the phases that give the same matrix on any chip.

    >>> mesh = jm.clements(4)
    >>> moved, phases = jm.interop.move_screen(mesh, jm.decompose(mesh, jnp.eye(4)), "diagonal")
    >>> bool(jnp.allclose(jm.transfer_matrix(moved, phases), jnp.eye(4)))
    True
    """
    phases = check_phases(mesh, phases)
    return with_screen(mesh, screen), layout.move_screen(mesh, phases, screen)


def with_output_screen(mesh: Mesh, phases: Phases) -> tuple[Mesh, Phases]:
    """The plain MZIs that other libraries take."""
    checks.instance("mesh", mesh, Mesh)
    check_movable(mesh, "this conversion")
    return move_screen(mesh, phases, "output")


@public("jaxmesh.interop")
def to_cells(mesh: Mesh, phases: Phases) -> Cells:
    """The same ideal matrix as Clements-paper cells, in the order of the mesh's MZIs."""
    mesh, phases = with_output_screen(mesh, phases)
    t = (np.pi - phases.theta) / 2
    phi, screen = _carry(mesh, phases.phi, -t, phases.screen)
    return Cells(mesh.modes, t, wrap(phi - np.pi), screen)


@public("jaxmesh.interop")
def from_cells(mesh: Mesh, cells: Cells) -> Phases:
    """The phases that give the same ideal matrix as cells that are laid out like `mesh`.

    The cell that light meets first must come first. Some packages list them as in a matrix product,
    the other way round. A Reck mesh, or a Clements mesh of odd `n`, looks the same from both ends,
    so there such a list is not noticed, and gives another matrix. Compare the result with yours.
    """
    checks.instance("mesh", mesh, Mesh)
    check_movable(mesh, "this conversion")
    checks.instance("cells", cells, Cells)
    t, p, screen = check_phases(
        mesh, Phases._make(cells[1:]), "cells, taken as Phases(t, p, screen)"
    )
    order, output = mzi_order(mesh, np.asarray(cells.modes)), with_screen(mesh, "output")
    t, p = jnp.asarray(t)[order], jnp.asarray(p)[order]
    phases = Phases(np.pi - 2 * t, *_carry(output, p + np.pi, t, screen))
    return layout.move_screen(output, phases, mesh.screen)


@jax.jit
@shardable
def _carry(mesh: Mesh, phi: Array, common: Array, screen: Array) -> tuple[Array, Array]:
    """`phi` and the screen, once a phase common to each cell's outputs has moved to the screen."""
    outer = phasor(phi * 1.0)
    entry, absorbed = layout.absorb_screen(mesh, phasor(screen * 1.0))
    before = jnp.stack([outer, jnp.ones_like(outer)])
    return layout.collect(mesh, entry, before, phasor(common * 1.0) * absorbed)


def mzi_order(mesh: Mesh, modes: np.ndarray) -> np.ndarray:
    """Which cell is each MZI. Two lists are one circuit if each waveguide meets the same cells."""

    def fits(modes: np.ndarray) -> bool:
        return modes.shape == mesh.modes.shape and all(
            np.array_equal(*(each[(each == m) | (each == m - 1)] for each in (modes, mesh.modes)))
            for m in range(mesh.n)
        )

    if not fits(modes):
        hint = (
            ", but the reversed list is. If they are listed as in a matrix product, with the first "
            "that light meets last, reverse them. Otherwise"
            if fits(np.flip(modes))
            else ":"
        )
        raise ValueError(f"the cells are not laid out like {mesh}{hint} decompose their matrix")
    order = np.empty(mesh.size, int)
    order[np.argsort(mesh.modes, kind="stable")] = np.argsort(modes, kind="stable")
    return order
