"""A new twin from an old one and some readings: the offsets alone, if that explains them.

If it does not, the cause is sought in the heaters. Only a twin that rests on a table goes on to fit
everything else, since for any other that would hide a change in the chip.
"""

import dataclasses

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from ..._bench.rig import Rig, describe, places
from ..._support.numerics import on_host
from ..._support.progress import progress_bar
from ..check import Check
from ..diagnosis import ASTRAY, pattern
from ..fit import Evidence, Fit
from ..found import pivoted
from ..readings import some
from ..repair import best_changes
from .drift import Followed, covariance_after, follow, sensitivity
from .learning import climb, judged
from .log import Log, held_out, lack_in
from .model import FAULTY, Model
from .noise import Measured, predicted
from .sight import hides_phases
from .state import State
from .verdict import Kind, Update, learnt

_FOR_OFFSETS = (4, 8, 16, 32, 64)  # readings for each mode
_FOR_TABLE = (4, 30, 48, 72, 144, 288)
_GOOD = 1 / 8  # of the tolerance: the error to which a table is fitted, in up to 72 n readings
_FACTORS = np.arange(0, 1.55, 0.05)  # of a heater's strength, that it may have changed by
_ATTEMPTS = 12  # with few readings, about one descent in a hundred ends in a false minimum
_MOST_CHANGED, _WORST = 4, 64


def totals_for(twin: State) -> list[int]:
    return [
        twin.mesh.n * each for each in (_FOR_TABLE if twin._table == "unchecked" else _FOR_OFFSETS)
    ]


def updated(old: Kind, log: Log, repeats: int, tolerance: float, progress: bool) -> Update[Kind]:
    measured, told = Measured.of(old._rig, log, repeats), old._table == "unchecked"
    each = len(log.ports) / old.mesh.n
    with threadpool_limits(1, "blas"):  # its idle threads would spin against XLA's
        sensitive = sensitivity(old._rig, old._model.values(old.mesh), old.ports)
        if old._covariance is None:
            known = covariance_after(len(old.log.ports), old.residual, old.mesh, sensitive)
            old = dataclasses.replace(old, _covariance=known)
        found = _followed(old, measured, tolerance, _ATTEMPTS if each <= _FOR_OFFSETS[2] else 2)
        update = _checked(old, measured, found)
        passes = update.check.error <= tolerance
        if update.glitches or not passes:
            changes = _changed_heaters(old, measured, found, tolerance)
            if changes and not (told and min(changes.values()) > FAULTY):
                return update._replace(cause=_naming(old._rig, changes))

    # A matrix's error lies as much in its phases as in the amplitudes that readings show.
    doubt, remark = np.sqrt(2 * max((sensitive * found.covariance).sum(), 0)), None
    if doubt > tolerance:
        remark = f"these readings leave the offsets in doubt, by an error of {doubt:.2g}: take more"
    elif old._table and hides_phases(old.mesh, old.ports):
        remark = "powers do not show all the phases in this mesh, so some stay as in the table"

    if told and max(update.check.error, doubt / 3) > _GOOD * tolerance:
        if len(np.unique(log.drives, axis=0)) >= max(10 * old.mesh.n, 40):
            return _whole(old, measured, found, tolerance, progress)
        cause = (
            f"The table does not explain the readings, and {len(log.ports)} are too few to fit its "
            f"couplers and crosstalk too: take {_FOR_TABLE[2] * old.mesh.n} at random drives"
        )
        return update._replace(cause=None if passes else cause, hopeful=True, remark=remark)
    if passes:
        twin = dataclasses.replace(update.twin, _table=old._table and "checked")
        return update._replace(twin=twin, hopeful=doubt > tolerance / 2.5, remark=remark)
    cause = _cause(old, measured, found, update.check, tolerance)
    return update._replace(cause=cause, hopeful=each < _FOR_OFFSETS[2])


def _noise(old: State, measured: Measured, fit: Fit) -> float:
    """If these readings do not show it, the twin's own stands in, unless that was of photons."""
    return measured.noise(fit) or old.noise * bool((old.log.powers % 1).any())


def _followed(old: State, measured: Measured, tolerance: float, attempts: int) -> Followed:
    """It stops at the first attempt that explains the readings."""
    assert old._covariance is not None
    values, tries = old._model.values(old.mesh), []
    noise = _noise(old, measured, Fit(old.mesh, values))
    for attempt in range(attempts):
        tries.append(follow(old.mesh, values, measured.readings, old._covariance, noise, attempt))
        if tries[-1].surprise.mean() < 1.5 * noise**2 + tolerance**2:
            break
    return min(tries, key=lambda found: found.surprise.mean())


