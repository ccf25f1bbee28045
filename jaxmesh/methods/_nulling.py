"""Self-configuration by nulling: turn each MZI until one of its outputs is dark."""

import dataclasses

from jax import Array

from .._optics.schedule import rotation
from .._optics.signal import Signal
from .._support.public import public_class
from ._self_configuration import Decision, SelfConfiguration


@public_class
@dataclasses.dataclass(frozen=True)
class Nulling(SelfConfiguration):
    """Self-configuration from outside, with no knowledge of the errors.

    For each MZI in turn, send in the field that the ideal MZI would steer wholly to one port, and
    null the light that leaves by the other. This takes `2n(n - 1) + n` measurements, and leaves an
    error of `sqrt(2/3) n sigma^2`.

    Reference: Hamerly, Bandyopadhyay and Englund, "Accurate Self-Configuration of Rectangular
    Multiport Interferometers" (2022), section 2 and appendix A.

    Attributes:
        dac_bits: Tell the method the resolution of the DAC, and it keeps every setting on that
            grid. Nothing is then rounded a second time when a Clements mesh with its screen at the
            output or input has earlier phases rewritten.
    """

    _kernel_rule = "nulling"

    def _probe(self, wanted: Array) -> Array:
        return rotation(wanted)[0].conj()

    def _decide(self, signal: Signal, wanted: Array, phi_port: int) -> Decision:
        inner, outer, unreachable = signal.null()
        inner, outer = self._on_grid(inner, outer)
        return Decision(inner, outer, wanted, unreachable)
