"""Heaters that are dead, or far from the rest. No small step leads a fit to those.

The outputs are linear in the factor that one heater puts on its waveguide. So one more pass, with
that heater turned by pi, gives the light for any strength and offset that it might have.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.chip import Chip
from .._model.heaters import respond
from .._model.mesh import Mesh, heater_count
from .._optics.trials import send_trials
from .._support.numerics import TAU, phasor
from .fit import Evidence, Fit, refine
from .readings import Readings, some
from .traits import Values, chip_of, phases_of

_READINGS = 192
_STRENGTHS = np.array([0, 0.35, 0.7, 1, 1.4, 2], np.float32)  # relative to the usual one
_OFFSETS = np.arange(10, dtype=np.float32) * np.float32(TAU / 10)
_WORTH = 0.04  # of the misfit
_MOST = 12


def repair(fit: Fit, evidence: Evidence, rounds: int) -> Fit:
    """Give the worst heaters another strength and offset, and refine, for as long as that helps."""
    last = evidence.batches[-1]
    readings = some(last, np.flatnonzero(~evidence.held_out[-last.inputs.shape[1] :])[-_READINGS:])
    for _ in range(_MOST):
        usual = fit.values.get("base", Chip()).heater_strength + fit.values["strength"]
        tried = np.outer(np.broadcast_to(usual, heater_count(fit.mesh)), _STRENGTHS)
        changes = best_changes(fit.mesh, fit.values, readings, tried)
        gain, strength, offset = map(np.asarray, changes)
        if not (chosen := gain > max(_WORTH, 0.7 * gain.max())).any():
            break
        changed = fit.at(
            strengths=fit.values["strengths"] + chosen * strength,
            offset=fit.values["offset"] + chosen * offset,
        )
        changed = refine(changed, evidence, rounds)
        if not changed.misfit < fit.misfit:
            break
        fit = changed
    return fit


@jax.jit
def best_changes(
    mesh: Mesh, values: Values, readings: Readings, strengths: Array
) -> tuple[Array, Array, Array]:
    """For each heater: the share of the misfit to be gained, and the two changes that gain it.

    `strengths` has a row for each heater, with those to try.
    """
    chip = chip_of(mesh, values)
    phases = phases_of(mesh, chip, values, readings.settings)
    light = send_trials(mesh, chip, phases, readings.inputs)
    unit = chip.without("heater_strength", "crosstalk")
    heat = respond(mesh, unit, readings.settings) - respond(mesh, unit, values["pivot"])[:, None]

    def misfit(light: Array) -> Array:
        return (readings.compare(light, values.get("dark")) ** 2).sum()

    def best(heater: Array) -> tuple[Array, Array, Array]:
        turned = send_trials(mesh, chip, phases.at[heater].add(np.pi), readings.inputs)
        changes = strengths[heater] - jnp.asarray(chip.heater_strength)[heater]
        change, offset = (x.ravel() for x in jnp.meshgrid(changes, _OFFSETS.astype(changes.dtype)))
        factors = phasor(change[:, None] * heat[heater] + offset[:, None])
        misfits = jax.vmap(lambda f: misfit(light + (light - turned) / 2 * (f - 1)))(factors)
        index = misfits.argmin()
        return 1 - misfits[index] / misfit(light), change[index], offset[index]

    return lax.map(best, jnp.arange(heater_count(mesh)))
