"""Setting MZIs with the help of a power detector on the upper output of each, a column at a time.

`Progressive` and `RELLIM` both turn an MZI until its detector is dark, and differ in the light that
they send. The power is a sinusoid in `theta` and in `phi`, so three values of each, nine readings
in all, fix it, and the dark setting has a closed form.

A power is the square of a field, so a field below 1e-8 is lost in the rounding of a float64 power.
For an MZI that should be that near to cross or bar, this is the error that is left.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import mzi
from .._model.chip import Chip
from .._model.dac import dac_of
from .._model.mesh import Mesh, with_screen
from .._model.phases import Phases
from .._optics.columns import apply_column, by_column, by_mzi, read_power, upper_modes
from .._optics.gauge import move_screen
from .._optics.propagate import detector_noise, input_factors, output_factors
from .._optics.signal import zero_crossing
from .._support.numerics import abs2, angle, once, real_dtype, unit

READINGS = 9

_SETTINGS = np.array([1, 1j, -1])
_HARMONICS = np.linalg.inv(_SETTINGS[:, None] ** np.arange(-1, 2))


Light = Callable[[Array, Array], tuple[Array, Array, Array]]
"""`light(fields, column)` gives new `fields`, and the light on each MZI's upper and lower input."""


def null_on_detectors(
    mesh: Mesh, chip: Chip, key: Array | None, fields: Array, light: Light
) -> tuple[Phases, Array]:
    """The phases, and how many MZIs had no null.

    `fields`, of shape `(n, n)`, is sent through each column once it is set. At the end its column
    `i` must be the field that a conjugated row `i` of the target gives, and that sets the screen.
    """
    n, dtype = mesh.n, fields.dtype
    dac, arms = dac_of(chip, key, real_dtype(dtype)), mzi.arms(chip, mesh.size, dtype)
    fields *= input_factors(mesh, chip, dtype)[:, None]
    tried = dac.land_phasor(jnp.asarray(_SETTINGS, dtype))

    def column(fields: Array, inputs: tuple[Any, ...]) -> tuple[Array, Any]:
        index, both_arms, third, upper = inputs
        arms, (fields, top, bottom) = mzi.Arms(*both_arms), light(fields, index)
        if third is not None:
            top, bottom = third[:, 0] * top + third[:, 1] * bottom
            fields = apply_column(third, upper, fields)
        row = arms.at(tried[:, None, None, None])[:, 0]
        power = abs2((row[:, 0] * top)[:, None] * tried[:, None] + (row[:, 1] * bottom)[:, None])
        stream = None if key is None else jax.random.fold_in(key, index)
        inner, outer, unreachable = _null(read_power(chip, stream, power))
        shift = jnp.stack([dac.land_phasor(outer), jnp.ones_like(outer)])
        fields = apply_column(arms.at(dac.land_phasor(inner)) * shift, upper, fields)
        return fields, (inner, outer, unreachable & upper)

    inner = outer = unreachable = jnp.zeros((0, n), dtype)
    if mesh.size:
        arms_by_column, upper = by_column(mesh, jnp.stack(arms)), jnp.asarray(upper_modes(mesh))
        third = jax.tree.map(lambda x: by_column(mesh, x), mzi.thirds(mesh, chip, dtype))
        columns = jnp.arange(mesh.depth), arms_by_column, third, upper
        fields, (inner, outer, unreachable) = lax.scan(column, fields, columns)
    out = output_factors(mesh, chip, dtype) * jnp.diagonal(fields)
    screen = unit(out + detector_noise(chip, key, (n,), dtype)).conj()
    phases = Phases(*map(angle, (by_mzi(mesh, inner), by_mzi(mesh, outer), screen)))
    phases = move_screen(with_screen(mesh, "output"), phases, mesh.screen)
    return phases, jnp.count_nonzero(unreachable)


def _null(readings: Array) -> tuple[Array, Array, Array]:
    """From powers of shape `(theta, phi, ...)` to the setting that is darkest.

    With `L` and `R` the light from the two inputs, the power is `p + 2 Re(h e^{i phi})`, where
    `p = |L|^2 + |R|^2` and `h = conj(L) R`. A null needs `f = |L|^2 - |R|^2` to vanish. That is a
    sinusoid in `theta`, and is the square root of `p^2 - 4 |h|^2`.
    """
    mean = readings.mean(axis=(0, 1))
    readings = readings / jnp.where(mean > 0, mean, 1)
    harmonics = _HARMONICS.astype(jnp.result_type(readings, 1j))
    terms = jnp.einsum("at,bp,tp...->ab...", harmonics, harmonics, readings, precision="highest")
    (_, p0, p1), (h_, h0, h1) = terms[:, 1], terms[:, 2]
    f1 = jnp.sqrt(p1**2 - 4 * h1 * h_.conj())
    f0 = ((p0 * p1 - 2 * (h1 * h0.conj() + h0 * h_.conj())) / jnp.where(f1 == 0, 1, f1)).real
    above, below = 2 * abs(f1) + f0, 2 * abs(f1) - f0

    inner = zero_crossing(unit(f1).conj(), above, below)
    outer = -unit(once(h_ * inner.conj() + h0 + h1 * inner)).conj()
    # With phi fixed, the darkest theta comes from terms that are linear, and keep their digits.
    inner = -unit(once(p1 + h1 * outer + (h_ * outer).conj())).conj()
    return inner, outer, mzi.falls_short(above, below, order=0.8)
