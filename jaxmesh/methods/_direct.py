"""Setting one matrix element after another."""

import dataclasses

from jax import Array

from .._optics.signal import Signal
from .._support.numerics import unit
from .._support.public import public_class
from ._columnwise import Columnwise, Diagonal


@public_class
@dataclasses.dataclass(frozen=True)
class Direct(Columnwise):
    """Follow the light along each diagonal of a Reck mesh, and set one output with each MZI.

    It is unstable: an MZI must make up for every error before it with the light that is left, which
    is ever less. A bar state leaves none, so it fails on sparse targets even on an ideal chip. It
    also trusts absolute amplitudes, so a `Device` must read 1 for a lossless path.

    Reference: Hamerly, Bandyopadhyay and Englund, "Stability of self-configuring large multiport
    interferometers" (2022).
    """

    _readings = 4

    def _project(self, outputs: Array, column: Array) -> Array:
        return outputs

    def _ask(self, diagonal: Diagonal, d: Array, j: Array) -> tuple[Array, Diagonal, Array]:
        # The lowest output that this MZI reaches is one that the later ones cannot.
        return d - 1 - j, diagonal.four_settings(d - 1 - j), len(diagonal.inner) - 1 - j

    def _tell(self, readings: Array, wanted: Array) -> tuple[Array, Array, Array]:
        return Signal.from_readings(readings - wanted).null()

    def _last_phase(self, n: int, d: Array) -> tuple[Array | int, Array | int]:
        return -1, n - 1 - d

    def _close(self, readings: Array, wanted: Array) -> Array:
        return unit(wanted - readings.mean()) * unit(readings[0] - readings[1]).conj()
