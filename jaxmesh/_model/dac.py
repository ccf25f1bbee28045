"""How far a phase shifter lands from the setting that it is given."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from .._support import checks
from .._support.numerics import TAU, angle, phasor, wrap
from .chip import Chip
from .phases import Phases

_CELLS = 2**14
_STREAM = 0xDAC


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Dac:
    """A converter that adds a Gaussian miss to each setting and then rounds it.

    The miss stands in for rounding, and behaves like it: the same setting always lands in the same
    place, unrelated settings miss independently, and 0 and pi are exact. So `misses` is a table
    over half a turn. A shifter keeps its error for as long as its setting is left alone. With
    `ends`, no miss carries a setting from no heat to full heat, or back.
    """

    bits: int | None = dataclasses.field(default=None, metadata={"static": True})
    misses: Array | None = None
    ends: bool = dataclasses.field(default=False, metadata={"static": True})

    @property
    def exact(self) -> bool:
        return self.bits is None and self.misses is None

    def table(self, dtype: DTypeLike) -> Array:
        """`misses`, or an empty array."""
        return jnp.zeros(0, dtype) if self.misses is None else self.misses

    def land(self, setting: Array) -> Array:
        """The phase reached. Its derivative is 1, so that gradients pass through the rounding."""
        if self.exact:
            return setting
        landed = setting
        if self.misses is not None:
            landed += self.misses[_cell(setting)]
            if self.ends:
                asked = wrap(setting)
                top = jnp.maximum(asked, TAU * (1 - last_step(self.bits)))
                landed = jnp.clip(asked + (landed - setting), 0, top)
        if self.bits is not None:
            step = TAU / 2**self.bits
            rounded = step * jnp.round(landed / step)
            landed = lax.stop_gradient(rounded) + (landed - lax.stop_gradient(landed))
        return wrap(landed)

    def land_phasor(self, setting: Array) -> Array:
        return setting if self.exact else phasor(self.land(angle(setting)))

    def write(self, phases: Phases) -> Phases:
        return Phases(*map(self.land, phases))


def _cell(setting: Array) -> Array:
    return jnp.round(setting * (2 * _CELLS / TAU)).astype(int) % _CELLS


def misses_at(setting: Array) -> Array:
    """Whether `dac_noise` moves each of these settings."""
    return _cell(setting) != 0


def dac_of(chip: Chip, key: Array | None, dtype: DTypeLike) -> Dac:
    """The chip's converter. All callers that share a key share its misses."""
    if not chip.has("dac_noise"):
        return Dac(chip.dac_bits)
    key = jax.random.fold_in(checks.needed_key(key, "the chip has dac_noise"), _STREAM)
    misses = jax.random.normal(key, (_CELLS,), dtype).at[0].set(0)
    return with_misses(chip, jnp.asarray(chip.dac_noise, dtype) * misses)


def with_misses(chip: Chip, misses: Array | None) -> Dac:
    return Dac(chip.dac_bits, misses, ends=chip.has("heater_strength", "crosstalk", "heater_loss"))


def last_step(bits: int | None) -> float:
    """In turns, of this DAC or one of 10 bits, whichever is coarser. Every finer one has it too."""
    return 2.0 ** -min(bits or 10, 10)
