"""The DAC errors that arise when a finished phase has to be written a second time.

Self-configuration of a Clements mesh works inwards from both ends. It wants each `phi` on the side
of its MZI that faces the nearer end, which is how a mesh with `screen="diagonal"` is built. With
the screen at the output, though, every `phi` is on an input, and that is the wrong side for the
MZIs of the output half. Mostly a neighbour's shifter is on the same waveguide, and stands in:

            ______
    -------|      |--------
           | this |           ______
    -------|______|--[phi]---|      |---
                             | next |
                     --------|______|---

But each diagonal ends with an MZI at the edge of the mesh, which has no such neighbour. Its phase
is passed on through MZIs that are already set (see `_optics.gauge`), and changes their `phi` too.
With the screen at the input, the same happens in the input half.

An exact DAC makes this harmless. A real one misses each new value by a new amount, so the finished
half is no longer what was measured. The simulation therefore computes it afresh after each
diagonal on that side.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.chip import Chip
from ..._model.dac import Dac
from ..._model.mesh import before_screen
from ..._optics.blocks import apply_blocks
from ..._optics.propagate import elements, input_factors, output_factors, through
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

    @property
    def parity(self) -> int:
        """That of the diagonals on the side where they are."""
        return int(self.schedule.mesh.screen == "input")

    def after_diagonal(self, d: Array, finished: Array, decisions: Array) -> Array:
        """The side that diagonal `d` was on, given the packed decisions, zero if not yet made."""
        # A conditional would save half of this, but a GPU's host would wait for each.
        return jnp.where(d % 2 == self.parity, self._side(Decision.unpack(decisions)), finished)

    def _side(self, decisions: Decision) -> Array:
        schedule, mesh = self.schedule, self.schedule.mesh
        inner, outer, rows, _ = decisions
        finished = (inner != 0) & (before_screen(schedule.native) != before_screen(mesh))
        identity = jnp.eye(mesh.n, dtype=inner.dtype)

        def half(blocks: Array) -> Array:
            return jnp.where(finished, blocks, np.eye(2, dtype=inner.dtype)[..., None])

        # The parked signs are left out here. They are in the middle, and move no shifter's error.
        phases = self.dac.write(settings(mesh, inner, outer, jnp.ones(mesh.n, inner.dtype))[0])
        blocks, screen = elements(mesh, phases, self.chip, inner.dtype)
        actual = through(mesh, half(blocks), screen, identity)
        undo = apply_blocks(mesh, half(schedule.mirror(rotation(rows))), identity).conj().T
        if mesh.screen == "input":
            return matmul(actual * input_factors(mesh, self.chip, inner.dtype), undo).T
        outputs = output_factors(mesh, self.chip, inner.dtype)
        return matmul(undo * outputs, actual)[::-1, ::-1]
