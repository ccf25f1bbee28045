"""The Mach-Zehnder interferometer. This is the one place where its matrix is written.

    in 0 --[phi]--g3--\\     /--[theta]--g1--\\    /-- out 0
                       alpha                 beta
    in 1 ---------g4--/     \\-----------g2--/    \\-- out 1

    T = S(pi/4 + beta) diag(g1 e^{i theta}, g2) S(pi/4 + alpha) diag(g3 e^{i phi}, g4)

with `S(x) = [[cos x, i sin x], [i sin x, cos x]]` and `g = exp(i phase - loss / 2)`.

A cell's third splitter, `S(x + gamma) diag(g5, g6)`, is next to `phi`. So it comes before `T`, and
after `T` in the mirrored MZIs behind the screen, which have `phi` on an output. Either
shifter may be on the other waveguide. A cell of one splitter has the identity for its second.

A *block* is a 2 x 2 matrix whose two axes come first, with any batch of MZIs behind them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from .._support.numerics import abs2, epsilon, phasor, real_dtype, sqrt
from .cells import CELLS
from .chip import Chip
from .mesh import Mesh, wiring


class Arms(NamedTuple):
    """The light through each arm of an MZI: as blocks with `phi = 0`, or as any part of them.

    Only the upper arm has `theta` on it, so whatever leaves the MZI is linear in `e^{i theta}`.
    """

    lower: Array
    upper: Array

    def at(self, inner: Array | complex) -> Array:
        """The light through both, for `inner = e^{i theta}`."""
        return self.lower + self.upper * inner

    @classmethod
    def between(cls, first: Array, second: Array) -> "Arms":
        upper, lower = jnp.unstack(second.swapaxes(0, 1)[:, :, None] * first[:, None])
        return cls(lower, upper)


class Outline(NamedTuple):
    """The upper row of some unitary blocks, and their determinants. That fixes the lower row."""

    bar: Array
    cross: Array
    determinant: Array

    @classmethod
    def of(cls, blocks: Array) -> "Outline":
        return cls(blocks[0, 0], blocks[0, 1], determinant(blocks))

    def blocks(self) -> Array:
        bar, cross, phase = self
        return block(bar, cross, -phase * cross.conj(), phase * bar.conj())


class Optics(NamedTuple):
    """The fixed parts of a chip's MZIs, in the few numbers that the kernels take.

    Attributes:
        first: `e^{ix}` for the angle `x` of each first splitter, shape `(K,)`.
        second: The same for the second.
        guides: `g1` to `g4`, shape `(4, K)`, unless all are 1.
        thirds: As from `thirds`.
    """

    first: Array
    second: Array
    guides: Array | None
    thirds: Array | None = None

    def splitters(self) -> tuple[Array, Array]:
        """The blocks on either side of `theta`. The first has all four waveguides."""
        first, second = _splitter(self.first), _splitter(self.second)
        if self.guides is None:
            return first, second
        return self.guides[:2, None] * first * self.guides[2:], second

    def arms(self) -> Arms:
        return Arms.between(*self.splitters())

    def outlines(self) -> tuple[Outline, Outline]:
        """The upper row of the lower and of the upper arm, with the determinant at `theta = 0`."""
        c, s, d, t = self.first.real, self.first.imag, self.second.real, self.second.imag
        one = jnp.ones_like(self.first)
        g1, g2, g3, g4 = [one] * 4 if self.guides is None else self.guides
        whole = g1 * g2 * g3 * g4
        lower = Outline(-s * t * g2 * g3, 1j * c * t * g2 * g4, whole)
        return lower, Outline(c * d * g1 * g3, 1j * s * d * g1 * g4, whole)

    def floors(self) -> tuple[Array, Array]:
        """The least power that a lossless MZI sends across, and the least that it keeps.

        Those are `sin^2(alpha - beta)` and `sin^2(alpha + beta)`, whatever its phase errors.
        """
        c, s, d, t = map(
            abs, (self.first.real, self.first.imag, self.second.real, self.second.imag)
        )
        return (s * d - c * t) ** 2, (c * d - s * t) ** 2


def optics(chip: Chip, size: int, dtype: DTypeLike, second: bool = True) -> Optics:
    """Those of a chip's `size` MZIs."""
    real = real_dtype(dtype)
    alpha, beta = (np.pi / 4 + jnp.asarray(x, real) for x in (chip.alpha, chip.beta))
    turns = [jnp.broadcast_to(phasor(x), size) for x in (alpha, second * beta)]
    if not chip.has("phase", "loss"):
        return Optics(turns[0], turns[1], None)
    guides = phasor(jnp.asarray(chip.phase, real)) * jnp.exp(-jnp.asarray(chip.loss, real) / 2)
    return Optics(turns[0], turns[1], jnp.broadcast_to(guides, (size, 4)).T)


