"""Settings for a chip whose errors are known, in closed form.

The splitters and offsets are corrected first, as if each shifter gave just the phase asked of it.
`through_heaters` then finds the settings that give those phases.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import mzi
from .._model.chip import Chip, unitary_part
from .._model.heaters import HEATERS, driven, respond, settings_for
from .._model.mesh import Mesh, has_third, heater_count
from .._model.phases import Phases, cast, unstack
from .._model.result import Result
from .._support.numerics import abs2, complex_dtype, epsilon, norm, phasor, real_dtype, unit, where
from .decompose import factorise
from .disguise import as_standard
from .in_place import eliminate_in_place, goes_in_place
from .propagate import elements
from .realise import realise
from .schedule import Schedule

# Whether a faint leak is worth chasing depends on the target, so both answers are tried.
_PATIENCE = (0.0, 1e-2)
_TRIES = 24


@jax.jit
def without_leaks(mesh: Mesh, target: Array, chip: Chip, patience: Array | None = None) -> Result:
    """On a lossless, noiseless chip the tracked rotations are the true ones, up to phases.

    No light then strays from the path under test, so a measurement depends on one MZI alone, and
    its outcome is the wanted rotation with its splitting ratio clipped to what that MZI can reach.

    With `patience`, an MZI ignores light that is weaker than this fraction of the power that it
    would itself leak in the cross state.
    """
    seen = as_standard(mesh)
    mesh, target, chip = seen.standard, seen.target(target), seen.chip(chip)
    floors = mzi.optics(chip, mesh.size, target.dtype).floors()
    ignore = None if patience is None else patience * floors[1]
    if goes_in_place(mesh):
        phases, diagonal, rest, unreachable = eliminate_in_place(mesh, target, chip, ignore)
    else:
        blocks, diagonal, rest, unreachable = factorise(mesh, target, floors, ignore)
        phases, _ = realise(mesh, Schedule(mesh).native, blocks, unit(diagonal), chip)
    error = norm((rest + abs2(diagonal - unit(diagonal)).sum()) / mesh.n)
    return Result(seen.settings(phases), unreachable=unreachable, error=error)


@jax.jit
def correct_each(mesh: Mesh, phases: Phases, chip: Chip) -> tuple[Phases, Array]:
    """The phases that give each MZI the ratio of an ideal one, and how many cannot reach it."""
    seen, dtype = as_standard(mesh), complex_dtype(phases, chip)
    mesh, phases = seen.standard, seen.to_standard(cast(phases, real_dtype(dtype)))
    blocks, screen = elements(mesh, phases, Chip(), dtype)
    phases, unreachable = realise(
        mesh, mesh, mzi.Outline.of(blocks), screen, seen.chip(unitary_part(chip))
    )
    return seen.settings(phases), unreachable


def candidates(mesh: Mesh, target: Array, ideal: Phases, chip: Chip) -> tuple[Phases, Array]:
    """Corrections of the `ideal` phases, stacked, and the unreachable MZIs of each."""
    local, short = correct_each(mesh, ideal, chip)
    if has_third(mesh) and not goes_in_place(as_standard(mesh).standard):
        # No cell's reach is known in time.
        return jax.tree.map(lambda x: x[None], (local, short))
    patience, optics = jnp.asarray(_PATIENCE, real_dtype(target.dtype)), unitary_part(chip)
    tracked = jax.vmap(lambda each: without_leaks(mesh, target, optics, each))(patience)
    phases = jax.tree.map(lambda a, b: jnp.vstack([a, b]), tracked.phases, local)
    return phases, jnp.append(tracked.unreachable, short)


@jax.jit
def through_heaters(
    mesh: Mesh, phases: Phases, chip: Chip, idle: Array | None = None
) -> tuple[Phases, Array]:
    """The settings with which the chip's heaters do what ideal ones would do at `phases`.

    A heater that makes less than a turn has phases out of its reach. But each MZI gives its ratio
    at two values of `theta`, and the choice changes other phases too. So where a phase is missed,
    other choices are tried.

    Args:
        mesh: The layout.
        phases: For the same chip with ideal heaters.
        chip: The errors.
        idle: Which heaters to leave off, since their phases do not matter.

    Returns:
        The settings, and by how much each heater misses its phase, as the square of a chord.
    """
    dtype, count = complex_dtype(phases, chip), heater_count(mesh)
    real = real_dtype(dtype)
    if not chip.has(*HEATERS):
        return phases, jnp.zeros(count, real)
    seen = as_standard(mesh)
    standard, optics = seen.standard, seen.chip(unitary_part(chip)).without("output_phase")
    blocks, screen = elements(standard, seen.to_standard(cast(phases, real)), optics, dtype)
    outline = mzi.Outline.of(blocks)
    matters = driven(mesh, chip) & (True if idle is None else ~idle)

    def attempt(best: tuple[Array, ...], index: Array) -> tuple[Array, ...]:
        theta, phi, _ = unstack(mesh, best[2] > best[2].max() / 4)
        chance = jnp.where(theta | phi, 0.5, 1 / max(mesh.size, 2)) * (index > 0)
        draws = jax.random.uniform(jax.random.key(index), (mesh.size,), np.float32)
        mirrored = best[0] ^ (draws < chance)
        found = realise(standard, standard, outline, screen, optics, seen.by_cell(mirrored))[0]
        wanted = jnp.concatenate(seen.settings(found))
        settings = settings_for(mesh, chip, wanted, idle)
        misses = matters * abs2(phasor(respond(mesh, chip, settings) - wanted) - 1)
        better = (index == 0) | (misses.sum() < best[2].sum())
        return where(better, (mirrored, settings, jnp.asarray(misses)), best)

    def unless_met(best: tuple, index: Array) -> tuple[tuple, None]:
        missed = best[2].max() > max(1e-12, 1e3 * epsilon(screen) ** 2 * count)
        return lax.cond(missed, attempt, lambda best, _: best, best, index), None

    start = jnp.zeros(mesh.size, bool), jnp.zeros(count, real), jnp.ones(count, real)
    (_, settings, misses), _ = lax.scan(unless_met, start, jnp.arange(_TRIES, dtype=np.int32))
    return unstack(mesh, settings), misses
