"""From readings to a checked model: the search, then ever more traits, then more readings."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from tqdm import tqdm

from ..._bench.rig import Rig
from ..._model.cells import CELLS
from ..._model.mesh import Mesh, has_third, heater_count, is_standard
from ..._support.progress import progress_bar
from ..._support.random import generator
from ..check import Check
from ..diagnosis import ASTRAY, odd_detectors
from ..fit import Evidence, Fit, refine
from ..readings import Counts, Powers, SomePowers, evenly, numbers_in, some
from ..repair import repair
from ..traits import own_traits
from .failure import Refit, explain, unlit
from .noise import Measured
from .search import CLEAR, search, splitting_fringes, surplus
from .sight import visible

Ladder = tuple[tuple[str, ...], ...]

AGAIN = 40
"""Every so many readings, one repeats the one before, to show the noise."""

_SHARED = ("offset", "strength", "coupler", "ports", "profile", "bend", "loss", "dark")
_LADDER: Ladder = (
    # Dead heaters must be found first. A coupler that is free to go to 0% would hide one.
    (*_SHARED, "strengths"),
    ("couplers",),
    ("stencil", "warmths", "bends", "losses"),
    ("pairs",),
)
_ALL = sum(_LADDER, ())
_FIRST_RUNGS = 150  # readings for each mode that these need. More would only slow them
_ROUNDS = 6
_ATTEMPTS = 3
_FINE = 0.003  # an error that is not worth more traits, however noisy the readings
_GROWTH = (1, 1.25, 2.5, 5)
# The loss to expect in each arm and each input of every MZI. On a triangle, powers cannot tell an
# input's from the ports'. So it is taken to be in the arms, unless the readings say otherwise.
_LOSS = np.array([0.05, 0.05, 0.005, 0.005])


class Outcome(NamedTuple):
    """A fit to a log.

    Attributes:
        cause: Why it fails its check, if it does.
        hopeful: Whether more readings may mend that.
    """

    fit: Fit
    check: Check
    cause: str | None = None
    hopeful: bool = False


def counts(mesh: Mesh) -> list[int]:
    """How many readings to have taken before each fit. 3-MZIs and deep meshes need more."""
    more = (2.5 if CELLS[mesh.cell].third_is_coupler else 1) * min(surplus(mesh), 3) ** 2.5
    first = math.ceil(more * max(mesh.n**3, 60 * mesh.n) / AGAIN)
    return [AGAIN * round(first * factor) for factor in _GROWTH]


def check_learnable(rig: Rig) -> None:
    mesh = rig.mesh
    if not (visible(mesh).any(axis=0) & rig.present).any():
        raise ValueError(f"a twin needs a heater that some power depends on, and {mesh} has none")
    if not CELLS[mesh.cell].second:
        raise ValueError(
            f"no heater of {mesh} has a fringe of its own, so its offsets cannot be found from "
            "nothing: start from Twin.from_heaters"
        )
    if has_third(mesh) and (mesh.screen == "diagonal" or not is_standard(mesh)):
        raise ValueError(
            f"cells with a third element can be learnt only in the usual drawing, with the screen "
            f"at a port, got {mesh}: pass screen='output' if phi is on the input side of each "
            "MZI, and otherwise 'input'"
        )


def fit_log(
    rig: Rig,
    measured: Measured,
    tolerance: float,
    earlier: Outcome | None,
    key: Array | None,
    progress: bool,
) -> Outcome:
    """Photodiodes are far noisier than single precision, so that is used whatever the setting."""
    bar = progress_bar(progress, desc="fitting", unit=" stages")
    with jax.enable_x64(False), bar:
        starts = [earlier.fit] if earlier and earlier.check.error**2 < ASTRAY else []
        fits = (climb(start, measured, bar) for start in starts)
        fit = best_of(
            itertools.chain(fits, _fits(rig.mesh, measured, generator(key), bar)), measured
        )

        def on(other: Mesh) -> Fit:
            found = _fits(other, measured, generator(key), bar, _LADDER[:2])
            return best_of(itertools.islice(found, 2 if other.n < 16 else 1), measured)

        return judged(rig, fit, measured, tolerance, on)


def judged(rig: Rig, fit: Fit, measured: Measured, tolerance: float, fit_on: Refit) -> Outcome:
    evidence = measured.evidence
    check = Check.of(fit, evidence, measured.noise(fit), numbers_in(measured.readings))
    # These two faults blunt the check itself, so they count even if it passes.
    if cause := odd_detectors(rig.mesh, measured.readings) or unlit(fit, measured.readings):
        return Outcome(fit, check, cause)
    if check.error <= tolerance and fit.spreads:
        return Outcome(fit, check)
    return Outcome(fit, check, *explain(fit, evidence, check, counts(rig.mesh), fit_on))


def best_of(fits: Iterator[Fit], measured: Measured) -> Fit:
    """It stops at the first that is not astray."""
    seen = []
    for fit in fits:
        seen.append(fit)
        if fit.misfit < measured.noise(fit) ** 2 + ASTRAY:
            break
    return min(seen, key=lambda fit: fit.misfit)


def _fits(
    mesh: Mesh, measured: Measured, random: np.random.Generator, bar: tqdm, ladder: Ladder = _LADDER
) -> Iterator[Fit]:
    """From one start after another."""
    evidence = measured.evidence
    readings = some(measured.readings, ~evidence.held_out)
    readings = Powers(*readings) if isinstance(readings, Counts) else readings
    turns, clarity = splitting_fringes(mesh, readings)
    dead = np.zeros(heater_count(mesh), bool)
    for attempt in range(_ATTEMPTS if clarity > CLEAR else 1):
        values, found = search(mesh, readings, turns, dead, attempt, random, bar.update)
        fit = Fit(mesh, values).with_room_for(_ALL)
        yield (fit := climb(fit, measured, bar, ladder) if found else fit.judged(evidence))
        # Dead heaters mislead a search, so the next one is told of those that this fit found.
        dead = abs(1 + fit.values["strength"] + fit.values["strengths"]) < turns / 4


def climb(fit: Fit, measured: Measured, bar: tqdm, ladder: Ladder = _LADDER) -> Fit:
    """Ever more traits, until only noise is left."""
    fit = dataclasses.replace(fit, spreads={"loss": _LOSS} | fit.spreads)
    best, evidence = fit.with_room_for(_ALL).freeing(own_traits(fit.mesh)), measured.evidence
    count = len(evidence.held_out)
    most = round(_FIRST_RUNGS * fit.mesh.n * count / measured.log.weight)
    if isinstance(measured.readings, SomePowers):
        best = best.freeing(["gain"])
    index = evenly(count, min(count, most))
    few = Evidence([some(measured.readings, index)], evidence.held_out[index])
    for names in ladder[:2]:
        bar.update()
        best = repair(refine(best.freeing(names), few, _ROUNDS // 2), few, _ROUNDS // 2)
    best = rough = best.judged(evidence)
    for names in ladder[2:]:
        bar.update()
        noise = measured.noise(best) ** 2
        if not max(noise + min(0.3 * noise, _FINE**2), 1e-9) < best.misfit < noise + 9 * ASTRAY:
            break
        richer = refine(best.freeing(names), evidence, _ROUNDS)
        best = min(best, richer, key=lambda fit: fit.misfit)
    if count > most and best is rough and best.misfit < measured.noise(best) ** 2 + ASTRAY:
        return refine(best, evidence, _ROUNDS // 2)
    return best
