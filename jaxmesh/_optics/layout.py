"""Moving phases through a mesh, to the places where it has shifters.

Algorithms find it easiest to ask for a phase on every port of every MZI. A chip has only one outer
shifter for each MZI, `phi`, and one row of `n` lone shifters, the *screen*. That is enough, since
a phase that both inputs share passes through an MZI unchanged, whatever its errors:

    --[a]--|     |--           --[a - b]--|     |--[b]--
           | MZI |       =                | MZI |
    --[b]--|     |--           -----------|     |--[b]--

Here `a - b` is this MZI's `phi`, and `b` is added to the inputs of the next column, where the same
is done again. What arrives at the screen is its setting. Behind the screen `phi` is on an MZI's
lower output, and phases move backwards in the same way.

`collect` does this. `move_screen` uses it to give the same matrix with the screen elsewhere.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import accelerate, handlers
from .._model import mzi
from .._model.mesh import Mesh, before_screen, check_movable, column_starts, grid, with_screen
from .._model.phases import Phases, cast
from .._support.numerics import angle, complex_dtype, gather, phasor, real_dtype, wrap
from .._support.sharding import shardable


@functools.partial(jax.jit, static_argnames="screen")
def move_screen(mesh: Mesh, phases: Phases, screen: str) -> Phases:
    """The settings that give the same matrix on the same MZIs, with the screen elsewhere."""
    phases = cast(phases, real_dtype(complex_dtype(phases)))
    if screen == mesh.screen:
        return Phases(*map(wrap, phases))
    check_movable(mesh, "moving the screen")
    return _moved(mesh, phases, with_screen(mesh, screen))


@shardable
def _moved(mesh: Mesh, phases: Phases, other: Mesh) -> Phases:
    before, after = mzi.outer_phases(phasor(phases.phi), before_screen(mesh))
    entry, absorbed = absorb_screen(mesh, phasor(phases.screen))
    return Phases(wrap(phases.theta), *collect(other, entry, before, after * absorbed))


def absorb_screen(mesh: Mesh, screen: Array) -> tuple[Array, Array]:
    """The screen as factors on the mesh's inputs, `(n,)`, and on the MZIs' outputs, `(2, K)`.

    Each mode's factor goes to the last MZI that the mode meets before the screen, if there is one.
    """
    ports = np.stack([mesh.modes, mesh.modes + 1])
    rank = np.where(before_screen(mesh), np.arange(mesh.size), -1)
    last = np.full(mesh.n, -1)
    for port in ports:
        np.maximum.at(last, port, rank)
    takes = last[ports] == np.arange(mesh.size)
    return jnp.where(last < 0, screen, 1), gather(screen, np.where(takes, ports, mesh.n), fill=1)


def collect(mesh: Mesh, entry: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """`phi` and `screen` that stand in for unit factors on every port of every MZI.

    Args:
        mesh: The layout to give the settings in.
        entry: Factors on the mesh's inputs, shape `(n,)`.
        before: Factors on each MZI's inputs, shape `(2, K)`.
        after: Factors on each MZI's outputs, shape `(2, K)`.
    """
    first = before_screen(mesh)
    outer, screen = jnp.ones(mesh.size, entry.dtype), entry
    if first.any():
        arriving, screen = _push(mesh, first, entry, after * before[1], backwards=False)
        ports = arriving * before
        outer = ports[0] * ports[1].conj()
    if not first.all():
        arriving, rest = _push(mesh, ~first, jnp.ones_like(entry), before * after[0], True)
        ports = arriving * after
        outer, screen = jnp.where(first, outer, ports[1] * ports[0].conj()), screen * rest
    return angle(outer), angle(screen)


def _push(
    mesh: Mesh, through: np.ndarray, start: Array, gains: Array, backwards: bool
) -> tuple[Array, Array]:
    """Carry one factor per mode through some of the MZIs.

    An MZI passes on the factor that arrives at its port without a shifter, to both modes, times
    its `gains`. Returns what arrived at each MZI, `(2, K)`, and what is left at the end.
    """
    return accelerate(
        functools.partial(_push_by_columns, mesh, through, backwards),
        functools.partial(handlers.push, column_starts(mesh), through, backwards),
        start,
        jnp.broadcast_to(gains, (2, mesh.size)),
    )


def _push_by_columns(
    mesh: Mesh, through: np.ndarray, backwards: bool, start: Array, gains: Array
) -> tuple[Array, Array]:
    upper = grid(mesh)
    upper = np.where(np.append(through, False)[upper], upper, mesh.size)
    lower = np.roll(upper, 1, axis=1)
    port = np.where(upper < mesh.size, upper, mesh.size + lower)
    has_shifter = (lower if backwards else upper) < mesh.size

    def column(carried: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        replaced, gain = inputs
        neighbour = jnp.roll(carried, 1 if backwards else -1)
        return jnp.where(replaced, neighbour, carried) * gain, carried

    columns = jnp.asarray(has_shifter), gather(gains.reshape(-1), port, fill=1)
    end, history = lax.scan(column, start, columns, reverse=backwards)
    place = mesh.columns * mesh.n + mesh.modes
    return gather(history.reshape(-1), np.stack([place, place + 1])), end
