"""The same matrix in other settings: with the screen elsewhere, or as Clements-paper cells."""

from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._model.cells import CELLS
from .._model.layouts import layout
from .._model.mesh import Mesh, plain_mesh, wiring, with_screen
from .._model.phases import Phases, check_phases
from .._model.wiring import Plan, packed
from .._optics import gauge
from .._optics.forest import forest_of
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
        modes: The upper mode of each cell, counting from 0, or both its modes, `(K, 2)`.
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

    If `phi` is on its usual waveguide, it goes to the usual one of its new side.

    >>> mesh = jm.clements(4)
    >>> moved, phases = jm.interop.move_screen(mesh, jm.decompose(mesh, jnp.eye(4)), "diagonal")
    >>> bool(jnp.allclose(jm.transfer_matrix(moved, phases), jnp.eye(4)))
    True
    """
    phases = check_phases(mesh, phases)
    if mesh._plan.names or mesh._plan.lone is not None:
        raise ValueError(f"{mesh} has shifters of its own, and no screen that could be moved")
    return with_screen(mesh, screen), gauge.move_screen(mesh, phases, screen)


@public("jaxmesh.interop")
def to_cells(mesh: Mesh, phases: Phases) -> Cells:
    """The same ideal matrix as Clements-paper cells, in the order of the mesh's MZIs."""
    phases, plain = check_phases(mesh, phases), plain_mesh(mesh)
    _check_mzis(mesh)
    theta, phi, screen = gauge.carry(mesh, phases, plain)
    t = (np.pi - theta) / 2
    _, phi, screen = _with_common(plain, Phases(theta, phi, screen), -t)
    pairs = wiring(mesh).pairs
    neighbours = (np.diff(pairs) == 1).all()
    return Cells(mesh.modes if neighbours else pairs, t, wrap(phi - np.pi), screen)


@public("jaxmesh.interop")
def from_cells(mesh: Mesh | Cells | None = None, cells: Cells | None = None) -> Any:
    """The phases with which `mesh` gives the same ideal matrix as `cells`.

    With no mesh, as `from_cells(cells)`, it returns the cells' own `layout` and the phases for it.

    The cell that light meets first must come first. Some packages list them as in a matrix product,
    the other way round. A Reck mesh, or a Clements mesh of odd `n`, looks the same from both ends,
    so there such a list is not noticed, and gives another matrix. Compare the result with yours.
    """
    if cells is None and not isinstance(mesh, Mesh):
        mesh, cells = None, mesh
    if not isinstance(cells, Cells):
        raise TypeError(f"cells must be of type Cells, got {type(cells).__name__}")
    if mesh is not None:
        checks.instance("mesh", mesh, Mesh)
    n = mesh.n if isinstance(mesh, Mesh) else np.size(cells.screen)
    own = layout(n, cast(Iterable[Any], cells.modes))
    t, p, screen = check_phases(
        own, Phases._make(cells[1:]), "cells, taken as Phases(t, p, screen)"
    )
    for name, values in (("t", t), ("p", p), ("screen", screen)):
        checks.finite(f"cells.{name}", values)
    phases = _with_common(own, Phases(np.pi - 2 * t, p + np.pi, screen * 1.0), t)
    if not isinstance(mesh, Mesh):
        return own, phases
    return onto(mesh, own, phases)


@jax.jit
@shardable
def _with_common(mesh: Mesh, phases: Phases, common: Array) -> Phases:
    """The settings that also give this phase to both outputs of each cell."""
    return gauge.collect(mesh, gauge.spread(mesh, phases).with_common(phasor(common)))[0]


def onto(mesh: Mesh, plain: Mesh, phases: Phases) -> Phases:
    """The settings of `mesh` for the ideal matrix of `plain`, which has the same circuit."""
    _check_mzis(mesh)
    if (forest := forest_of(mesh)) is None or forest.freedom:
        raise ValueError(f"{mesh} lacks shifters that this conversion needs")
    if (order := _order(mesh, plain.pairs)) is None:
        hint = (
            ", but the reversed list is. If they are listed as in a matrix product, with the first "
            "that light meets last, reverse them. Otherwise"
            if _order(mesh, plain.pairs[::-1]) is not None
            else ":"
        )
        raise ValueError(
            f"the cells are not laid out like {mesh}{hint} decompose their matrix, which is "
            "transfer_matrix(*from_cells(cells)), or keep the layout that from_cells(cells) gives"
        )
    theta, phi = (jnp.asarray(values)[order] for values in phases[:2])
    return gauge.carry(plain_mesh(mesh), Phases(theta, phi, phases.screen), mesh)


def _check_mzis(mesh: Mesh) -> None:
    gauge.check_movable(mesh, "this conversion")
    if not CELLS[mesh.cell].second or mesh._plan.exits:
        raise ValueError(f"this conversion needs MZIs, and no crossings behind them, got {mesh}")


def _order(mesh: Mesh, pairs: np.ndarray) -> np.ndarray | None:
    """Which pair is each cell of the mesh. Two lists are one circuit if, with each cell as early as
    it can be, they have the same pairs in each column."""
    ours, theirs = (
        Mesh("layout", mesh.n, _plan=Plan(pairs=packed(x))) for x in (wiring(mesh).pairs, pairs)
    )
    ranks = [np.lexsort((each.modes, each.columns)) for each in (ours, theirs)]
    if not np.array_equal(ours.pairs[ranks[0]], theirs.pairs[ranks[1]]):
        return None
    return ranks[1][np.argsort(ranks[0])]
