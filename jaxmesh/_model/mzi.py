"""The Mach-Zehnder interferometer. This is the one place where its matrix is written.

    in 0 --[phi]--g3--\\     /--[theta]--g1--\\    /-- out 0
                       alpha                 beta
    in 1 ---------g4--/     \\-----------g2--/    \\-- out 1

    T = S(pi/4 + beta) diag(g1 e^{i theta}, g2) S(pi/4 + alpha) diag(g3 e^{i phi}, g4)

with `S(x) = [[cos x, i sin x], [i sin x, cos x]]` and `g = exp(i phase - loss / 2)`.

A cell's third splitter, `S(x + gamma) diag(g5, g6)`, is next to `phi`. So it comes before `T`, and
after `T` in the mirrored MZIs behind the screen, which have `phi` on their lower output.

A *block* is a 2 x 2 matrix whose two axes come first, with any batch of MZIs behind them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from .._support.numerics import abs2, epsilon, phasor, real_dtype, sqrt, unit
from .cells import CELLS
from .chip import Chip
from .mesh import Mesh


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
    first, second = (_splitter(np.pi / 4 + jnp.asarray(x, real)) for x in (chip.alpha, chip.beta))
    if chip.has("phase", "loss"):
        g = phasor(jnp.asarray(chip.phase, real)) * jnp.exp(-jnp.asarray(chip.loss, real) / 2)
        g = jnp.broadcast_to(g, (size, 4)).T
        first = g[:2, None] * first * g[2:]
    upper, lower = (second[:, arm, None] * first[arm] for arm in range(2))
    return Arms(jnp.broadcast_to(lower, (2, 2, size)), jnp.broadcast_to(upper, (2, 2, size)))


def thirds(mesh: Mesh, chip: Chip, dtype: DTypeLike) -> Array | None:
    """The block of each cell's third splitter, if it has one."""
    if (angle := CELLS[mesh.cell].third) is None:
        return None
    real = real_dtype(dtype)
    third = _splitter(angle + jnp.asarray(chip.gamma, real))
    if chip.has("third_phase"):
        third *= jnp.broadcast_to(phasor(jnp.asarray(chip.third_phase, real)), (mesh.size, 2)).T
    return jnp.broadcast_to(third, (2, 2, mesh.size))


def _splitter(angle: Array) -> Array:
    turned, eye = phasor(jnp.atleast_1d(angle)), np.eye(2, dtype=bool)[..., None]
    return jnp.where(eye, turned.real, 1j * turned.imag)


def blocks(
    arms: Arms, third: Array | None, inner: Array, outer: Array, phi_first: np.ndarray
) -> Array:
    """Whole cells, at `inner = e^{i theta}` and `outer = e^{i phi}`.

    `phi` is on the MZI's upper input where `phi_first`, and elsewhere on its lower output.
    """
    before, after = outer_phases(outer, phi_first)
    return with_third(after[:, None] * arms.at(inner) * before, third, phi_first)


def with_third(t: Array, third: Array | None, phi_first: np.ndarray) -> Array:
    if third is None:
        return t
    if phi_first.all():
        return product(t, third)
    return product(jnp.where(phi_first, t, third), jnp.where(phi_first, third, t))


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


def product(a: Array, b: Array) -> Array:
    return a[:, 0, None] * b[0] + a[:, 1, None] * b[1]


def determinant(t: Array) -> Array:
    return t[0, 0] * t[1, 1] - t[0, 1] * t[1, 0]


def inverse(t: Array) -> Array:
    return block(t[1, 1], -t[0, 1], -t[1, 0], t[0, 0]) / determinant(t)
