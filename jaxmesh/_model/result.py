"""What `configure` returns."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._support.public import public_class
from .._support.summary import summarise
from .phases import Phases

FAILURE = 0.5


@public_class
class History(NamedTuple):
    """An iterative method's progress: one entry for its start, and then one for each step.

    `SGD` records at most 100 evenly spaced steps, and `solve` 100 that are ever further apart. One
    that stops early repeats its last entry.

    Attributes:
        error: The matrix error.
        measurements: The measurements spent so far, those of the start included.
        flops: The complex floating-point operations spent so far.
    """

    error: Array
    measurements: Array
    flops: Array

    def __repr__(self) -> str:
        return summarise("History", self._asdict())


@public_class
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of configuring a chip. A pytree.

    Attributes:
        phases: The settings, in `[0, 2 pi)`. On a `Chip` they are where the DAC really left them.
        measurements: How many inputs were sent through the chip.
        unreachable: How many MZIs could not reach the splitting ratio asked of them.
        history: The progress of an iterative method, and otherwise `None`.
        error: The matrix error. It is exact on a `Chip`. On a `Device` it is an estimate from the
            method's own measurements, or `None` if the method makes none.
        flops: Complex floating-point operations on the controlling computer, by formula.
        inputs: From `solve`, the port of each of the target's columns. Otherwise `None`.
        outputs: The same for its rows.
        transmission: From `solve`, the power in that block over the power in the target.
        drive: From `Twin.solve`, what to pass to the device's `set_drive`. Otherwise `None`.
        model_error: From `Twin.solve`, the error on the twin itself. `error` adds the twin's own
            to that, and is NaN if the readings leave that open.
    """

    phases: Phases
    measurements: ArrayLike = 0
    unreachable: ArrayLike = 0
    history: History | None = None
    error: Array | None = None
    flops: ArrayLike = 0.0
    inputs: Array | None = None
    outputs: Array | None = None
    transmission: Array | None = None
    drive: np.ndarray | None = None
    model_error: float | None = None

    @property
    def failed(self) -> Array:
        """Whether the error is above 0.5, or not a number, so that the chip is far from the target.

        When self-configuration fails, its signal was lost to phase errors or to noise: `calibrate`
        the chip and use `program`, or average repeated readings. Where a twin cannot know its
        error, this goes by `model_error`.
        """
        if self.error is None:
            return jnp.asarray(False)
        error = self.error if self.model_error is None else jnp.fmax(self.error, self.model_error)
        return ~(jnp.asarray(error) <= FAILURE)

    def __repr__(self) -> str:
        fields = {name: getattr(self, name) for name in ("error", "measurements", "unreachable")}
        if self.transmission is not None:
            fields["transmission"] = self.transmission
        if isinstance(self.error, Array):
            fields["failed"] = self.failed
        return summarise("Result", fields)