def arms(chip: Chip, size: int, dtype: DTypeLike, second: bool = True) -> Arms:
    return optics(chip, size, dtype, second).arms()


def whole_optics(mesh: Mesh, chip: Chip, dtype: DTypeLike) -> Optics:
    """With the third splitters."""
    return optics(chip, mesh.size, dtype)._replace(thirds=thirds(mesh, chip, dtype))


def thirds(mesh: Mesh, chip: Chip, dtype: DTypeLike) -> Array | None:
    """The block of each cell's third splitter, if it has one."""
    if (angle := CELLS[mesh.cell].third) is None:
        return None
    real = real_dtype(dtype)
    third = _splitter(phasor(angle + jnp.atleast_1d(jnp.asarray(chip.gamma, real))))
    if chip.has("third_phase"):
        third *= jnp.broadcast_to(phasor(jnp.asarray(chip.third_phase, real)), (mesh.size, 2)).T
    return jnp.broadcast_to(third, (2, 2, mesh.size))


def _splitter(turned: Array) -> Array:
    return jnp.where(np.eye(2, dtype=bool)[..., None], turned.real, 1j * turned.imag)


def blocks(mesh: Mesh, arms: Arms, third: Array | None, inner: Array, outer: Array) -> Array:
    """Whole cells, at `inner = e^{i theta}` and `outer = e^{i phi}`."""
    arms = Arms(*arms[::-1]) if wiring(mesh).theta_port else arms
    if CELLS[mesh.cell].symmetric:
        return arms.lower * outer + arms.upper * inner
    before, after = outer_phases(mesh, outer)
    return with_third(after[:, None] * arms.at(inner) * before, third, wiring(mesh).early)


def with_third(t: Array, third: Array | None, phi_first: np.ndarray) -> Array:
    if third is None:
        return t
    if phi_first.all():
        return product(t, third)
    return product(jnp.where(phi_first, t, third), jnp.where(phi_first, third, t))


def outer_phases(mesh: Mesh, outer: Array) -> tuple[Array, Array]:
    """The factors on each cell's two inputs and two outputs, for `outer = e^{i phi}`."""
    early, lower = wiring(mesh).early, wiring(mesh).phi_lower

    def where(here: np.ndarray) -> Array:
        if here.all():
            return outer
        return jnp.where(here, outer, 1) if here.any() else jnp.ones_like(outer)

    def side(here: np.ndarray) -> Array:
        if CELLS[mesh.cell].symmetric or not here.any():
            return jnp.ones((2, 1), outer.dtype)
        return jnp.stack([where(here & ~lower), where(here & lower)])

    return side(early), side(~early)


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


def entries(t: Array) -> tuple[Array, ...]:
    """The inverse of `block`. Each index would leave a gradient one more array to compile."""
    return jnp.unstack(t.reshape(4, *t.shape[2:]))


def product(a: Array, b: Array) -> Array:
    return a[:, 0, None] * b[0] + a[:, 1, None] * b[1]


def determinant(t: Array) -> Array:
    a, b, c, d = entries(t)
    return a * d - b * c


def inverse(t: Array) -> Array:
    a, b, c, d = entries(t)
    whole = a * d - b * c
    return block(d, -b, -c, a) * (whole.conj() * (1 / abs2(whole)))
