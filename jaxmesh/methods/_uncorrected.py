"""The baseline: no correction."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from .._chip import Chip
from .._decompose import decompose
from .._device import on_host
from .._mesh import Mesh
from .._result import Result
from ._base import Method, rotation_flops


@dataclasses.dataclass(frozen=True)
class Uncorrected(Method):
    """Write the phases that an ideal chip would need, and measure nothing."""

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        return Result(decompose(mesh, target), flops=rotation_flops(mesh))

    def run(self, mesh: Mesh, target: np.ndarray, device: Any, key: Array | None) -> Result:
        return Result(on_host(decompose)(mesh, target.astype(complex)), flops=rotation_flops(mesh))
