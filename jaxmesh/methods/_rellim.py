"""The reversed local light interference method."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from .._chip import Chip
from .._columns import apply_column, by_column, upper_modes
from .._decompose import decompose
from .._mesh import Mesh, with_screen
from .._propagate import elements
from .._result import Result
from ._base import Method, Needs, rotation_flops
from ._detectors import READINGS, null_on_detectors


@dataclasses.dataclass(frozen=True)
class RELLIM(Method):
    """Run the ideal mesh backwards to find the input that nulls an MZI's port, and null it there.

    Reference: Miller, "Setting up meshes of interferometers: reversed local light interference
    method" (2017), made parallel by Pai et al. (2020).

    Attributes:
        parallel: One input serves a whole column, which takes nine measurements for each column in
            place of nine for each MZI. But then each MZI also nulls the light that strays from all
            the others, so whatever error there is, even rounding, grows with every column. For
            more than about 16 modes that outweighs the correction, unless every MZI is reachable.
    """

    parallel: bool = True

    needs = Needs(internal_detectors=True)
    _dac_screen = "output"

    @jax.jit
    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        layout = with_screen(mesh, "output")
        blocks, screen = elements(layout, decompose(layout, target), Chip(), target.dtype)
        ideal, uppers = by_column(mesh, blocks), jnp.asarray(upper_modes(mesh))

        def light(fields: Array, column: Array) -> tuple[Array, Array, Array]:
            """Column `m` of `fields` is for the input that an ideal chip steers to mode `m`."""
            upper = uppers[column]
            fields = apply_column(ideal[column].conj(), upper, fields.T).T
            fields = jnp.where(column == mesh.depth - 1, fields * screen.conj(), fields)
            if self.parallel:
                arriving = (fields * jnp.roll(upper, 1)).sum(axis=1)
                arriving /= jnp.sqrt(upper.sum(dtype=fields.real.dtype))
                return fields, arriving, jnp.roll(arriving, -1)
            top, bottom = jnp.diagonal(fields, 1), jnp.diagonal(fields)[1:]
            return fields, jnp.pad(top, (0, 1)), jnp.pad(bottom, (0, 1))

        start = jnp.eye(mesh.n, dtype=target.dtype) if mesh.size else target.conj()
        phases, unreachable = null_on_detectors(mesh, chip, key, start, light)
        measurements = READINGS * (mesh.depth if self.parallel else mesh.size) + mesh.n
        return Result(phases, measurements, unreachable, flops=2 * rotation_flops(mesh))
