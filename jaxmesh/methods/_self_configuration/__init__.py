"""What `Nulling` and `Tracked` share: everything but the probe and the decision."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from ..._model.chip import Chip
from ..._model.dac import Dac
from ..._model.mesh import Mesh
from ..._model.result import Result
from ..._model.sources import check_bits
from ..._optics.signal import Signal
from .._base import Method, rotation_flops
from .hardware import drive
from .rule import Decision
from .simulation import simulate

__all__ = ["Decision", "SelfConfiguration"]


@dataclasses.dataclass(frozen=True)
class SelfConfiguration(Method):
    dac_bits: int | None = None

    def __post_init__(self) -> None:
        check_bits(self.dac_bits)

    def _probe(self, wanted: Array) -> Array:
        raise NotImplementedError

    def _decide(self, signal: Signal, wanted: Array, phi_port: int) -> Decision:
        raise NotImplementedError

    def _on_grid(self, *phasors: Array) -> tuple[Array, ...]:
        return tuple(map(Dac(self.dac_bits).land_phasor, phasors))

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        return self._with_costs(mesh, simulate(self, mesh, target, chip, key))

    def run(self, mesh: Mesh, target: np.ndarray, device: Any, key: Array | None) -> Result:
        return self._with_costs(mesh, drive(self, mesh, target, device))

    def _with_costs(self, mesh: Mesh, result: Result) -> Result:
        """An MZI costs a rotation of the target, one of the probes, and four projections."""
        measurements = 4 * mesh.size + mesh.n
        return dataclasses.replace(
            result, measurements=measurements, flops=3 * rotation_flops(mesh)
        )
