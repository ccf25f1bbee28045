"""The baseline: no correction."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from .._model.chip import Chip
from .._model.mesh import Mesh
from .._model.result import Result
from .._optics.decompose import ideal_phases
from .._support.numerics import on_host
from .._support.public import public_class
from ._base import AnyDrawing, rotation_flops


@public_class
@dataclasses.dataclass(frozen=True)
class Uncorrected(AnyDrawing):
    """Write the phases that an ideal chip would need, and measure nothing."""

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        return Result(ideal_phases(mesh, target), flops=rotation_flops(mesh))

    def run(self, mesh: Mesh, target: np.ndarray, device: Any, key: Array | None) -> Result:
        return Result(
            on_host(ideal_phases)(mesh, target.astype(complex)), flops=rotation_flops(mesh)
        )
