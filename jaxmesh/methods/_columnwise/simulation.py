"""The readings that `Direct` or `Ratio` would take on a chip, at O(n) each.

The finished diagonals are kept as one matrix, so a reading follows the light along one diagonal.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._model import mzi
from ..._model.chip import Chip
from ..._model.dac import dac_of
from ..._model.mesh import Mesh
from ..._model.phases import Phases
from ..._optics.loops import Line, Place, mix, over_diagonals, pair, put_pair
from ..._optics.propagate import detector_noise, input_factors, output_factors
from ..._support.numerics import gather, real_dtype
from .rule import Diagonal, Rule, members, settings


@jax.jit
def simulate(
    method: Rule, mesh: Mesh, target: Array, chip: Chip, key: Array | None
) -> tuple[Phases, Array]:
    n, dtype = mesh.n, target.dtype
    dac = dac_of(chip, key, real_dtype(dtype))

    def set_diagonal(finished: Array, line: Line, inputs: tuple[Array, ...]) -> tuple[Array, Any]:
        """`finished[k]` is the output field for light on mode `k` just after this diagonal."""
        d, (column, entry, both, noise) = line.d, inputs
        arms, exists = mzi.Arms(*both), jnp.arange(n) < d
        view, wanted = method._project(finished.T, column), method._project(column, column)

        def blocks(diagonal: Diagonal) -> tuple[Array, Array]:
            inner, outer, screen = map(dac.land_phasor, diagonal)
            return arms.at(inner) * jnp.stack([jnp.ones_like(outer), outer])[
                :, None
            ], entry * screen

        @functools.partial(jax.vmap, in_axes=(0, None))
        def read(diagonal: Diagonal, readout: Array | int) -> Array:
            mzis, screen = blocks(diagonal)
            arriving = screen * lax.cumprod(jnp.where(exists, mzis[0, 1], 1), reverse=True)
            stays = jnp.concatenate([jnp.ones(1, dtype), mzis[1, 1, :-1]])
            return (view[readout] * arriving * stays).sum()

        def step(state: tuple[Diagonal, Array], place: Place, noise: Array) -> tuple[Any, None]:
            m, trials, readout = method._ask(state[0], d, place.j)
            *setting, missed = method._tell(read(trials, readout) + noise, wanted[readout])
            m = jnp.where(place.busy, m, n)  # an idle step sets an MZI that is not there
            return (state[0].set(m, *setting), state[1] + (missed & place.busy)), None

        parked = Diagonal(jnp.ones(n, dtype), jnp.ones(n, dtype), jnp.ones((), dtype))
        (diagonal, unreachable), _ = line.scan(step, (parked, jnp.zeros((), int)), noise)
        m, readout = method._last_phase(n, d)
        readings = read(diagonal.both_signs(m), readout) + noise[-1, :2]
        diagonal = diagonal.shift(m, method._close(readings, wanted[readout]))
        if n > 1:
            finished, _ = line.scan(_finish, finished, blocks(diagonal)[0].T)
        return finished, (diagonal, unreachable)

    arms = jnp.moveaxis(
        gather(jnp.stack(mzi.arms(chip, mesh.size, dtype)), members(mesh), 0), -2, 0
    )
    noise = detector_noise(chip, key, (n, n, method._readings), dtype)
    inputs = (target.T, input_factors(mesh, chip, dtype), arms, noise)
    outputs = jnp.diag(output_factors(mesh, chip, dtype))
    _, (diagonals, unreachable) = over_diagonals(
        set_diagonal, range(n), outputs, inputs, reverse=True
    )
    return settings(mesh, diagonals), unreachable.sum()


def _finish(rows: Array, place: Place, block: Array) -> tuple[Array, None]:
    return put_pair(rows, place.j, mix(place.unless_idle(block), pair(rows, place.j))), None
