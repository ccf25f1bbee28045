"""The objects of the `interferometer` package and of Perceval."""

import importlib
from typing import Any

import numpy as np

from .._model.mesh import Mesh
from .._model.phases import Phases
from .._support.public import public
from ._cells import Cells, from_cells, to_cells, with_output_screen


@public("jaxmesh.interop")
def to_interferometer(mesh: Mesh, phases: Phases) -> Any:
    """An `interferometer.Interferometer` with the same ideal matrix."""
    package = _package("interferometer", "interferometer")
    modes, t, p, screen = (np.asarray(values).tolist() for values in to_cells(mesh, phases))
    result = package.Interferometer()
    for mode, *angles in zip(modes, t, p, strict=True):
        result.add_BS(package.Beamsplitter(mode + 1, mode + 2, *angles))
    result.output_phases = screen
    return result


@public("jaxmesh.interop")
def from_interferometer(mesh: Mesh, interferometer: Any) -> Phases:
    """The phases of an `interferometer.Interferometer`, such as `square_decomposition` gives."""
    splitters = interferometer.BS_list
    if any(cell.mode2 != cell.mode1 + 1 for cell in splitters):
        raise ValueError("interferometer must couple only neighbouring modes, m and m + 1")
    modes, t, p = np.reshape([(s.mode1 - 1, s.theta, s.phi) for s in splitters], (-1, 3)).T
    screen = np.asarray(interferometer.output_phases, float)
    screen = np.pad(screen, (0, max(0, mesh.n - len(screen))))  # it leaves out trailing zeros
    return from_cells(mesh, Cells(modes.astype(int), t, p, screen))


@public("jaxmesh.interop")
def to_perceval(mesh: Mesh, phases: Phases) -> Any:
    """A `perceval.Circuit` of ideal splitters and phase shifters, with its screen at the output."""
    perceval = _package("perceval", "perceval-quandela")
    theta, phi, screen = (np.asarray(x).tolist() for x in with_output_screen(mesh, phases)[1])
    circuit = perceval.Circuit(mesh.n)
    for mode, *angles in zip(mesh.modes.tolist(), phi, theta, strict=True):
        for angle in angles:
            circuit.add(mode, perceval.PS(angle)).add(mode, perceval.BS())
    for mode, angle in enumerate(screen):
        circuit.add(mode, perceval.PS(angle))
    return circuit


def _package(module: str, distribution: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(f"this conversion needs {module}: pip install {distribution}") from None
