"""From a start to the simplest model that explains the fields."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..fit import Evidence, Fit, refine
from ..repair import repair

LOST = 0.6
"""A misfit from which no more traits lead anywhere. A random guess has from 1 to 2."""

_GROUPS = (("profile",), ("bend",), ("strength", "strengths"), ("loss", "losses"), ("ports",))
_DENSE = ("stencil", "warmths", "bends", "pairs")
_DENSE_MODES = 24  # beyond this, a crosstalk for all pairs takes too long
_ROUNDS = 10
_GAIN = 0.75  # more traits must leave no more than this of the misfit


def settle(fit: Fit, evidence: Evidence) -> Fit:
    return refine(fit, evidence, _ROUNDS, _steps(fit))


def rich(fit: Fit, evidence: Evidence, noise: float, dense: bool) -> Fit:
    """With loss and real heaters, if they help. `dense` allows any crosstalk between any two."""
    floor, usual = 1.5 * noise**2 + 1e-20, sum(_GROUPS, ())
    for names in [usual, usual + _DENSE] if dense and fit.mesh.n <= _DENSE_MODES else [usual]:
        if not floor < fit.misfit < LOST:
            break
        richer = settle(fit.freeing(names), evidence)
        if richer.misfit > floor and (mended := repair(richer, evidence, 2)) is not richer:
            richer = settle(mended, evidence)
        if richer.misfit < (1 if set(names) <= set(fit.spreads) else _GAIN) * fit.misfit:
            fit = richer
    return fit


def simplest(fit: Fit, evidence: Evidence) -> Fit:
    """Without the traits that explain nothing. A chip that lacks them is faster to work with."""
    bar = 1.1 * fit.misfit + 1e-20
    idle: list[str] = []
    for group in _GROUPS[3 * ("pairs" in fit.values) :]:
        if names := [name for name in group if name in fit.values]:
            poorer = _frozen_at_zero(fit, names).judged(evidence)
            if bar < poorer.misfit < 30 * bar + 1e-4:  # the other traits may make up for that
                poorer = refine(poorer, evidence, 1, 25)
            if poorer.misfit < bar:
                fit, idle = poorer, idle + names
    return dataclasses.replace(fit.dropping(idle), misfit=fit.misfit, glitches=fit.glitches)


def _steps(fit: Fit) -> int:
    """Longer rounds converge sooner, and a small mesh can afford them."""
    return 300 if fit.mesh.n <= 12 else 100


def _frozen_at_zero(fit: Fit, names: Sequence[str]) -> Fit:
    return fit.dropping(names).at(**{name: np.zeros_like(fit.values[name]) for name in names})
