"""What has changed in a chip, when new offsets do not explain its readings."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from ..._bench.rig import Rig, describe, places
from ..._support.numerics import on_host
from ..check import Check
from ..diagnosis import ASTRAY, pattern
from ..fit import Fit
from ..found import pivoted
from ..readings import numbers_in, some
from ..repair import best_changes
from .drift import Followed, moved
from .model import FAULTY
from .noise import Measured, predicted
from .state import State

_FACTORS = np.arange(0, 1.55, 0.05)  # of a heater's strength, that it may have changed by
_MOST_CHANGED, _WORST = 4, 64
_STILL = 0.02  # radians: no smaller drift is taken to be any likelier
_CLEAR = 12


def changed_heaters(
    old: State,
    measured: Measured,
    found: Followed,
    noise: float,
    tolerance: float,
    followed: Callable[[State], Followed],
) -> dict[int, float]:
    """A factor on the strength of a few heaters, if the check passes with each and not without.

    The offsets are `followed` again for each trial, so that a sound heater is not blamed.
    """
    enough = noise**2 + min((found.surprise.mean() - noise**2) / 5, tolerance**2)

    def tried(changes: dict[int, float]) -> tuple[float, Followed, dict[int, float]]:
        heating = old._model.scaled(list(changes), np.array(list(changes.values()))).heating
        found = followed(dataclasses.replace(old, heating=heating))
        return found.surprise.mean(), found, changes

    changes: dict[int, float] = {}
    for _ in range(_MOST_CHANGED):
        heater, factor = _suspect(old, measured, found)
        factor *= changes.get(heater, 1)
        trials = (tried(changes | {heater: x}) for x in {factor, *[0.0] * (factor < 0.5)})
        left, found, changes = min(trials, key=lambda trial: trial[0])
        if left < enough:
            break
    else:
        return {}
    for heater in list(changes)[:-1]:
        if tried(fewer := {h: x for h, x in changes.items() if h != heater})[0] < enough:
            changes = fewer
    return {} if len(changes) > 1 and any(changes.values()) else changes  # too easy to fit


def hidden_death(
    old: State, measured: Measured, found: Followed, followed: Callable[[State], Followed]
) -> int | None:
    """A heater whose death is far likelier than the drift that was `found`.

    In a noisy log, large enough changes of the offsets can stand in for a dead heater.
    """
    shown = old._shown & old._rig.present
    before = moved(old.mesh, found.values, np.median(found.change[shown]) - found.change)
    heater, _ = _suspect(old, measured, found._replace(values=before))
    dead = followed(dataclasses.replace(old, heating=old._model.scaled([heater], 0).heating))

    def cost(each: Followed) -> float:
        """Twice the negative log-likelihood, for the noise and the drift that suit it best."""
        spread, numbers = (
            each.change[shown].var(),
            len(each.surprise) * numbers_in(measured.readings),
        )
        return numbers * np.log(each.surprise.mean()) + shown.sum() * np.log(spread + _STILL**2)

    return heater if cost(dead) < cost(found) - _CLEAR else None


def _suspect(old: State, measured: Measured, found: Followed) -> tuple[int, float]:
    """The heater whose strength would mend most of the worst readings, and the factor."""
    mesh, own = old.mesh, places(old.mesh)
    worst = some(measured.readings, np.resize(np.argsort(-found.surprise)[:_WORST], _WORST))
    values = pivoted(Fit(mesh, found.values), worst.settings.mean(axis=1)).values
    strength = values["base"].heater_strength
    with jax.enable_x64(False):
        tried = best_changes(mesh, values, worst, np.outer(strength, _FACTORS))
    gain, change, _ = (np.asarray(x)[own] for x in tried)
    heater = int(np.where(old._shown & (strength[own] != 0), gain, -1).argmax())
    return heater, round(float(1 + change[heater] / strength[own][heater]), 2)


def naming(rig: Rig, changes: dict[int, float]) -> str:
    def effect(factor: float) -> str:
        return "has died" if factor < FAULTY else f"gives {factor:.2f} times the phase that it did"

    named = "; ".join(f"{describe(rig.mesh, h)}, {effect(x)}" for h, x in sorted(changes.items()))
    remedy = "Check the supply, and then learn the chip again"
    if max(changes.values()) < FAULTY:
        remedy = f"Check the contact. To go on without it, pass absent={sorted(changes)}"
    return f"More than the offsets has changed: {named}. {remedy}"


def other_cause(
    old: State, measured: Measured, found: Followed, check: Check, tolerance: float
) -> str:
    if not old._doubt and old._error > tolerance:
        return f"The old twin's own error was {old._error:.2g}: raise tolerance, or learn again"
    if old.dark.sum() > 0:
        usual, now = (np.median(log.powers.sum(axis=1)) for log in (old.log, measured.log))
        if old.dark.sum() / 2 < now / usual < min(2 * old.dark.sum(), 0.6):
            return "The readings are little more than the twin's dark currents: check the source"
    expected = on_host(predicted)(old.mesh, found.values, measured.readings).sum(axis=1)
    gains = (measured.readings.outputs.sum(axis=1) + 0.01) / (expected + 0.01)
    odd = abs(np.log(gains.clip(1e-3) / np.median(gains.clip(1e-3))))
    if measured.log.read.all() and odd.max() > max(0.1, 2.5 * np.sort(odd)[-2], check.error):
        return (
            f"More than the offsets has changed: output {odd.argmax()} reads "
            f"{'more' if gains[odd.argmax()] > 1 else 'less'} than it did, against the others. "
            "Check its fibre and its detector"
        )
    if check.error**2 > ASTRAY:
        return (
            "No offsets near the twin's explain the readings: check that this is its chip, with "
            "the same wiring. If so, it has drifted too far, or more than the offsets has changed, "
            "and must be learnt again"
        )
    unknown = "No reading repeats the one before, so more noise would look the same. "
    return "More than the offsets has changed. " + (
        pattern(Fit(old.mesh, found.values), measured.evidence, heaters=False)
        or f"{unknown * (not measured.scatter and measured.photons is None)}The misfit is spread "
        "over all heaters: check the wavelength, the detectors and any stray light, or learn "
        "the chip again"
    )
