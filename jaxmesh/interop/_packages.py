"""The objects of the `interferometer` package."""

import importlib
from typing import Any

import numpy as np

from .._model.mesh import Mesh, wiring
from .._model.phases import Phases
from .._support.public import public
from ._cells import Cells, from_cells, to_cells


@public("jaxmesh.interop")
def to_interferometer(mesh: Mesh, phases: Phases) -> Any:
    """An `interferometer.Interferometer` with the same ideal matrix."""
    theirs = package("interferometer", "interferometer")
    t, p, screen = (np.asarray(values).tolist() for values in to_cells(mesh, phases)[1:])
    result = theirs.Interferometer()
    for pair, *angles in zip((wiring(mesh).pairs + 1).tolist(), t, p, strict=True):
        result.add_BS(theirs.Beamsplitter(*pair, *angles))
    result.output_phases = screen
    return result


@public("jaxmesh.interop")
def from_interferometer(mesh: Mesh, interferometer: Any) -> Phases:
    """The phases of an `interferometer.Interferometer`, such as `square_decomposition` gives."""
    splitters = interferometer.BS_list
    pairs = np.array([(s.mode1 - 1, s.mode2 - 1) for s in splitters], int).reshape(-1, 2)
    t, p = np.reshape([(s.theta, s.phi) for s in splitters], (-1, 2)).T
    screen = np.asarray(interferometer.output_phases, float)
    screen = np.pad(screen, (0, max(0, mesh.n - len(screen))))  # it leaves out trailing zeros
    return from_cells(mesh, Cells(pairs, t, p, screen))


def package(module: str, distribution: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(f"this conversion needs {module}: pip install {distribution}") from None
