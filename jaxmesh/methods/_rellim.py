"""The reversed local light interference method."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.chip import Chip
from .._model.mesh import Mesh, with_screen
from .._model.result import Result
from .._optics.columns import apply_column, by_column, upper_modes
from .._optics.decompose import ideal_phases
from .._optics.propagate import elements
from .._support import checks
from .._support.public import public_class
from ._base import Needs, UsualDrawing, rotation_flops
from ._detectors import READINGS, null_on_detectors


@public_class
@dataclasses.dataclass(frozen=True)
class RELLIM(UsualDrawing):
    """Run the ideal mesh backwards to find the input that nulls an MZI's port, and null it there.

    Reference: Miller, "Setting up meshes of interferometers: reversed local light interference
    method" (2017), made parallel by Pai et al. (2020).

    Attributes:
        per_input: How many MZIs of a column share one input, and its nine measurements. `None` is
            the whole column, which takes O(n) measurements in all. But each MZI also nulls the
            light that strays from the others, so any error, even rounding, then grows with every
            column. A few to an input keep that growth small at any size.
    """

    per_input: int | None = 4

    needs = Needs(internal_detectors=True)
    _dac_screen = "output"
    _needs_ideal_heaters = True

    def __post_init__(self) -> None:
        if self.per_input is not None:
            checks.integer("per_input", self.per_input)

    def _layout(self, mesh: Mesh) -> Mesh:
        return with_screen(mesh, "output")

    @jax.jit
    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        layout = with_screen(mesh, "output")
        blocks, screen = elements(layout, ideal_phases(layout, target), Chip(), target.dtype)
        ideal, uppers = by_column(mesh, blocks), jnp.asarray(upper_modes(mesh))
        inputs = max(1, -(-(mesh.n // 2) // (self.per_input or mesh.n)))
        half = jnp.arange(mesh.n) // 2

        def light(fields: Array, column: Array) -> tuple[Array, Array, Array]:
            """Column `m` of `fields` is for the input that an ideal chip steers to mode `m`."""
            upper = uppers[column]
            fields = apply_column(ideal[column].conj(), upper, fields.T).T
            fields = jnp.where(column == mesh.depth - 1, fields * screen.conj(), fields)
            together = ((half[:, None] - half) % inputs == 0) & upper
            lit = jnp.roll(together, 1, axis=1)  # by MZI, the lower outputs that its input lights
            scale = 1 / jnp.sqrt(jnp.maximum(1, lit.sum(axis=1, dtype=fields.real.dtype)))
            top, bottom = ((jnp.roll(fields, -port, axis=0) * lit).sum(axis=1) for port in (0, 1))
            return fields, scale * top, scale * bottom

        start = jnp.eye(mesh.n, dtype=target.dtype) if mesh.size else target.conj()
        phases, unreachable = null_on_detectors(mesh, chip, key, start, light)
        measurements = READINGS * int(np.minimum(inputs, np.bincount(mesh.columns)).sum()) + mesh.n
        return Result(phases, measurements, unreachable, flops=2 * rotation_flops(mesh))
