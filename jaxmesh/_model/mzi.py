"""The Mach-Zehnder interferometer. This is the one place where its matrix is written.

    in 0 --[phi]--g3--\\     /--[theta]--g1--\\    /-- out 0
                       alpha                 beta
    in 1 ---------g4--/     \\-----------g2--/    \\-- out 1

    T = S(pi/4 + beta) diag(g1 e^{i theta}, g2) S(pi/4 + alpha) diag(g3 e^{i phi}, g4)

with `S(x) = [[cos x, i sin x], [i sin x, cos x]]` and `g = exp(i phase - loss / 2)`.

A *block* is a 2 x 2 matrix whose two axes come first, with any batch of MZIs behind them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from .._support.numerics import abs2, epsilon, phasor, real_dtype, sqrt, unit
from .chip import Chip


class Arms(NamedTuple):
    """The light through each arm of an MZI: as blocks with `phi = 0`, or as any part of them.

    Only the upper arm has `theta` on it, so whatever leaves the MZI is linear in `e^{i theta}`.
    """

    lower: Array
    upper: Array

    def at(self, inner: Array | complex) -> Array:
        """The light through both, for `inner = e^{i theta}`."""
        return self.lower + self.upper * inner


def arms(chip: Chip, size: int, dtype: DTypeLike) -> Arms:
    """The arms of a chip's `size` MZIs."""
    real = real_dtype(dtype)

    def splitter(error: Array) -> Array:
        turned, eye = phasor(np.pi / 4 + jnp.atleast_1d(error)), np.eye(2, dtype=bool)[..., None]
        return jnp.where(eye, turned.real, 1j * turned.imag)

    first, second = splitter(jnp.asarray(chip.alpha, real)), splitter(jnp.asarray(chip.beta, real))
    if chip.has("phase", "loss"):
        g = phasor(jnp.asarray(chip.phase, real)) * jnp.exp(-jnp.asarray(chip.loss, real) / 2)
        g = jnp.broadcast_to(g, (size, 4)).T
        first = g[:2, None] * first * g[2:]
    upper, lower = (second[:, arm, None] * first[arm] for arm in range(2))
    return Arms(jnp.broadcast_to(lower, (2, 2, size)), jnp.broadcast_to(upper, (2, 2, size)))


def blocks(arms: Arms, theta: Array, phi: Array, phi_first: np.ndarray) -> Array:
    """`T`, with `phi` on the upper input where `phi_first`, and elsewhere on the lower output."""
    before, after = outer_phases(phasor(phi), phi_first)
    return after[:, None] * arms.at(phasor(theta)) * before


def outer_phases(outer: Array, phi_first: np.ndarray) -> tuple[Array, Array]:
    """The factors on each MZI's two inputs and two outputs, for `outer = e^{i phi}`."""
    one, neither = jnp.ones_like(outer), jnp.ones((2, 1), outer.dtype)
    if phi_first.all():
        return jnp.stack([outer, one]), neither
    before, after = jnp.where(phi_first, outer, 1), jnp.where(phi_first, 1, outer)
    return jnp.stack([before, one]), jnp.stack([one, after])


class Reach(NamedTuple):
    """What a lossless MZI can do.

    At `e^{i theta} = most_cross` its bar power is `least_bar`. From there the bar power rises as
    `sin^2(delta / 2)`, until half a turn later the cross power is down to `least_cross`.
    """

    most_cross: Array
    least_bar: Array
    least_cross: Array


def reach(arms: Arms) -> Reach:
    most_cross = unit(-arms.lower[0, 0] * arms.upper[0, 0].conj())
    return Reach(most_cross, abs2(arms.at(most_cross)[0, 0]), abs2(arms.at(-most_cross)[0, 1]))


def turn(towards: Array, away: Array) -> Array:
    """`e^{i delta}` for `tan^2(delta / 2) = towards / away`, a negative power counting as zero.

    Unlike an arccosine, this half-angle form keeps every digit at the cross and bar states.
    """
    sine, cosine = sqrt(towards), sqrt(away)
    cosine = jnp.where(sine + cosine == 0, 1, cosine)
    return lax.complex(cosine, sine) ** 2 * (1 / (sine**2 + cosine**2))


def falls_short(towards: Array, away: Array, order: float = 1.5) -> Array:
    """Whether `turn` had to drop a power more negative than rounding, `eps**order`, explains."""
    return jnp.minimum(towards, away) < -(epsilon(towards) ** order) * (towards + away)


def block(a: Array, b: Array, c: Array, d: Array) -> Array:
    return jnp.stack([jnp.stack([a, b]), jnp.stack([c, d])])


def determinant(t: Array) -> Array:
    return t[0, 0] * t[1, 1] - t[0, 1] * t[1, 0]


def inverse(t: Array) -> Array:
    return block(t[1, 1], -t[0, 1], -t[1, 0], t[0, 0]) / determinant(t)