def _checked(old: Kind, measured: Measured, found: Followed) -> Update[Kind]:
    odd = found.surprise > max(100 * np.median(found.surprise), 0.05**2)
    odd &= odd.sum() <= max(1, 0.01 * len(odd))  # glitches, as in a whole fit
    fit = Fit(old.mesh, found.values, misfit=found.surprise[~odd].mean())
    residual, noise = float(found.held_out[~odd].mean() ** 0.5), _noise(old, measured, fit)
    # So few readings give their noise only roughly, and repeats are fewer still.
    slack = 3 * np.sqrt(2 / (len(odd) * (old.mesh.n - 1))) + 0.5 * (measured.photons is None)
    check = Check(residual, noise, float(np.sqrt(max(fit.misfit - noise**2 * (1 + slack), 0))))
    twin = dataclasses.replace(
        old,
        chip=Model.of(fit).chip,
        residual=residual,
        noise=noise,
        passed=True,
        log=measured.log,
        _drift=old.drift + found.change,
        _covariance=found.covariance,
    )
    return Update(twin, check, glitches=tuple(np.flatnonzero(odd).tolist()))


def _changed_heaters(
    old: State, measured: Measured, found: Followed, tolerance: float
) -> dict[int, float]:
    """A factor on the strength of a few heaters, if the check passes with each and not without.

    The offsets are fitted again for each trial, so that a sound heater is not blamed.
    """
    noise = _noise(old, measured, Fit(old.mesh, found.values))
    enough = noise**2 + min((found.surprise.mean() - noise**2) / 5, tolerance**2)

    def tried(changes: dict[int, float]) -> tuple[float, Followed, dict[int, float]]:
        heating = old._model.scaled(list(changes), np.array(list(changes.values()))).heating
        found = _followed(dataclasses.replace(old, heating=heating), measured, tolerance, 2)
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


def _naming(rig: Rig, changes: dict[int, float]) -> str:
    def effect(factor: float) -> str:
        return "has died" if factor < FAULTY else f"gives {factor:.2f} times the phase that it did"

    named = "; ".join(f"{describe(rig.mesh, h)}, {effect(x)}" for h, x in sorted(changes.items()))
    remedy = "Check the supply, and then learn the chip again"
    if max(changes.values()) < FAULTY:
        remedy = f"Check the contact. To go on without it, pass absent={sorted(changes)}"
    return f"More than the offsets has changed: {named}. {remedy}"


def _cause(old: State, measured: Measured, found: Followed, check: Check, tolerance: float) -> str:
    if old._error > tolerance:
        return f"The old twin's own error was {old._error:.2g}: raise tolerance, or learn again"
    expected = on_host(predicted)(old.mesh, found.values, measured.readings).sum(axis=1)
    gains = (measured.readings.outputs.sum(axis=1) + 0.01) / (expected + 0.01)
    odd = abs(np.log(gains.clip(1e-3) / np.median(gains.clip(1e-3))))
    if odd.max() > max(0.1, 2.5 * np.sort(odd)[-2], check.error):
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
    evidence = Evidence([measured.readings], held_out(measured.log))
    unknown = "No reading repeats the one before, so more noise would look the same. "
    return "More than the offsets has changed. " + (
        pattern(Fit(old.mesh, found.values), evidence, heaters=False)
        or f"{unknown * (not measured.scatter and measured.photons is None)}The misfit is spread "
        "over all heaters: check the wavelength and the detectors, or learn the chip again"
    )


def _whole(
    old: Kind, measured: Measured, found: Followed, tolerance: float, progress: bool
) -> Update[Kind]:
    """Every trait, with the table as what is expected of it."""
    rig, log, n = old._rig, measured.log, old.mesh.n
    start = pivoted(Fit(rig.mesh, found.values), measured.readings.settings.mean(axis=1))
    with jax.enable_x64(False), progress_bar(progress, desc="fitting", unit=" stages") as bar:
        outcome = judged(rig, climb(start, measured, bar), measured, tolerance, None)
    if outcome.cause and outcome.check.error**2 > ASTRAY:
        cause = (
            "No chip near the table's explains the readings: check its order of the heaters, the "
            "sign and the unit of its offsets, and the mesh. Or learn the chip, with no table"
        )
        outcome = outcome._replace(cause=cause, hopeful=len(log.ports) < _FOR_TABLE[3] * n)
    lack, update = lack_in(rig, log), learnt(type(old), rig, outcome, measured)
    remark = None
    if lack:
        remark = f"the couplers and the crosstalk may be right only near these drives, as {lack}"
    elif np.any(old.chip.alpha) and (old.heating != np.diag(np.diagonal(old.heating))).any():
        remark = "more than the offsets differs from the table, so all the rest was fitted too"
    good = outcome.check.error <= _GOOD * tolerance or len(log.ports) >= _FOR_TABLE[3] * n
    return update._replace(
        twin=dataclasses.replace(
            update.twin, _ports=old.ports, _table="checked" if good and not lack else "unchecked"
        ),
        hopeful=outcome.hopeful if outcome.cause else not good,
        remark=remark,
    )
