"""Miller's self-aligning triangle."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from .._model.chip import Chip
from .._model.mesh import Mesh, with_screen
from .._model.result import Result
from .._support.public import public_class
from ._base import Needs, UsualDrawing, solver_flops
from ._detectors import READINGS, null_on_detectors


@public_class
@dataclasses.dataclass(frozen=True)
class Progressive(UsualDrawing):
    """Send in a conjugated target row, and null each MZI of one diagonal on its own detector.

    All of the light then leaves by that row's output. It takes nine power readings for each MZI,
    and `n` fields for the screen.

    Reference: Miller, "Self-configuring universal linear optical component" (2013).
    """

    needs = Needs(internal_detectors=True, meshes=("reck",))
    _dac_screen = "output"
    _needs_ideal_heaters = True

    def _layout(self, mesh: Mesh) -> Mesh:
        return with_screen(mesh, "output")

    @jax.jit
    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        def light(fields: Array, column: Array) -> tuple[Array, Array, Array]:
            modes = jnp.arange(mesh.n)
            rows = (mesh.n - 1 - (column - modes) // 2) % mesh.n
            return fields, fields[modes, rows], fields[(modes + 1) % mesh.n, rows]

        phases, unreachable = null_on_detectors(mesh, chip, key, target.conj().T, light)
        return Result(phases, READINGS * mesh.size + mesh.n, unreachable, flops=solver_flops(mesh))
