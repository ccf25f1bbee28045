"""DAC errors on a Clements mesh whose screen is not on the diagonal.

The schedule wants `phi` on the outer side of each MZI. On one half of such a chip it is on the
inner side, and the neighbour's shifter stands in for it, being on the same waveguide. The MZI at
the edge of the mesh, which ends each diagonal, has no such neighbour: its `phi` is spread over
shifters that are already set. They are written again and land anew, so that half is recomputed.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.chip import Chip
from ..._model.dac import Dac
from ..._model.mesh import before_screen
from ..._optics.blocks import apply_blocks
from ..._optics.propagate import elements, output_factors, through
from ..._optics.schedule import Schedule, rotation
from ..._support.numerics import matmul
from .rule import Decision, settings


@dataclasses.dataclass(frozen=True)
class Rewrites:
    schedule: Schedule
    chip: Chip
    dac: Dac

    @property
    def matter(self) -> bool:
        """Whether phases are written again, and that changes where they land."""
        return not self.dac.exact and self.schedule.mesh != self.schedule.native

    def after_diagonal(self, d: Array, finished: Array, decisions: Array) -> Array:
        """The side that diagonal `d` was on, given the packed decisions, zero if not yet made."""
        rewritten = d % 2 == (self.schedule.mesh.screen == "input")
        return lax.cond(rewritten, lambda: self._side(Decision.unpack(decisions)), lambda: finished)

    def _side(self, decisions: Decision) -> Array:
        schedule, mesh = self.schedule, self.schedule.mesh
        inner, outer, rows, _ = decisions
        finished = (inner != 0) & (before_screen(schedule.native) != before_screen(mesh))
        identity = jnp.eye(mesh.n, dtype=inner.dtype)

        def half(blocks: Array) -> Array:
            return jnp.where(finished, blocks, np.eye(2, dtype=inner.dtype)[..., None])

        # The parked signs are left out here. They are in the middle, and move no shifter's error.
        phases = self.dac.write(settings(schedule, inner, outer, jnp.ones(mesh.n, inner.dtype)))
        blocks, screen = elements(mesh, phases, self.chip, inner.dtype)
        actual = through(mesh, half(blocks), screen, identity)
        undo = apply_blocks(mesh, half(schedule.mirror(rotation(rows))), identity).conj().T
        if mesh.screen == "input":
            return matmul(actual, undo).T
        outputs = output_factors(mesh, self.chip, inner.dtype)
        return matmul(undo * outputs, actual)[::-1, ::-1]
