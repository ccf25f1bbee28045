"""Correcting each MZI on its own, from its known errors."""

import dataclasses

from jax import Array

from .._model.chip import Chip, check_chip
from .._model.mesh import Mesh
from .._model.phases import Phases, check_phases
from .._model.result import Result
from .._optics.decompose import ideal_phases
from .._optics.known import correct_each, through_heaters
from .._support.public import public_class
from .._support.sharding import shardable
from ._base import AnyDrawing, Needs, rotation_flops, solver_flops


@public_class
@dataclasses.dataclass(frozen=True)
class Local(AnyDrawing):
    """Give each MZI the splitting ratio of its ideal setting, and carry the left-over phases on.

    The ratio is reached at `theta'`, with

        sin^2(theta'/2) = (sin^2(theta/2) - sin^2(alpha + beta))
                          / (cos^2(alpha - beta) - sin^2(alpha + beta))

    clipped to `[0, 1]`. Phase errors of any size cancel exactly, and so do the heaters' errors,
    where they can reach the phase. No setting offsets loss, which stays in the result's error as it
    would without correction.

    Reference: Bandyopadhyay, Hamerly and Englund, "Hardware error correction for programmable
    photonics" (2021).
    """

    needs = Needs(known_errors=True)

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        phases, unreachable = _correct(mesh, ideal_phases(mesh, target), chip)
        return Result(
            phases, unreachable=unreachable, flops=rotation_flops(mesh) + solver_flops(mesh)
        )

    @staticmethod
    def correct(mesh: Mesh, phases: Phases, chip: Chip) -> Phases:
        """The phases with which `chip` comes nearest to an ideal chip at `phases`, in O(n^2)."""
        return _correct(mesh, check_phases(mesh, phases), check_chip(mesh, chip))[0]


@shardable
def _correct(mesh: Mesh, phases: Phases, chip: Chip) -> tuple[Phases, Array]:
    phases, unreachable = correct_each(mesh, phases, chip)
    return through_heaters(mesh, phases, chip)[0], unreachable
