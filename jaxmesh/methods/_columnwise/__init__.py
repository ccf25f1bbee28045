"""What `Direct` and `Ratio` share: they set a Reck mesh one column of the matrix at a time.

Light from input `d` meets a rising *diagonal* of `d` MZIs, and after it only the longer diagonals.
So the longest is set first, and each then fixes one column. In `reck(4)`, with each MZI shown as
the number of its diagonal:

    modes 0, 1:   1       2       3
    modes 1, 2:       2       3
    modes 2, 3:           3

MZI `m` of a diagonal couples modes `m` and `m + 1`. The light arrives from below. What crosses goes
on to MZI `m - 1`, and what stays leaves through `phi`. That puts `phi` on the outputs, so the work
is done in the layout that has its screen at the input.
"""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from ..._model.cells import PLAIN
from ..._model.chip import Chip
from ..._model.mesh import Mesh, changed
from ..._model.result import Result
from .._base import Needs, solver_flops
from .hardware import drive
from .rule import Diagonal, Rule
from .simulation import simulate

__all__ = ["Columnwise", "Diagonal"]


class Columnwise(Rule):
    needs = Needs(meshes=("reck",))
    _dac_screen = "input"
    _needs_ideal_heaters = True

    def _layout(self, mesh: Mesh) -> Mesh:
        """Its trials move phases along a diagonal, which only plain MZIs allow."""
        return changed(mesh, cell=PLAIN)

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        phases, unreachable = simulate(self, mesh, target, chip, key)
        return self._with_costs(mesh, Result(phases, unreachable=unreachable))

    def run(self, mesh: Mesh, target: np.ndarray, device: Any, key: Array | None) -> Result:
        return self._with_costs(mesh, drive(self, mesh, target.astype(complex), device))

    def _with_costs(self, mesh: Mesh, result: Result) -> Result:
        flops = solver_flops(mesh) + self._projection_flops(mesh)
        return dataclasses.replace(result, measurements=self._measurements(mesh), flops=flops)

    def _projection_flops(self, mesh: Mesh) -> float:
        return 0.0
