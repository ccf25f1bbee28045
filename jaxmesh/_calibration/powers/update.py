"""A new twin from an old one and some readings: the offsets alone, if that explains them.

If it does not, the cause is sought in the heaters. Only a twin that rests on a table goes on to fit
everything else, since for any other that would hide a change in the chip.
"""

import dataclasses
import functools

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from ..._support.progress import progress_bar
from ..check import Check
from ..diagnosis import ASTRAY
from ..fit import Fit, glitches_in
from ..found import pivoted
from ..readings import numbers_in
from .changes import changed_heaters, hidden_death, naming, other_cause
from .doubt import FEWEST_DRIVES
from .drift import Followed, covariance_after, follow, likelier_dark, sensitivity
from .learning import climb, judged
from .log import Log, is_narrow, lack_in
from .model import FAULTY, Model
from .noise import Measured
from .sight import covers, hides_phases
from .state import State
from .verdict import Kind, Update, learnt

_FOR_OFFSETS = (4, 8, 16, 32, 64)  # readings for each mode
_FOR_TABLE = (4, 30, 48, 72, 144, 288)
_GOOD = 1 / 8  # of the tolerance: the error to which a table is fitted, in up to 72 n readings
_ATTEMPTS = 12  # with few readings, about one descent in a hundred ends in a false minimum


def totals_for(twin: State) -> list[int]:
    for_each_mode = _FOR_TABLE if twin._table == "unchecked" else _FOR_OFFSETS
    return [twin.mesh.n * each for each in for_each_mode]


def updated(old: Kind, log: Log, repeats: int, tolerance: float, progress: bool) -> Update[Kind]:
    measured, told = Measured.of(old._rig, log, repeats), old._table == "unchecked"
    each = len(log.ports) / old.mesh.n
    with threadpool_limits(1, "blas"):  # its idle threads would spin against XLA's
        sensitive = sensitivity(old._rig, old._model.values(old.mesh), old.ports)
        if old._covariance is None:
            known = covariance_after(old.log.weight, old.residual, old.mesh, sensitive)
            old = dataclasses.replace(old, _covariance=known)
        found = _followed(old, measured, tolerance, _ATTEMPTS if each <= _FOR_OFFSETS[2] else 2)
        update = _checked(old, measured, found)
        again = functools.partial(_followed, measured=measured, tolerance=tolerance, attempts=2)
        if (dark := likelier_dark(old.mesh, found.values, measured.readings)) is not None:
            other = again(relit := dataclasses.replace(old, dark=dark))
            if (better := _checked(relit, measured, other)).check.error <= tolerance:
                found, update = other, better
        passes = update.check.error <= tolerance
        if update.glitches or not passes:
            changes = changed_heaters(old, measured, found, update.check.noise, tolerance, again)
            if changes and not (told and min(changes.values()) > FAULTY):
                return update._replace(cause=naming(old._rig, changes))

    # A matrix's error lies as much in its phases as in the amplitudes that readings show.
    doubt = float(np.sqrt(2 * max((sensitive * found.cautious).sum(), 0)))
    update = update._replace(twin=dataclasses.replace(update.twin, _doubt=doubt))
    drives = len(np.unique(log.drives, axis=0))
    weak = passes and not told and doubt > tolerance and drives >= FEWEST_DRIVES
    if weak and (heater := hidden_death(old, measured, found, again)) is not None:
        cause = f"{naming(old._rig, {heater: 0})}. If it is sound, add readings"
        return update._replace(cause=cause, hopeful=each < _FOR_OFFSETS[2])
    remark = _remark(update.twin, drives, tolerance)
    if told and update.check.error > _GOOD * tolerance:
        if drives >= max(10 * old.mesh.n, 40):
            return _whole(old, measured, found, tolerance, progress)
        cause = (
            f"The table does not explain the readings, and {drives} different drives are too few "
            f"to fit its couplers and crosstalk too: take {_FOR_TABLE[2] * old.mesh.n} random ones"
        )
        return update._replace(cause=None if passes else cause, hopeful=True, remark=remark)
    if passes:
        sure = doubt <= tolerance / 2.5
        borne_out = told and sure and not is_narrow(log) and covers(old.mesh, log.ports, old.ports)
        twin = dataclasses.replace(update.twin, _table="checked" if borne_out else old._table)
        return update._replace(
            twin=twin, hopeful=not sure and each < _FOR_OFFSETS[-1], remark=remark
        )
    cause = other_cause(old, measured, found, update.check, tolerance)
    return update._replace(cause=cause, hopeful=each < _FOR_OFFSETS[2])


