"""Self-configuration of a simulated `Chip`, held to a run on a NumPy chip that hides its errors."""

import numpy as np
import pytest
from reference import NumpyChip, error, haar, matrix

import jaxmesh as jm


def simulated_and_driven(mesh, method, errors, seed=0):
    """Both results, once they are shown to agree."""
    target, device = haar(mesh.n, seed), NumpyChip(mesh, **errors)
    simulated = jm.configure(mesh, target, jm.Chip(**errors), method)
    driven = jm.configure(mesh, target, device, method, progress=False)
    assert error(matrix(mesh, simulated.phases, **errors), device.matrix()) < 1e-8
    assert simulated.error == pytest.approx(error(device.matrix(), target), abs=1e-10)
    assert simulated.unreachable == driven.unreachable
    assert driven.measurements == device.measurements

    third = mesh.cell != "mzi"
    each = 5 if third and method == "tracked" else 4
    assert simulated.measurements == each * mesh.size + mesh.n + third
    # A device checks a result that is not exact, and any setting that is just under a turn.
    checked = third or bool(driven.error > 1e-6)
    high = checked and np.concatenate(simulated.phases).max() >= 2 * np.pi * (1 - 2**-10) - 1e-12
    assert device.measurements == each * mesh.size + mesh.n + checked + high
    return simulated, driven
