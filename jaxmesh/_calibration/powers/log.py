"""A log of readings: what it must hold for a fit, and which heaters it can show."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._bench.guard import check_in_range
from ..._bench.powers import check_drivable, check_drive, check_powers
from ..._model.chip import Chip
from ..._model.heaters import describe_heater
from ..._model.mesh import Mesh, has_third, heater_count, is_standard
from ..._optics.disguise import as_standard
from ..._optics.trials import send_trials
from ..._support import checks
from ..._support.numerics import TAU, abs2, on_host
from ..check import noise_between
from ..readings import Powers

_HELD_OUT = 10  # one drive in so many
_READ_BACK = (
    0.002  # of the limit: a logged drive that is this little outside it is the meter's error
)
_RANDOM = "give every reading its own random drive, uniform in drive squared"


class Log(NamedTuple):
    """One row for each reading: `drives`, `(N, 2K)`, the input `ports`, and `powers`, `(N, n)`."""

    drives: np.ndarray
    ports: np.ndarray
    powers: np.ndarray

    def __repr__(self) -> str:
        return f"Log({len(self.ports)} readings)"


def check_setup(mesh: Mesh, limit: Any) -> float:
    checks.instance("mesh", mesh, Mesh)
    if mesh.n < 2:
        raise ValueError(f"a twin needs an MZI, got {mesh}")
    if mesh.screen == "diagonal":
        raise ValueError(
            f"a twin drives no screen, so it needs that where no power depends on it, got {mesh}: "
            "pass screen='output' if phi is on the input side of each MZI, and otherwise 'input'"
        )
    as_standard(mesh, "a twin")
    check_drivable(mesh)
    if has_third(mesh) and not is_standard(mesh):
        raise ValueError(
            f"a twin of cells with a third element needs the usual drawing, got {mesh}"
        )
    checks.positive("limit", limit)
    return float(limit)


def check_ports(mesh: Mesh, ports: Any) -> np.ndarray:
    array = np.asarray(checks.numeric("ports", ports, real=True))
    if array.ndim != 1 or not array.size or array.dtype == bool:
        raise ValueError(f"ports must be a list of the inputs' numbers, got {checks.brief(ports)}")
    if (wrong := ~np.isin(array, np.arange(mesh.n))).any():
        raise ValueError(f"ports must count from 0 to {mesh.n - 1}, got {array[wrong][0]}")
    return array.astype(int)


def check_log(mesh: Mesh, drives: Any, ports: Any, powers: Any, limit: float) -> Log:
    lit = check_ports(mesh, ports)
    arrays = checks.numeric("drives", drives, real=True), checks.numeric("powers", powers)
    for name, array, width in zip(
        ("drives", "powers"), arrays, (2 * mesh.size, mesh.n), strict=True
    ):
        if array.shape != (len(lit), width):
            raise ValueError(
                f"{name} must have shape {len(lit), width}, for {len(lit)} entries in ports and "
                f"{mesh}, got {array.shape}"
            )
        checks.finite(name, array)
    drives, powers = np.array(arrays[0], float), np.asarray(arrays[1])
    within = drives.clip(0, limit)
    drives = np.where(abs(drives - within) <= _READ_BACK * limit, within, drives)
    usual = abs(np.median(powers.sum(axis=1)))
    for row, (drive, reading) in enumerate(zip(drives, powers, strict=True)):
        try:
            check_drive(mesh, drive, limit)
            check_in_range(reading)
            check_powers(reading, usual)
        except ValueError as error:
            raise ValueError(f"reading {row + 1}, of input {lit[row]}: {error}") from None
    return Log(drives, lit, np.array(powers, float))


def check_coverage(mesh: Mesh, log: Log, limit: float) -> None:
    """A fit may pass its check on readings that are all alike, and be wrong everywhere else."""
    heaters = np.flatnonzero(shown_in(mesh, log) & log.drives.any(axis=0))
    heats, kinds = (log.drives[:, heaters] / limit) ** 2, _kinds(log.drives).max() + 1
    if kinds < (needed := max(30, round(1.2 * len(heaters)))):
        raise ValueError(
            f"{mesh} needs readings at {needed} different drives at the least, got {kinds}: "
            f"{_RANDOM}"
        )
    for heater, heat in zip(heaters.tolist(), heats.T, strict=True):
        levels = np.sort(np.append(heat, [0, 1]))
        if (gaps := np.diff(levels)).max() > 0.4:
            low, high = limit * np.sqrt(levels[gaps.argmax() + np.arange(2)])
            advice = (
                f"pass limit={log.drives.max():g}" if log.drives.max() < 0.8 * limit else _RANDOM
            )
            raise ValueError(
                f"no reading has a drive between {low:.3g} and {high:.3g} on "
                f"{describe_heater(mesh, heater)}: {advice}"
            )
        if np.ptp(np.quantile(heat, [0.2, 0.8])) < 0.15:
            raise ValueError(f"{describe_heater(mesh, heater)} seldom moves: {_RANDOM}")
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(heats.T)))
    if variances[0] < 1e-5:
        first, second = np.sort(heaters[np.argsort(-abs(directions[:, 0]))[:2]])
        raise ValueError(f"heaters {first} and {second} move together in the log: {_RANDOM}")


def held_out(log: Log) -> np.ndarray:
    """All readings at one drive in ten, so that a fit never sees the drives that check it.

    Readings keep their side when more are added.
    """
    block, place = np.divmod(_kinds(log.drives), _HELD_OUT)
    return place == (7 * block + block // _HELD_OUT) % _HELD_OUT


def readings_of(mesh: Mesh, log: Log, limit: float) -> Powers:
    settings = np.pad(TAU * (log.drives.T / limit) ** 2, ((0, mesh.n), (0, 0)))
    return Powers.of(settings, log.ports, log.powers.T)


def noise_of(log: Log, readings: Powers) -> float:
    """From readings that repeat the one just before. 0 if fewer than three do."""
    same = (np.diff(log.ports) == 0) & (np.diff(log.drives, axis=0) == 0).all(axis=1)
    amplitudes = np.sqrt((readings.outputs + readings.floor).clip(0))
    return noise_between(np.diff(amplitudes, axis=1)[:, same]) if same.sum() >= 3 else 0.0


def _kinds(drives: np.ndarray) -> np.ndarray:
    """Numbers the different drives, in the order in which they first come."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(drive.tobytes(), len(numbers)) for drive in drives])


def shown_in(mesh: Mesh, log: Log) -> np.ndarray:
    """Which heaters these readings can show."""
    return visible(mesh)[np.unique(log.ports)].any(axis=0)


@functools.lru_cache(maxsize=8)
def visible(mesh: Mesh) -> np.ndarray:
    """Whether any power depends on a heater when one input is lit, as `[input, heater]`."""
    random = np.random.default_rng(0)
    phases, weights = (
        random.uniform(1, 2, (heater_count(mesh), mesh.n)),
        random.normal(size=(mesh.n,) * 2),
    )
    return abs(on_host(_slopes)(mesh, phases, weights)).T[:, : 2 * mesh.size] > 1e-12


@jax.jit
def _slopes(mesh: Mesh, phases: Array, weights: Array) -> Array:
    def total(phases: Array) -> Array:
        light = send_trials(mesh, Chip(), phases, jnp.eye(mesh.n, dtype=complex))
        return (weights * abs2(light)).sum()

    return jax.grad(total)(phases)
