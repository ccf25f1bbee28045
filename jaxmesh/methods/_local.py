"""Correcting each MZI on its own, from its known errors."""

import dataclasses

import jax
from jax import Array

from .._model.chip import Chip, check_chip
from .._model.mesh import Mesh
from .._model.phases import Phases, cast, check_phases
from .._model.result import Result
from .._optics.decompose import decompose, realise
from .._optics.propagate import elements
from .._support.numerics import complex_dtype, real_dtype
from .._support.public import public
from ._base import Method, Needs, rotation_flops, solver_flops


@public("jaxmesh.methods")
@dataclasses.dataclass(frozen=True)
class Local(Method):
    """Give each MZI the splitting ratio of its ideal setting, and carry the left-over phases on.

    The ratio is reached at `theta'`, with

        sin^2(theta'/2) = (sin^2(theta/2) - sin^2(alpha + beta))
                          / (cos^2(alpha - beta) - sin^2(alpha + beta))

    clipped to `[0, 1]`. Phase errors of any size cancel exactly. No setting offsets loss, which
    stays in the result's error as it would without correction.

    Reference: Bandyopadhyay, Hamerly and Englund, "Hardware error correction for programmable
    photonics" (2021).
    """

    needs = Needs(known_errors=True)

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        phases, unreachable = correct_each(mesh, decompose(mesh, target), chip)
        return Result(
            phases, unreachable=unreachable, flops=rotation_flops(mesh) + solver_flops(mesh)
        )

    @staticmethod
    def correct(mesh: Mesh, phases: Phases, chip: Chip) -> Phases:
        """The phases with which `chip` comes nearest to an ideal chip at `phases`, in O(n^2)."""
        return correct_each(mesh, check_phases(mesh, phases), check_chip(mesh, chip))[0]


@jax.jit
def correct_each(mesh: Mesh, phases: Phases, chip: Chip) -> tuple[Phases, Array]:
    dtype = complex_dtype(phases, chip)
    blocks, screen = elements(mesh, cast(phases, real_dtype(dtype)), Chip(), dtype)
    return realise(mesh, mesh, blocks, screen, chip.without("loss"))
