"""Least squares between readings and a chip, with more traits than the readings could fix alone.

Each round minimises

    sum(difference^2) / noise + sum(trait^2 / spread^2)

and then revises the noise and the spreads from what it found (MacKay, "Bayesian interpolation",
1992). So a trait that the chip lacks shrinks away, and none needs tuning. Both sums have heavy
tails, so that neither a glitch nor one odd heater drags the rest along.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax import Array
from threadpoolctl import threadpool_limits

from .._model.mesh import Mesh
from .readings import SomePowers
from .traits import Values, differences, doubles, trait

_PROBES = 12
_TAILS = 4  # degrees of freedom of Student's t, which a trait's entries follow
OUTLIER = 30  # a reading counts for less once its squared misfit is this many times the usual
_GLITCHES = 0.01  # the largest share of the readings that may be left out
_EXACT = 1e-26


class Evidence(NamedTuple):
    """Batches of readings, and which readings are kept out of the fit, to check it."""

    batches: Sequence[Any]  # of `Fields`, or of `Powers`
    held_out: np.ndarray


@dataclasses.dataclass(frozen=True)
class Fit:
    """A model of a chip.

    Attributes:
        values: Its traits.
        spreads: The expected size of those that are being fitted.
        shown: How sharply the readings fix each of those, as one over a variance.
        misfit: The mean squared error of the held-out readings.
        glitches: The few readings, if any, that are so far off that they are left out of that.
    """

    mesh: Mesh
    values: Values
    spreads: Values = dataclasses.field(default_factory=dict)
    shown: Values = dataclasses.field(default_factory=dict)
    misfit: float = np.inf
    glitches: tuple[int, ...] = ()

    def at(self, **values: Any) -> Self:
        return dataclasses.replace(self, values=self.values | values, misfit=np.inf)

    def with_room_for(self, names: Iterable[str]) -> Self:
        """With these traits present, at zero. Freeing them later then compiles nothing anew."""
        new = (name for name in names if name not in self.values)
        return self.at(**{name: 0 * trait(self.mesh, name).spread for name in new})

    def freeing(self, names: Sequence[str]) -> Self:
        spreads = {name: trait(self.mesh, name).spread for name in names} | self.spreads
        return dataclasses.replace(self.with_room_for(names), spreads=spreads)

    def dropping(self, names: Sequence[str]) -> Self:
        parts = self.values, self.spreads, self.shown
        values, spreads, shown = ({k: part[k] for k in part if k not in names} for part in parts)
        return type(self)(self.mesh, values, spreads, shown)

    def differences(self, evidence: Evidence) -> np.ndarray:
        return self.evaluate(evidence)[2]

    def judged(self, evidence: Evidence) -> Self:
        squares = (self.differences(evidence) ** 2).sum(axis=0)
        odd = glitches_in(squares)
        misfit, glitches = squares[evidence.held_out & ~odd].mean(), np.flatnonzero(odd).tolist()
        return dataclasses.replace(self, misfit=float(misfit), glitches=tuple(glitches))

    def evaluate(
        self, evidence: Evidence, weights: Any = 0, outlier: float = 1, signs: Any = 0
    ) -> tuple[float, Values, np.ndarray]:
        """`sum(weights misfit) + sum(signs differences)`, its gradient, and the differences."""
        parts = 2 if np.iscomplexobj(evidence.batches[0].outputs) else 1
        zeros = np.zeros((parts * self.mesh.n, len(evidence.held_out)))
        factors = zeros[0] + weights, np.float64(outlier), zeros + signs
        values, batches = doubles(self.values), tuple(evidence.batches)
        (value, each), slopes = _evaluate(self.mesh, values, batches, *factors)
        return float(value), doubles(slopes), np.asarray(each)

    def freedom(self) -> float:
        """Roughly how many numbers the readings have fixed. Each took in some noise."""
        return sum(float(_fixed(self, name).sum()) for name in self.shown)


def glitches_in(squares: np.ndarray, spared: int = 0) -> np.ndarray:
    """Which readings are far off, if few are. So many may be `spared` however short the log."""
    odd = squares > max(100 * np.median(squares), 0.05**2)
    return odd & (odd.sum() <= max(spared, _GLITCHES * len(odd)))


def refine(fit: Fit, evidence: Evidence, rounds: int, steps: int = 80) -> Fit:
    """The best of up to `rounds` rounds. They end when the held-out readings no longer gain."""
    evidence = evidence._replace(batches=jax.tree.map(jnp.asarray, tuple(evidence.batches)))
    best = None
    for serial in range(rounds):
        before, fit = fit.misfit, _round(fit, evidence, steps, np.random.default_rng(serial))
        best = fit if best is None or fit.misfit < best.misfit else best
        if (serial and not fit.misfit < 0.98 * before) or fit.misfit < _EXACT:
            break
    return best or fit


@jax.jit
def _evaluate(
    mesh: Mesh, values: Values, batches: Any, weights: Array, outlier: Array, signs: Array
) -> Any:
    def total(values: Values) -> tuple[Array, Array]:
        each = jnp.concatenate([differences(mesh, values, batch) for batch in batches], axis=1)
        robust = outlier * jnp.log1p((each**2).sum(axis=0) / outlier)
        return (weights * robust).sum() + (signs * each).sum(), each

    return jax.value_and_grad(total, has_aux=True)(values)


def _round(fit: Fit, evidence: Evidence, steps: int, random: np.random.Generator) -> Fit:
    names, fitted = list(fit.spreads), ~evidence.held_out
    each = fit.differences(evidence)
    inside, outside = _variances(each, evidence)
    noise, outlier = np.sqrt(inside * outside), OUTLIER * len(each) * inside

    # The diagonal of J'J, as the mean square of J'z over random signs z. It sets the scale of each
    # unknown, without which L-BFGS would crawl.
    curvature: Values = dict.fromkeys(names, 0)
    for _ in range(_PROBES):
        slopes = fit.evaluate(evidence, signs=random.choice([-1, 1], each.shape) * fitted)[1]
        curvature = {name: curvature[name] + slopes[name] ** 2 / _PROBES for name in names}
    priors = {name: _prior(fit, name, curvature[name] / outside) for name in names}
    padded = {name: c + 1e-3 * c.sum() / max(c.size, 1) for name, c in curvature.items()}

    def flat(values: Values) -> np.ndarray:
        return np.concatenate([np.ravel(values[name]) for name in names])

    start, prior = flat(fit.values), flat(priors)
    scale = (flat(padded) / noise + 1 / prior) ** -0.5
    ends = np.cumsum([np.size(fit.values[name]) for name in names])

    def moved(move: np.ndarray) -> Fit:
        parts = zip(names, np.split(start + scale * move, ends[:-1]), strict=True)
        return fit.at(**{name: part.reshape(np.shape(fit.values[name])) for name, part in parts})

    def objective(move: np.ndarray) -> tuple[float, np.ndarray]:
        point, (value, slopes, _) = (
            start + scale * move,
            moved(move).evaluate(evidence, fitted, outlier),
        )
        slope = scale * (flat(slopes) / noise / 2 + point / prior)
        return (value / noise + (point**2 / prior).sum()) / 2, slope

    options = {
        "maxfun": steps,
        "ftol": 2e-7,
        "gtol": 0,
        "maxcor": 30 if len(start) < 20_000 else 10,
    }
    with threadpool_limits(1, "blas"):  # its idle threads would spin against XLA's
        found = scipy.optimize.minimize(
            objective, 0 * start, jac=True, method="L-BFGS-B", options=options
        )
    fit = moved(found.x)
    outside = _variances(fit.differences(evidence), evidence)[1]
    fit = dataclasses.replace(fit, shown={name: curvature[name] / outside for name in names})
    spreads = {name: _revised(fit, name) for name in names}
    return dataclasses.replace(fit, spreads=spreads).judged(evidence)


def _variances(each: np.ndarray, evidence: Evidence) -> tuple[float, float]:
    """Of one difference, in the fitted readings and in the others, with glitches clipped."""
    squares = (each.astype(float) ** 2).mean(axis=0)
    if isinstance(last := evidence.batches[-1], SomePowers):
        squares /= np.mean(np.asarray(last.weights) > 0)
    inside, outside = (
        float(np.minimum(part, OUTLIER * np.median(part)).mean()) + 1e-32
        for part in (squares[~evidence.held_out], squares[evidence.held_out])
    )
    return inside, outside


def _prior(fit: Fit, name: str, shown: np.ndarray) -> np.ndarray:
    """The variance to expect of each entry. One that has proved large is allowed to be."""
    variance = fit.spreads[name] ** 2
    if trait(fit.mesh, name).kinds is None:
        return variance
    seen = fit.values[name] ** 2 + 1 / (shown + 1 / variance)
    return (_TAILS * variance + seen) / (_TAILS + 1)


def _fixed(fit: Fit, name: str) -> np.ndarray:
    """From 0 for an entry that only its prior holds, to 1 for one that the readings fix."""
    shown = fit.shown[name]
    return shown / (shown + 1 / _prior(fit, name, shown))


def _revised(fit: Fit, name: str) -> np.ndarray:
    kinds = trait(fit.mesh, name).kinds
    if kinds is None:
        return fit.spreads[name]
    sizes = fit.values[name] ** 2 / _prior(fit, name, fit.shown[name])
    found, expected = (
        np.bincount(kinds.ravel(), x.ravel()) + 0.5 for x in (sizes, _fixed(fit, name))
    )
    return fit.spreads[name] * np.sqrt(np.clip(found / expected, 0.03, 30))[kinds]