def _remark(twin: State, drives: int, tolerance: float) -> str | None:
    if drives < FEWEST_DRIVES:
        return (
            f"these readings are at under {FEWEST_DRIVES} drives. That may not tell drift "
            "from a heater that died, so the twin cannot know its error: add readings at others"
        )
    if twin._doubt > tolerance:
        return (
            f"these readings leave the offsets in doubt, by an error of about {twin._doubt:.2g}: "
            "add more, at other drives"
        )
    if twin._table and hides_phases(twin.mesh, twin.ports):
        return "powers do not show all the phases in this mesh, so some stay as in the table"
    return None


def _noise(old: State, measured: Measured, fit: Fit) -> float:
    """If these readings do not show it, the twin's own stands in, unless that was of photons."""
    return measured.noise(fit) or old.noise * bool((old.log.powers % 1).any())


def _followed(old: State, measured: Measured, tolerance: float, attempts: int) -> Followed:
    """It stops at the first attempt that explains the readings."""
    assert old._covariance is not None
    values, tries = old._model.values(old.mesh), []
    noise = _noise(old, measured, Fit(old.mesh, values))
    for found in follow(old.mesh, values, measured.readings, old._covariance, noise, attempts):
        tries.append(found)
        if found.surprise.mean() < 1.5 * noise**2 + tolerance**2:
            break
    return min(tries, key=lambda found: found.surprise.mean())


def _checked(old: Kind, measured: Measured, found: Followed) -> Update[Kind]:
    odd = glitches_in(found.surprise, spared=1)
    fit = Fit(old.mesh, found.values, misfit=found.surprise[~odd].mean())
    residual, noise = float(found.held_out[~odd].mean() ** 0.5), _noise(old, measured, fit)
    # So few readings give their noise only roughly, and repeats are fewer still.
    slack = 3 * np.sqrt(2 / (len(odd) * numbers_in(measured.readings))) + 0.5 * (
        measured.photons is None
    )
    check = Check(residual, noise, float(np.sqrt(max(fit.misfit - noise**2 * (1 + slack), 0))))
    twin = dataclasses.replace(
        old,
        chip=Model.of(fit.dropping(["ports"])).chip,
        residual=residual,
        noise=noise,
        passed=True,
        log=measured.log,
        _drift=old.drift + found.change,
        _covariance=found.covariance,
    )
    return Update(twin, check, glitches=tuple(np.flatnonzero(odd).tolist()))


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
            "sign and the unit of its offsets, that its limits have the unit of the drives, and "
            "the mesh. Or learn the chip, with no table"
        )
        outcome = outcome._replace(cause=cause, hopeful=len(log.ports) < _FOR_TABLE[3] * n)
    lack, update = lack_in(rig, log), learnt(type(old), rig, outcome, measured)
    remark = None
    if lack:
        remark = (
            "these readings do not fix the couplers and the crosstalk, so the twin cannot know its "
            f"error until you call its relearn. In this log, {lack}"
        )
    elif np.any(old.chip.alpha) and (old.heating != np.diag(np.diagonal(old.heating))).any():
        remark = "more than the offsets differs from the table, so all the rest was fitted too"
    good = outcome.check.error <= _GOOD * tolerance or len(log.ports) >= _FOR_TABLE[3] * n
    checked = good and not lack and covers(old.mesh, log.ports, old.ports)
    return update._replace(
        twin=dataclasses.replace(
            update.twin, _ports=old.ports, _table="checked" if checked else "unchecked"
        ),
        hopeful=outcome.hopeful if outcome.cause else not good,
        remark=remark,
    )
