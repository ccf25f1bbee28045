"""What `Nulling` and `Tracked` share: everything but the probe and the decision.

Every MZI starts *parked* in the cross state, which leaves a clear path from any MZI to the outputs.
They are then set one by one, in the order of `_optics.schedule`. For each, a *probe* field is sent
to its two inputs, and the light from one of its outputs is measured at four settings. A *rule*
turns those readings into the setting that it keeps. For an MZI on the output side the roles are
swapped: one of its inputs is lit, and the probe is the combination of its outputs that is read.
Last, `n` more readings set the screen.

    rule         what a rule is given, and what it answers
    hardware     the loop that takes the readings from a real device
    simulation   the readings that a `Chip` would give, with `loop` and `rewrites` as its parts
    literal      the same from a pass for each reading, where the heaters are not ideal
    written      which shifters a setting moves, for the kernel of `literal`
"""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from ..._model.chip import Chip
from ..._model.dac import Dac
from ..._model.heaters import HEATERS
from ..._model.mesh import Mesh, is_standard
from ..._model.result import Result
from ..._model.sources import check_bits
from ..._optics.schedule import Schedule
from ..._optics.signal import Signal
from .._base import AnyDrawing, rotation_flops
from .hardware import drive
from .literal import simulate_literally
from .rule import Decision, readings_in_all
from .simulation import simulate

__all__ = ["Decision", "SelfConfiguration"]


@dataclasses.dataclass(frozen=True)
class SelfConfiguration(AnyDrawing):
    dac_bits: int | None = None

    _rereads = False

    def __post_init__(self) -> None:
        check_bits(self.dac_bits)

    def _probe(self, wanted: Array) -> Array:
        raise NotImplementedError

    def _decide(self, signal: Signal, wanted: Array, phi_port: int) -> Decision:
        raise NotImplementedError

    def _revise(self, decision: Decision, signal: Signal, reading: Array) -> Decision:
        raise NotImplementedError

    def _rule_for(self, mesh: Mesh) -> "SelfConfiguration":
        return self

    def _layout(self, mesh: Mesh) -> Mesh:
        return Schedule(mesh).native

    def _on_grid(self, *phasors: Array) -> tuple[Array, ...]:
        return tuple(map(Dac(self.dac_bits).land_phasor, phasors))

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        if not chip.output_shifters and (mesh.kind == "clements" or not is_standard(mesh)):
            raise ValueError(
                f"method {self.name!r} needs the output shifters of {mesh}, to steer the light "
                "that it reads: use program, or the usual Reck mesh"
            )
        rule = self._rule_for(mesh)
        # In disguise, a step may rewrite any shifter, and a DAC lands each of those anew.
        if chip.has(*HEATERS) or (chip.has("dac_bits", "dac_noise") and not is_standard(mesh)):
            return self._with_costs(mesh, simulate_literally(rule, mesh, target, chip, key))
        return self._with_costs(mesh, simulate(rule, mesh, target, chip, key))

    def run(self, mesh: Mesh, target: np.ndarray, device: Any, key: Array | None) -> Result:
        return self._with_costs(mesh, drive(self._rule_for(mesh), mesh, target, device))

    def _with_costs(self, mesh: Mesh, result: Result) -> Result:
        """An MZI costs a rotation of the target, one of the probes, and four projections."""
        measurements = readings_in_all(self._rule_for(mesh), mesh)
        return dataclasses.replace(
            result, measurements=measurements, flops=3 * rotation_flops(mesh)
        )
