"""The change of every heater's offset since a twin was last right, from a few readings.

This is one step of a Kalman filter. Before the readings, the change has the covariance

    what the twin did not know then + spread^2 for each heater + shared^2 for all together

where the last two are the likeliest, given the readings (MacKay, 1992). So a chip that stood still
is only known better. Gauss-Newton finds the change. It takes the noise to be what is still
unexplained, which keeps its first steps short.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.optimize import minimize_scalar

from ..._bench.rig import Rig, places
from ..._model.mesh import Mesh
from ..._support.numerics import TAU, on_host
from ..fit import OUTLIER
from ..readings import Powers, SomePowers, evenly, numbers_in, some
from ..traits import Values, differences, light_of
from .noise import settings_at

_CHUNK = 64  # readings that are taken at once, so that one program serves a log of any length
_STEPS = 40
_FIRST = 0.2  # the spread to start with, in radians
_SIZES = np.append(0, np.geomspace(1e-4, 3, 80))
_CHANCE = 4  # twice the gain in log-likelihood that a size may owe to noise
_UNSEEN = 0.05  # the standard deviation of an offset which no reading has shown
_SHIFTS = np.arange(-15, 17) * TAU / 32
_RELATIVE = (0, 0.5, 0.7, 0.85)  # how much of the variance may be in proportion to the power
_EXACT = 1e-5**2
_FAINT = 1e-3  # the share of a reading under which dark currents do no harm


class Followed(NamedTuple):
    """What the readings say of the offsets.

    Attributes:
        values: Of a fit, with the change added.
        change: For each entry of a drive, in radians.
        covariance: Of what is still unknown.
        cautious: The same, for the largest spread that the readings do not rule out.
        held_out: The squared misfit of each reading, in a fit to all the others.
        surprise: The same, less the part that such a fit expects of itself. It is only noise,
            unless more than the offsets has changed.
    """

    values: Values
    change: np.ndarray
    covariance: np.ndarray
    cautious: np.ndarray
    held_out: np.ndarray
    surprise: np.ndarray


def sensitivity(rig: Rig, values: Values, ports: tuple[int, ...]) -> np.ndarray:
    """`F`, such that a change `x` of the offsets adds `x' F x` to a random reading's misfit."""
    count = max(2 * _CHUNK, 4 * len(rig.limits) // rig.mesh.n)
    drives = rig.drive_for(np.random.default_rng(0).random((count, len(rig.limits))))
    lit, even = np.resize(ports, count), np.ones((rig.mesh.n, count))
    readings = Powers.of(settings_at(rig, drives), lit, even)
    return _normal_equations(rig.mesh, values, readings, even.T)[0] / count


def covariance_after(
    count: float, residual: float, mesh: Mesh, sensitive: np.ndarray
) -> np.ndarray:
    """Of the offsets, after a fit to so many random readings."""
    variance = max(residual**2 / max(mesh.n - 1, 1), _EXACT) if count else 1
    return np.linalg.inv(count * sensitive / variance + np.eye(len(sensitive)) / _UNSEEN**2)


def follow(
    mesh: Mesh, values: Values, readings: Powers, known: np.ndarray, noise: float, attempts: int
) -> Iterator[Followed]:
    """From one start after another.

    `known` is the covariance so far, and `noise` the least that a reading is taken to have.
    """
    sample = some(readings, evenly(len(readings.total), _CHUNK))
    shifted = (moved(mesh, values, np.full(len(known), x)) for x in _SHIFTS)
    shifted = (_levelled(mesh, each, sample) for each in shifted)
    misfits = [(_misses(mesh, each, sample) ** 2).sum() for each in shifted]
    shift = float(_SHIFTS[np.argmin(misfits * (1 + 0.1 * _SHIFTS**2))])
    return (_descent(mesh, values, readings, known, noise, shift, x) for x in range(attempts))


def likelier_dark(mesh: Mesh, values: Values, readings: Powers) -> np.ndarray | None:
    """The dark currents' share of a reading, if a change in the source has clearly moved it."""
    sample, dark = some(readings, evenly(len(readings.total), _CHUNK)), values["dark"]

    def misfit(factor: float) -> float:
        return (_misses(mesh, values | {"dark": factor * dark}, sample) ** 2).sum()

    if not _FAINT < dark.sum() < 0.5:
        return None
    best = minimize_scalar(misfit, bounds=(0, 0.5 / dark.sum()), options={"xatol": 0.01})
    return best.x * dark if best.fun < 0.75 * misfit(1) else None


def moved(mesh: Mesh, values: Values, change: np.ndarray) -> Values:
    moved = np.bincount(places(mesh), change, len(values["offset"]))
    return values | {"offset": values["offset"] + moved}


def _descent(
    mesh: Mesh,
    values: Values,
    readings: Powers,
    known: np.ndarray,
    noise: float,
    shift: float,
    attempt: int,
) -> Followed:
    count, eye, numbers = len(readings.total), np.eye(len(known)), numbers_in(readings)

    def at(change: np.ndarray) -> Values:
        return _levelled(mesh, moved(mesh, values, change), readings)

    change = shift + (attempt > 1) * np.random.default_rng(attempt).normal(0, _FIRST, len(eye))
    # An amplitude has a corner where its output is dark, and a descent may end on the wrong side.
    # A high floor rounds that off.
    blunt = readings._replace(floor=readings.floor + (attempt > 0) / mesh.n)
    spread, shared, fixed, last, near = _FIRST, _FIRST + abs(shift), 0.0, np.inf, False
    most = _FIRST
    for _ in range(_STEPS):
        squares = _misses(mesh, now := at(change), used := readings if near else blunt) ** 2
        each, shape = squares.sum(axis=1), _noise_shape(readings, squares) if near else 1
        # Far from the answer, the readings that fit worst are the ones that lead to it.
        weights = 1 / (1 + near * each / (OUTLIER * np.median(each) + _EXACT))
        misfit, spare = weights @ each, max(count * numbers - fixed, 1)
        weights = weights[:, None] / shape / max(misfit / spare, noise**2 / numbers, _EXACT)
        normal, slope = _normal_equations(mesh, now, used, weights)
        pull, slow = normal @ change - slope, misfit > 0.8 * last or misfit < 2 * count * noise**2
        if near and slow:
            spread, shared, most = _likeliest(known, normal, pull)
        prior = known + spread**2 * eye + shared**2
        covariance = np.linalg.solve(eye + prior @ normal, prior)
        step, fixed = covariance @ pull - change, (covariance * normal).sum()
        change = change + step
        if near and slow and step @ normal @ step < 1 + 0.05 * fixed:
            break
        near, last = near or slow, misfit if near or not slow else np.inf

    covariance = (covariance + covariance.T) / 2
    left_out = _left_out(mesh, at(change), readings, weights, covariance)
    prior = known + most**2 * eye + shared**2
    cautious = np.linalg.solve(eye + prior @ normal, prior)
    return Followed(at(change), change, covariance, cautious, *left_out)


def _noise_shape(readings: Powers, squares: np.ndarray) -> np.ndarray:
    """The variance of each difference, over their mean. Dim outputs are often the more precise."""
    shares = readings.outputs.T.clip(0) * squares.shape[1]
    shapes = [1 + part * (shares - 1) for part in _RELATIVE]
    read = readings.weights.T > 0 if isinstance(readings, SomePowers) else True

    def cost(shape: np.ndarray) -> float:
        return np.log((squares / shape).mean(where=read) + 1e-300) + np.log(shape).mean(where=read)

    return min(shapes, key=cost)


def _levelled(mesh: Mesh, values: Values, readings: Powers) -> Values:
    """Return `values` with the brightness of each input that the readings show, if that counts."""
    if not isinstance(readings, SomePowers):
        return values
    values = values | {"ports": np.zeros((2, mesh.n))}
    light = np.hstack([on_host(_light)(mesh, values, x)[:, :k] for x, k in _filled(readings)])
    counted = (readings.weights > 0) * readings.absolute
    due, seen = (
        readings.inputs.real @ (counted * x).sum(axis=0) + 1e-3 * readings.floor[0]
        for x in (abs(light) ** 2, readings.outputs.clip(0))
    )
    return values | {"ports": np.stack([np.log(due / seen), np.zeros(mesh.n)])}


def _normal_equations(
    mesh: Mesh, values: Values, readings: Powers, weights: np.ndarray
) -> tuple[Any, Any]:
    normal: Any = 0
    slope: Any = 0
    chunks = _chunks(mesh, values, readings), _split(weights**0.5), _split(_by_level(readings))
    for (misses, slopes), roots, levels in zip(*chunks, strict=True):
        slopes = np.concatenate([slopes, levels], axis=-1) if levels.size else slopes
        rows = (slopes * roots[..., None]).reshape(misses.size, -1)
        normal, slope = normal + rows.T @ rows, slope + (misses * roots).ravel() @ rows
    if not isinstance(readings, SomePowers):
        return normal, slope
    # The inputs' brightness is unknown too, and what it could explain is taken out.
    own = len(normal) - mesh.n
    share = normal[:own, own:] / (np.diagonal(normal)[own:] + 1e-300)
    return normal[:own, :own] - share @ normal[own:, :own], slope[:own] - share @ slope[own:]


def _by_level(readings: Powers) -> np.ndarray:
    """Return the differences' slopes against each input's brightness, `(b, n, n or 0)`."""
    if not isinstance(readings, SomePowers):
        return np.zeros((*readings.outputs.T.shape, 0))
    shares = readings.outputs.clip(0)
    slopes = readings.weights * readings.absolute * shares / np.sqrt(shares + readings.floor)
    return slopes.T[..., None] * readings.inputs.real.T[:, None]


def _left_out(
    mesh: Mesh, values: Values, readings: Powers, weights: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """`held_out` and `surprise`. Near its end the fit is linear, so no reading needs a new one."""
    found = []
    for (misses, slopes), own in zip(_chunks(mesh, values, readings), _split(weights), strict=True):
        spreads = (slopes.reshape(misses.size, -1) @ covariance).reshape(slopes.shape)
        leverage = spreads @ slopes.mT * own[:, None]
        alone = np.linalg.solve(np.eye(mesh.n) - leverage, misses[..., None])[..., 0]
        squares, mixed, inside = (
            (a * b).sum(axis=1) for a, b in ((alone, alone), (alone, misses), (misses, misses))
        )
        found.append([squares, np.maximum(abs(mixed), inside)])
    return np.hstack(found)


def _likeliest(before: np.ndarray, normal: np.ndarray, pull: np.ndarray) -> tuple[float, ...]:
    """`spread` and `shared`, each 0 unless the readings speak clearly for it, and the most that
    the first may be."""
    seen = np.linalg.solve(np.eye(len(pull)) + normal @ before, np.column_stack([normal, pull]))
    sharpness, directions = np.linalg.eigh(seen[:, :-1])
    sharpness, pull, alike = sharpness.clip(0), seen[:, -1] @ directions, directions.sum(axis=0)

    def gain(size: np.ndarray, pull: np.ndarray, sharpness: np.ndarray) -> np.ndarray:
        """In twice the log-likelihood, from letting one direction move by about `size`."""
        return (size * pull) ** 2 / (1 + size**2 * sharpness) - np.log1p(size**2 * sharpness)

    own = gain(_SIZES[:, None], pull, sharpness).sum(axis=1) - _CHANCE * (_SIZES > 0)
    left = alike / (1 + _SIZES[:, None] ** 2 * sharpness)
    both = own + gain(_SIZES[:, None], left @ pull, left @ (alike * sharpness))
    shared, spread = np.unravel_index((both - _CHANCE * (_SIZES[:, None] > 0)).argmax(), both.shape)
    allowed = _SIZES[both[shared] >= both[shared, 1:].max() - _CHANCE]
    return _SIZES[spread], _SIZES[shared], max(_SIZES[spread], min(allowed.max(), _FIRST))


def _split(values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, range(_CHUNK, len(values), _CHUNK))


def _filled(readings: Powers) -> Iterator[tuple[Powers, int]]:
    for index in _split(np.arange(len(readings.total))):
        yield some(readings, np.resize(index, _CHUNK)), len(index)


def _misses(mesh: Mesh, values: Values, readings: Powers) -> np.ndarray:
    """The differences, `(b, n)`."""
    parts = _filled(readings)
    return np.vstack([on_host(_differences)(mesh, values, x).T[:count] for x, count in parts])


def _chunks(mesh: Mesh, values: Values, readings: Powers) -> Iterator[tuple[Any, Any]]:
    """The differences, `(b, n)`, and their slopes against each offset, `(b, n, heaters)`."""
    for part, count in _filled(readings):
        misses, slopes = on_host(_linearised)(mesh, values, part)
        yield misses[:count], slopes[:count]


_differences, _light = jax.jit(differences), jax.jit(light_of)


@jax.jit
def _linearised(mesh: Mesh, values: Values, readings: Powers) -> tuple[Array, Array]:
    """Each reading has its own phases, so one pass back gives an output's slopes in all of them."""
    misses, back = jax.vjp(
        lambda nudge: differences(mesh, values, readings, nudge), jnp.zeros_like(readings.settings)
    )
    slopes = lax.map(lambda output: back(output[:, None] + 0 * misses)[0], jnp.eye(mesh.n))
    return misses.T, slopes[:, places(mesh)].transpose(2, 0, 1)
