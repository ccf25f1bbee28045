"""From readings to a checked model: the search, then ever more traits, then more readings."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from tqdm import tqdm

from ..._bench.powers import PowerBench
from ..._model.cells import CELLS
from ..._model.mesh import Mesh, heater_count
from ..._support.progress import progress_bar
from ..._support.random import generator
from ..check import Check
from ..diagnosis import ASTRAY, odd_detectors
from ..fit import Evidence, Fit, refine
from ..readings import some
from ..repair import repair
from ..traits import own_traits
from .failure import explain, unlit
from .log import Log, held_out, noise_of, readings_of
from .search import CLEAR, search, splitting_fringes

_SHARED = ("offset", "strength", "coupler", "ports", "profile", "bend", "loss", "dark")
_LADDER: tuple[tuple[str, ...], ...] = (
    # Dead heaters must be found first. A coupler that is free to go to 0% would hide one.
    (*_SHARED, "strengths"),
    ("couplers",),
    ("stencil", "warmths", "bends", "losses"),
    ("pairs",),
)
_ROUNDS = 6
_ATTEMPTS = 3
_AGAIN = 40  # every so many readings, one repeats the one before, to show the noise
_GROWTH = (1, 1.25, 2.5, 5)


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
    """How many readings to have taken before each fit. A 3-MZI's fringes are fainter."""
    more = 2.5 if CELLS[mesh.cell].third_is_coupler else 1
    first = math.ceil(more * max(mesh.n**3, 60 * mesh.n) / _AGAIN)
    return [_AGAIN * round(first * factor) for factor in _GROWTH]


def take_readings(
    bench: PowerBench,
    mesh: Mesh,
    limit: float,
    ports: np.ndarray,
    random: np.random.Generator,
    totals: list[int],
) -> Iterator[Log]:
    """The log, each time that it reaches one of the `totals`. The heaters are off meanwhile."""
    rows: list[tuple[np.ndarray, int, np.ndarray]] = []
    for total in totals:
        bench.expect(total - len(rows))
        with bench.cooling_afterwards():
            while len(rows) < total:
                draws = random.random(2 * mesh.size + 1)
                drive, port = limit * np.sqrt(draws[1:]), int(ports[int(draws[0] * len(ports))])
                if len(rows) % _AGAIN == _AGAIN - 1:
                    drive, port, _ = rows[-1]
                rows.append((drive, port, bench.measure(drive, port, limit)))
        yield Log(*map(np.array, zip(*rows, strict=True)))


def fit_log(
    mesh: Mesh,
    log: Log,
    limit: float,
    tolerance: float,
    earlier: Outcome | None,
    key: Array | None,
    progress: bool,
) -> Outcome:
    """Photodiodes are far noisier than single precision, so that is used whatever the setting."""
    readings = readings_of(mesh, log, limit)
    evidence, noise = Evidence([readings], held_out(log)), noise_of(log, readings)
    bar = progress_bar(progress, desc="fitting", unit=" stages")
    with jax.enable_x64(False), bar:
        fits = []
        for fit in _fits(mesh, evidence, noise, earlier, key, bar):
            fits.append(fit)
            if fit.misfit < noise**2 + ASTRAY:
                break
        fit = min(fits, key=lambda fit: fit.misfit)
        check = Check.of(fit, evidence, noise, mesh.n - 1)
        # These two faults blunt the check itself, so they count even if it passes.
        if cause := odd_detectors(mesh, readings) or unlit(fit, readings):
            return Outcome(fit, check, cause)
        if check.error <= tolerance and fit.spreads:
            return Outcome(fit, check)
        return Outcome(fit, check, *explain(fit, evidence, check, counts(mesh)))


def _fits(
    mesh: Mesh,
    evidence: Evidence,
    noise: float,
    earlier: Outcome | None,
    key: Array | None,
    bar: tqdm,
) -> Iterator[Fit]:
    """From one start after another."""
    if earlier and earlier.check.error**2 < ASTRAY:
        yield _climb(earlier.fit, evidence, noise, bar)
    readings, random = some(evidence.batches[0], ~evidence.held_out), generator(key)
    turns, clarity = splitting_fringes(mesh, readings)
    dead = np.zeros(heater_count(mesh), bool)
    for attempt in range(_ATTEMPTS if clarity > CLEAR else 1):
        values, found = search(mesh, readings, turns, dead, attempt, random, bar.update)
        fit = Fit(mesh, values).with_room_for(sum(_LADDER, ()))
        yield (fit := _climb(fit, evidence, noise, bar) if found else fit.judged(evidence))
        # Dead heaters mislead a search, so the next one is told of those that this fit found.
        dead = abs(1 + fit.values["strength"] + fit.values["strengths"]) < turns / 4


def _climb(fit: Fit, evidence: Evidence, noise: float, bar: tqdm) -> Fit:
    best = fit.freeing(own_traits(fit.mesh))
    for names in _LADDER[:2]:
        bar.update()
        best = repair(refine(best.freeing(names), evidence, _ROUNDS // 2), evidence, _ROUNDS // 2)
    for names in _LADDER[2:]:
        bar.update()
        if not max(1.3 * noise**2, 1e-9) < best.misfit < noise**2 + 9 * ASTRAY:
            break
        richer = refine(best.freeing(names), evidence, _ROUNDS)
        best = min(best, richer, key=lambda fit: fit.misfit)
    return best
