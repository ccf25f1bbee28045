"""What the powers of a mesh can show, with one input lit at a time."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from ..._bench.rig import places
from ..._model.chip import Chip
from ..._model.merit import matrix_error
from ..._model.mesh import Mesh, heater_count
from ..._optics.disguise import disguise_of
from ..._optics.trials import send_trials
from ..._support.numerics import TAU, abs2, on_host

_NUDGE = 1e-3


def shown_by(mesh: Mesh, ports: Any) -> np.ndarray:
    """Which heaters the readings of these inputs can show."""
    return visible(mesh)[np.unique(ports)].any(axis=0)


def known_from(mesh: Mesh, ports: Any) -> tuple[int, ...]:
    """The inputs whose powers depend on no other heaters."""
    unknown = (visible(mesh) & ~shown_by(mesh, ports)).any(axis=1)
    return tuple(np.flatnonzero(~unknown).tolist())


def covers(mesh: Mesh, lit: Any, inputs: Any) -> bool:
    """Whether readings of the `lit` inputs show all that the columns of `inputs` depend on."""
    return bool(np.isin(inputs, known_from(mesh, lit)).all())


@functools.lru_cache(maxsize=8)
def visible(mesh: Mesh) -> np.ndarray:
    """Whether any power depends on a heater when one input is lit, as `[input, heater]`."""
    return abs(_random_slopes(mesh, np.arange(mesh.n))) > 1e-12


@functools.lru_cache(maxsize=8)
def hides_phases(mesh: Mesh, ports: tuple[int, ...]) -> bool:
    """Whether some offsets change the known columns, beyond their ports' phases, and no power.

    That is so where light has only one path from an input to an output, as in a butterfly.
    """
    known, count = np.array(known_from(mesh, ports)), len(places(mesh))
    if disguise_of(mesh) and len(known) == mesh.n:
        return False
    slopes = _random_slopes(mesh, np.resize(ports, 4 * count + 8 * len(ports)))
    strengths, directions = np.linalg.eigh(slopes.T @ slopes)
    unseen, random = directions[:, strengths < 1e-10 * strengths.max()], np.random.default_rng(0)
    before = random.uniform(0, TAU, (heater_count(mesh), 1)).repeat(len(known), axis=1)
    after = before.copy()
    after[places(mesh)] += _NUDGE * unseen @ random.normal(size=(unseen.shape[1], 1))
    pair = (on_host(_sent)(mesh, phases, known) for phases in (before, after))
    return bool(on_host(matrix_error)(*pair, up_to="port_phases") > _NUDGE / 100)


def _random_slopes(mesh: Mesh, ports: np.ndarray) -> np.ndarray:
    """Of a random sum of the powers, at random phases: a row for each of the `ports`."""
    random = np.random.default_rng(0)
    phases = random.uniform(1, 2, (heater_count(mesh), len(ports)))
    weights = random.normal(size=(mesh.n, len(ports)))
    return on_host(_slopes)(mesh, phases, ports, weights).T[:, places(mesh)]


@jax.jit
def _sent(mesh: Mesh, phases: Array, ports: Array) -> Array:
    return send_trials(mesh, Chip(), phases, jax.nn.one_hot(ports, mesh.n, dtype=complex, axis=0))


@jax.jit
def _slopes(mesh: Mesh, phases: Array, ports: Array, weights: Array) -> Array:
    return jax.grad(lambda phases: (weights * abs2(_sent(mesh, phases, ports))).sum())(phases)
