"""A log of readings: taking one, and what it must hold for a fit."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._bench.guard import check_in_range
from ..._bench.powers import PowerBench, check_powers
from ..._bench.rig import Rig, describe, order_of, places
from ..._model.mesh import Mesh
from ..._support import checks
from .sight import shown_by

_HELD_OUT = 10  # one drive in so many
_READ_BACK = 0.002  # of the limit: a logged drive this little outside it is the meter's error
_RANDOM = "give every reading its own random drive, uniform in drive squared"

Plan = Iterator[tuple[np.ndarray, int]]


class Log(NamedTuple):
    """One row for each reading: its drive, the input that was lit, and the `n` powers.

    A power that was not read is NaN.
    """

    drives: np.ndarray
    ports: np.ndarray
    powers: np.ndarray

    @property
    def read(self) -> np.ndarray:
        """Which powers were read."""
        return ~np.isnan(self.powers)

    @property
    def weight(self) -> float:
        """How many whole readings it is worth."""
        return float(self.read.mean(axis=1).sum())

    def __repr__(self) -> str:
        return f"Log({len(self.ports)} readings)"


def empty_log(mesh: Mesh) -> Log:
    return Log(np.zeros((0, len(places(mesh)))), np.zeros(0, int), np.zeros((0, mesh.n)))


def at_random(
    rig: Rig, ports: np.ndarray, random: np.random.Generator, again: int, in_turn: bool = False
) -> Plan:
    """Drives and ports without end. One in `again` repeats the one before, to show the noise."""
    turns = itertools.cycle(ports.tolist())
    for count in itertools.count(1):
        draws = random.random(len(rig.limits) + 1)
        if count % again:
            port = next(turns) if in_turn else int(ports[int(draws[0] * len(ports))])
            chosen = rig.drive_for(draws[1:]), port
        yield chosen


def take_readings(bench: PowerBench, rig: Rig, plan: Plan, totals: Iterable[int]) -> Iterator[Log]:
    """The log, each time that it reaches one of the `totals`. The heaters are off meanwhile."""
    rows: list[tuple[np.ndarray, int, np.ndarray]] = []
    for total in totals:
        bench.expect(total - len(rows))
        with bench.cooling_afterwards():
            for drive, port in itertools.islice(plan, total - len(rows)):
                rows.append((drive, port, bench.measure(drive, port, rig)))
        yield Log(*map(np.array, zip(*rows, strict=True)))


def check_ports(mesh: Mesh, ports: Any) -> np.ndarray:
    array = np.asarray(checks.numeric("ports", ports, real=True))
    if array.ndim != 1 or not array.size or array.dtype == bool:
        raise ValueError(f"ports must be a list of the inputs' numbers, got {checks.brief(ports)}")
    if (wrong := ~np.isin(array, np.arange(mesh.n))).any():
        raise ValueError(f"ports must count from 0 to {mesh.n - 1}, got {array[wrong][0]}")
    return array.astype(int)


def check_log(rig: Rig, drives: Any, ports: Any, powers: Any) -> Log:
    mesh, lit = rig.mesh, check_ports(rig.mesh, ports)
    arrays = (
        checks.numeric("drives", drives, real=True),
        checks.numeric("powers", _with_nan(powers)),
    )
    widths = {"drives": len(rig.limits), "powers": mesh.n}
    for (name, width), array in zip(widths.items(), arrays, strict=True):
        if array.shape != (len(lit), width):
            order = f". A drive has {order_of(mesh)}, with 0 for one that is absent"
            if mesh.screen == "diagonal":
                order += ". If the screen has no heaters, pass screen='output' or 'input'"
            raise ValueError(
                f"{name} must have shape {len(lit), width}, for {len(lit)} entries in ports and "
                f"{mesh}, got {array.shape}{order * (name == 'drives')}"
            )
        checks.finite(name, np.where(np.isnan(array), 0, array) if name == "powers" else array)
    drives, powers = np.array(arrays[0], float), np.asarray(arrays[1])
    within = drives.clip(0, rig.limit)
    margin = _READ_BACK * np.where(rig.present, rig.limit, rig.limits.max())
    drives = np.where(abs(drives - within) <= margin, within, drives)
    whole = ~np.isnan(powers).any(axis=1)
    usual = abs(np.median(powers[whole].sum(axis=1))) if whole.any() else 0
    for row, (drive, reading) in enumerate(zip(drives, powers, strict=True)):
        try:
            rig.check(drive)
            check_in_range(reading)
            if whole[row]:  # a few outputs may well be dark
                check_powers(reading, usual)
        except ValueError as error:
            raise ValueError(f"reading {row + 1}, of input {lit[row]}: {error}") from None
    if not (kept := ~np.isnan(powers).all(axis=1)).any():
        raise ValueError("powers must hold some readings, and all are NaN or masked")
    for port in np.unique(lit[kept & ~whole]):
        try:
            check_powers(np.nansum(powers[lit == port], axis=0), 0)
        except ValueError as error:
            raise ValueError(f"the readings of input {port}: {error}") from None
    return Log(drives[kept], lit[kept], np.array(powers[kept], float))


def _with_nan(powers: Any) -> Any:
    """Return the powers with NaN in place of any that are masked, in an array or in its rows."""
    if np.ma.isMaskedArray(powers):
        return np.where(np.ma.getmaskarray(powers), np.nan, powers.data)
    return list(map(_with_nan, powers)) if isinstance(powers, list | tuple) else powers


def repeated(log: Log) -> np.ndarray:
    """Return whether each reading after the first is of the same thing as the one before it."""
    same = (np.diff(log.ports) == 0) & (np.diff(log.drives, axis=0) == 0).all(axis=1)
    return same & ~np.diff(log.read, axis=0).any(axis=1)


def is_narrow(log: Log) -> bool:
    """Whether most heaters stand still, as in sweeps of one at a time, or outputs go unread."""
    drives = np.unique(log.drives, axis=0)
    drives = drives[:, drives.any(axis=0)]
    moved = (drives != np.median(drives, axis=0)).mean() if drives.size else 0
    return bool(moved < 0.3 or (~log.read.any(axis=0)).sum() > 1)


def lack_in(rig: Rig, log: Log) -> str | None:
    """A fit may pass its check on readings that are all alike, and be wrong everywhere else."""
    mesh, heats = rig.mesh, rig.heat(log.drives)
    heaters = np.flatnonzero(shown_by(mesh, log.ports) & heats.any(axis=0))
    heats, kinds = heats[:, heaters], _kinds(log.drives).max() + 1
    if kinds < (needed := max(30, round(1.2 * len(heaters)))):
        return (
            f"{mesh} needs readings at {needed} different drives at the least, got {kinds}: "
            f"{_RANDOM}"
        )
    for port in np.unique(log.ports):
        if len(unread := np.flatnonzero(~log.read[log.ports == port].any(axis=0))) > 1:
            return (
                f"outputs {unread.tolist()} are never read with input {port} lit: move the meter "
                "over every output"
            )
    for heater, heat in zip(heaters.tolist(), heats.T, strict=True):
        levels, limit = np.sort(np.append(heat, [0, 1])), rig.limits[heater]
        if (gaps := np.diff(levels)).max() > 0.4:
            low, high = limit * np.sqrt(levels[gaps.argmax() + np.arange(2)])
            advice = f"pass limit={log.drives.max():g}" if heats.max() < 0.64 else _RANDOM
            return (
                f"no reading has a drive between {low:.3g} and {high:.3g} on "
                f"{describe(mesh, heater)}: {advice}"
            )
        if np.ptp(np.quantile(heat, [0.2, 0.8])) < 0.15:
            return f"{describe(mesh, heater)} seldom moves: {_RANDOM}"
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(heats.T)))
    if variances[0] < 1e-5:
        first, second = np.sort(heaters[np.argsort(-abs(directions[:, 0]))[:2]])
        return f"heaters {first} and {second} move together in the log: {_RANDOM}"
    return None


def held_out(log: Log) -> np.ndarray:
    """All readings at one drive in ten, so that a fit never sees the drives that check it.

    Readings keep their side when more are added.
    """
    block, place = np.divmod(_kinds(log.drives), _HELD_OUT)
    return place == (7 * block + block // _HELD_OUT) % _HELD_OUT


def _kinds(drives: np.ndarray) -> np.ndarray:
    """Numbers the different drives, in the order in which they first come."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(drive.tobytes(), len(numbers)) for drive in drives], int)
