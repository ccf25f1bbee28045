"""From the settings of a chip's heaters to the phases that they give, and back.

    heat = x + bend x (x / 2 pi - 1)          for a setting x from 0 to 2 pi
    phase = strength heat + crosstalk @ heat
    loss = heater_loss |strength| heat

A chip's heaters are every `theta`, then every `phi`, then the screen. On the grid of `wiring`,
waveguides are 1 apart and columns are 2 apart, so that an MZI's two heaters are neighbours:

    x = 0   1   2   3
       phi theta                y = 0
               phi theta        y = 1
       phi theta                y = 2

Arrays have the heaters along their first axis, and any batch behind it.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from .._support.numerics import TAU, epsilon, matmul, phasor, sqrt, wrap
from .chip import Chip
from .dac import last_step
from .mesh import Mesh, describe_mzi, wiring
from .phases import Phases, unstack

HEATERS = ("heater_strength", "heater_bend", "crosstalk", "output_shifters", "heater_loss")
"""The fields of `Chip` that make a shifter do other than give the phase that it is set to."""

DEAD = 0.05
"""A heater of less strength is left off."""

_DECAY = 2.0  # the distance over which crosstalk falls by e, unless the chip gives a profile
_ROUNDS = 48


def describe_heater(mesh: Mesh, index: int, number: int | None = None) -> str:
    """`number` is what the user calls it, if that is not its `index` in `mesh.names`."""
    own = mesh._plan.names and mesh.names[index]
    heater = f"heater {index if number is None else number}" + f" ({own})" * bool(own)
    if index < 2 * mesh.size:
        kind, k = divmod(index, mesh.size)
        return f"{heater}, the {('theta', 'phi')[kind]} of {describe_mzi(mesh, k)}"
    x, mode = wiring(mesh).lone[index - 2 * mesh.size]
    if x % 2:
        return f"{heater}, the lone shifter on mode {mode} beside column {x // 2}"
    return f"{heater}, the screen on mode {mode}"


def describe_heaters(mesh: Mesh, indices: ArrayLike) -> str:
    return first_few(indices, lambda index: describe_heater(mesh, index))


def first_few(indices: ArrayLike, describe: Callable[[int], str]) -> str:
    first, rest = np.split(np.ravel(indices), [4])
    return "; ".join([*map(describe, first.tolist()), *[f"and {len(rest)} more"] * bool(len(rest))])


def shifter_factors(mesh: Mesh, chip: Chip, phases: Phases) -> Phases:
    """What each shifter multiplies its field by. A heater is never set beyond one turn."""
    if not chip.has(*HEATERS):
        return Phases(*map(phasor, without_absent(mesh, phases)))
    settings = wrap(jnp.concatenate(phases))
    factors = phasor(respond(mesh, chip, settings))
    if chip.has("heater_loss"):
        rate = _column(chip.heater_loss, settings) * abs(_column(chip.heater_strength, settings))
        factors *= jnp.exp(-rate * _only(driven(mesh, chip), heat_at(chip, settings)) / 2)
    return unstack(mesh, factors)


def respond(mesh: Mesh, chip: Chip, settings: Array) -> Array:
    """The phases that these settings give, each of which is from 0 to `2 pi`."""
    heat = _only(driven(mesh, chip), heat_at(chip, settings))
    phases = _column(chip.heater_strength, heat) * heat + spill(mesh, chip, heat)
    return _only(wiring(mesh).present, phases)


def without_absent(mesh: Mesh, phases: Phases) -> Phases:
    """With zero for each shifter that the hardware lacks."""
    return Phases(*map(_only, unstack(mesh, wiring(mesh).present), phases))


def driven(mesh: Mesh, chip: Chip) -> np.ndarray:
    """The heaters that this chip has."""
    table = wiring(mesh)
    if chip.output_shifters:
        return table.present
    at_outputs = table.lone[:, 0] >= 2 * mesh.depth
    return table.present & ~np.append(np.zeros(2 * mesh.size, bool), at_outputs)


def live(mesh: Mesh, chip: Chip) -> Array:
    """Of those, the ones that are not dead."""
    return (abs(jnp.asarray(chip.heater_strength)) > DEAD) & driven(mesh, chip)


def _only(kept: Any, values: Array) -> Array:
    return (
        values if kept.all() else jnp.where(kept.reshape(-1, *[1] * (values.ndim - 1)), values, 0)
    )


def spill(mesh: Mesh, chip: Chip, heat: Array) -> Array:
    """The phase that each heater gets from all the others."""
    if not chip.has("crosstalk"):
        return jnp.zeros_like(heat)
    crosstalk = jnp.asarray(chip.crosstalk, heat.dtype)
    if crosstalk.ndim == 2:  # it may leave out the screen
        rest = heat[len(crosstalk) :]
        return jnp.concatenate([matmul(crosstalk, heat[: len(crosstalk)]), jnp.zeros_like(rest)])

    # A convolution, on a grid that is large enough for nothing to wrap around.
    x, y = wiring(mesh).positions
    shape = 2 * x.max() + 2, 2 * y.max() + 2
    sides = (np.minimum(np.arange(size), size - np.arange(size)) for size in shape)
    kernel = jnp.fft.rfft2(by_distance(crosstalk, np.hypot(*np.ix_(*sides))))
    grid = jnp.zeros((*heat.shape[1:], *shape), heat.dtype)
    grid = grid.at[..., x, y].add(jnp.moveaxis(heat, 0, -1))
    return jnp.moveaxis(jnp.fft.irfft2(jnp.fft.rfft2(grid) * kernel, shape)[..., x, y], -1, 0)


def crosstalk_table(mesh: Mesh, chip: Chip, dtype: DTypeLike) -> tuple[Array, np.ndarray]:
    """`spill` one pair at a time: heater `j` gives `i` its heat times `table[to[i] + of[j]]`.

    Returns:
        That table, and `to` and `of` for the leading heaters that have any crosstalk.
    """
    crosstalk = jnp.asarray(chip.crosstalk, dtype)
    if not chip.has("crosstalk"):
        return crosstalk[None], np.zeros((2, 0), np.int32)
    if crosstalk.ndim == 2:
        index = np.arange(len(crosstalk))
        return crosstalk.T.ravel(), np.array([index, index * len(index)], np.int32)
    x, y = wiring(mesh).positions
    sides = [np.arange(-np.ptp(axis), np.ptp(axis) + 1) for axis in (x, y)]
    table, place = by_distance(crosstalk, np.hypot(*np.ix_(*sides))), x * len(sides[1]) + y
    return table.ravel(), np.array([place, table.size // 2 - place], np.int32)


def by_distance(crosstalk: Array, distance: np.ndarray) -> Array:
    """From the crosstalk between neighbours, or from its values at the distances 1, 2, 3..."""
    if crosstalk.ndim == 0:
        return crosstalk * np.where(distance, np.exp((1 - distance) / _DECAY), 0).astype(
            crosstalk.dtype
        )
    profile, below = jnp.pad(crosstalk, (1, 2)), np.minimum(distance, len(crosstalk) + 1)
    index, part = below.astype(int), (below % 1).astype(crosstalk.dtype)
    return profile[index] * (1 - part) + profile[index + 1] * part


def highest_setting(chip: Chip, like: Array) -> Array:
    """The top of each heater's range. A setting that is rounded up to `2 pi` gives no heat at all.

    So the top is the last level of a coarse DAC. A heater needs no such margin if no heat does
    just what full heat does.
    """
    strength = jnp.asarray(chip.heater_strength, like.dtype)
    seamless = (strength == jnp.round(strength)) & ~jnp.any(jnp.asarray(chip.crosstalk) != 0)
    seamless &= not chip.has("heater_loss")
    rounding = max(16 * epsilon(like), 2.0 ** -(chip.dac_bits or 64))
    margin = jnp.where(seamless, rounding, last_step(chip.dac_bits))
    return TAU * (1 - margin.astype(like.dtype))


def moved_within_range(chip: Chip, before: Phases, after: Phases) -> Phases:
    """A small step of an optimiser, for heaters whose phase is not periodic in their setting.

    One that would leave its range goes round by a turn of phase, or if it cannot, stops at the end.
    """
    if not chip.has(*HEATERS):
        return after
    old, new = jnp.concatenate(before), jnp.concatenate(after)
    settings, top = wrap(old) + (new - old), highest_setting(chip, new)
    kept, strength = jnp.clip(settings, 0, top), abs(jnp.asarray(chip.heater_strength, new.dtype))
    beyond = settings - kept
    heat = heat_at(chip, kept) + beyond - jnp.sign(beyond) * TAU / jnp.maximum(strength, DEAD)
    turns = (beyond != 0) & (heat >= 0) & (heat <= heat_at(chip, top))
    settings = jnp.where(turns, jnp.minimum(_setting_for(chip, heat), top), kept)
    parts = jnp.split(settings, np.cumsum([len(after.theta), len(after.phi)]))
    return Phases(*(part.astype(like.dtype) for part, like in zip(parts, after, strict=True)))


def settings_for(
    mesh: Mesh, chip: Chip, wanted: Array, off: Array | None = None, near: Array | None = None
) -> Array:
    """The settings that give these phases up to whole turns, or that come nearest.

    Each round moves every heater towards its phase, given what the others now spill on it. One that
    would leave its range goes round by a turn. Heaters that are dead, or `off`, stay at zero.

    `near` is a heat to start from, and to stay at in place of zero. From there no heater goes round
    if that would change its loss.
    """
    strength = jnp.broadcast_to(jnp.asarray(chip.heater_strength, wanted.dtype), wanted.shape)
    moving = live(mesh, chip) & (True if off is None else ~off)
    strength = jnp.where(moving, strength, 1)
    # Full steps would overshoot, since heaters that move together also warm each other.
    damping = 2 / (2 + abs(spill(mesh, chip, moving / strength)).max())
    top = highest_setting(chip, wanted)
    hottest = heat_at(chip, top)
    first = jnp.zeros_like(wanted) if near is None else jnp.clip(near, 0, hottest)

    def beyond(heat: Array) -> Array:
        return abs(heat - jnp.clip(heat, 0, hottest))

    def improve(heat: Array, may_turn: Array) -> tuple[Array, None]:
        miss = wanted - strength * heat - spill(mesh, chip, heat)
        step = (wrap(miss + np.pi) - np.pi) / strength
        turn = jnp.sign(np.pi - heat - step) * TAU / abs(strength)
        # A miss that is only rounding is not worth a turn of heat.
        turns = may_turn & (beyond(heat + step + turn) + 64 * epsilon(heat) < beyond(heat + step))
        heat += jnp.where(turns, step + turn, damping * step)
        return jnp.where(moving, jnp.clip(heat, 0, hottest), first), None

    rounds = _ROUNDS if chip.has("crosstalk") else 2
    turning = 0 if near is not None and chip.has("heater_loss") else rounds * 2 / 3
    heat, _ = lax.scan(improve, first, jnp.arange(rounds) < turning)
    return jnp.minimum(_setting_for(chip, heat), top)


def heat_at(chip: Chip, settings: Array) -> Array:
    if not chip.has("heater_bend"):
        return settings
    return settings + _column(chip.heater_bend, settings) * settings * (settings / TAU - 1)


def _setting_for(chip: Chip, heat: Array) -> Array:
    if not chip.has("heater_bend"):
        return heat
    bend = jnp.asarray(chip.heater_bend, heat.dtype)
    root = 1 - bend + sqrt((1 - bend) ** 2 + 4 * bend * heat / TAU)
    return 2 * heat / jnp.where(root > 0, root, 1)


def _column(values: object, like: Array) -> Array:
    array = jnp.asarray(values, like.dtype)
    return array.reshape(-1, *[1] * (like.ndim - 1))
