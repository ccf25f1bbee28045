"""Why a fit failed, from the pattern in what it leaves unexplained.

Each test returns a sentence for the user, or `None` if its pattern is absent.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._bench.rig import places
from .._model.heaters import describe_heater
from .._model.mesh import Mesh, wiring
from .._optics.disguise import disguise_of
from .check import Check, listed
from .fit import Evidence, Fit
from .readings import Fields, Powers, Readings, some
from .traits import Values, differences

ASTRAY = 0.1**2
"""A misfit that shows a fit in a false minimum, or a chip unlike its mesh."""

_SAMPLE = 1024  # readings for the tests that take derivatives
_LAGS = (0.002, 0.006, 0.02, 0.06)  # the share of a heater's last move that it has yet to make


def misplaced_ports(mesh: Mesh, readings: Readings) -> str | None:
    """Averaged over random settings every MZI splits evenly, so light spreads in a known way.

    This needs no fit. The readings must each light one input.
    """
    power = abs(readings.outputs) ** 2 if isinstance(readings, Fields) else readings.outputs.clip(0)
    seen = power @ abs(readings.inputs).T
    lit = seen.any(axis=0)
    seen = np.sqrt(seen[:, lit] / seen[:, lit].sum(axis=0))
    spread = mean_powers(mesh)
    guesses = {
        "": spread,
        "its outputs, or its inputs, were in reverse order": spread[::-1],
        "its inputs, or its outputs, were in reverse order": spread[:, ::-1],
        "it were upside down, with inputs and outputs in reverse order": spread[::-1, ::-1],
    }
    if seen_as := disguise_of(mesh):
        other = Mesh("clements" if seen_as.standard.kind == "reck" else "reck", mesh.n)
        guesses[f"it were a {other.kind.title()} mesh"] = mean_powers(other)
    misses = {k: ((seen - np.sqrt(v[:, lit])) ** 2).sum() / lit.sum() for k, v in guesses.items()}
    if misses[best := min(misses, key=misses.__getitem__)] < misses[""] / 3:
        return f"Light spreads through the chip as if {best}: check the mesh and the port order"
    if misses[""] > 0.15:
        return f"Light does not spread as it would in {mesh}: check the mesh and the port order"
    return None


def odd_detectors(mesh: Mesh, readings: Powers) -> str | None:
    """Outputs on another scale than the rest, or on one that is not linear. This needs no fit."""
    expected = mean_powers(mesh) @ readings.inputs.real.mean(axis=1)
    lit = np.flatnonzero(expected > 0.3 / mesh.n)
    gains = (readings.outputs * readings.total).mean(axis=1)[lit] / expected[lit]
    if len(odd := lit[gains > 20 * np.median(gains)]):
        return f"Outputs {odd.tolist()} read far more than the rest: give all powers in one unit"
    if np.quantile(readings.outputs.max(axis=0), 0.99) < 2.5 * np.quantile(readings.outputs, 0.01):
        return "No output ever goes dark: give the powers in a linear unit, with no offset"
    return None


def mean_powers(mesh: Mesh) -> np.ndarray:
    powers = np.eye(mesh.n)
    for pair in wiring(mesh).pairs:
        powers[pair] = powers[pair].mean(axis=0)
    return powers[wiring(mesh).exits]


def pattern(fit: Fit, evidence: Evidence, heaters: bool = True) -> str | None:
    """A fault of the setup, for a fit that explains most of what was read.

    It takes many readings to tell that one of the `heaters` is at fault.
    """
    squares = fit.differences(evidence) ** 2
    by_output = squares.reshape(-1, fit.mesh.n, squares.shape[1]).sum(axis=0)
    last = evidence.batches[-1]
    found = _glitches(by_output.sum(axis=0)) or _few_ports(by_output, evidence.batches[0])
    if found or last.settings.shape[1] != last.inputs.shape[1]:
        return found

    # The other tests need readings at which most heaters have just moved.
    moves = np.flatnonzero((np.diff(last.settings) != 0).mean(axis=0) > 0.4)
    if len(moves) < 10:
        return None
    before = moves[:: 1 + len(moves) // _SAMPLE]
    sample, earlier = some(last, before + 1), some(last, before).settings
    slopes = np.asarray(_nudged(fit.mesh, fit.values, sample, np.zeros_like(earlier))[1])
    found = _lag(fit, sample, earlier) or _drift(slopes)
    return found or (_one_heater(fit, sample, slopes) if heaters else None)


def too_few(fit: Fit, evidence: Evidence, check: Check) -> bool:
    """Whether more readings would help: against noise, or a fit that has learnt its own."""
    squares = (fit.differences(evidence) ** 2).sum(axis=0)
    inside, outside = (np.median(squares[part]) for part in (~evidence.held_out, evidence.held_out))
    return bool(check.error <= check.noise or outside > 1.5 * inside)


def _glitches(squares: np.ndarray) -> str | None:
    odd = np.flatnonzero(squares > 30 * np.median(squares))
    if not 0 < len(odd) < len(squares) / 12 or squares[odd].sum() < squares.sum() / 2:
        return None
    return (
        f"{len(odd)} readings fit far worse than the rest ({listed(odd)}): look for glitches, "
        "such as a meter that changes its range or answers late"
    )


def _few_ports(squares: np.ndarray, first: Readings) -> str | None:
    lit = abs(first.inputs)
    by_input = lit @ squares[:, : lit.shape[1]].sum(axis=0) / lit.sum(axis=1).clip(1)
    for kind, misfit, advice in (
        ("output", squares.sum(axis=1), "that each detector is linear and does not saturate"),
        ("input", by_input, "that each is lit"),
    ):
        odd = np.flatnonzero(misfit > 5 * np.median(misfit[misfit > 0]))
        if len(odd) and misfit[odd].sum() > misfit.sum() / 2:
            named = f"{kind}{'s' * (len(odd) > 1)} {' and '.join(map(str, odd))}"
            return f"Most of the misfit is on {named}: check the port order, and {advice}"
    return None


@jax.jit
def _nudged(mesh: Mesh, values: Values, readings: Readings, nudge: Array, signs: Any = 0) -> Any:
    """The misfit with `nudge` on the phases, and its slope for each heater in each reading."""

    def total(nudge: Array) -> Array:
        each = differences(mesh, values, readings, nudge)
        return (each * jnp.where(signs == 0, each, signs)).sum()

    return jax.value_and_grad(total)(nudge)


def _lag(fit: Fit, sample: Readings, earlier: np.ndarray) -> str | None:
    left = (earlier - earlier.mean(axis=1, keepdims=True)) * (1 + fit.values.get("strength", 0))
    now, *lagging = (_nudged(fit.mesh, fit.values, sample, lag * left)[0] for lag in (0, *_LAGS))
    if min(lagging) < 0.75 * now:
        return "Each reading still depends on the setting before it: wait longer for the heaters"
    return None


def _drift(slopes: np.ndarray) -> str | None:
    """The heaters' phases would have to rise or fall with time, by far more than chance gives."""
    time = np.linspace(-1, 1, slopes.shape[1])
    if ((slopes @ time) ** 2).sum() > 5 * (slopes**2 @ time**2).sum():
        return "The chip drifted during the run: steady its temperature, or measure faster"
    return None


def _one_heater(fit: Fit, sample: Readings, slopes: np.ndarray) -> str | None:
    rows = len(sample.compare(sample.outputs + 0j))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (rows, slopes.shape[1]))
    reach = np.asarray(_nudged(fit.mesh, fit.values, sample, 0 * slopes, signs)[1]) ** 2
    shown = reach.sum(axis=1) > 1e-6 * reach.sum(axis=1).max()
    blame = np.where(shown, (slopes**2).sum(axis=1) / (reach.sum(axis=1) + 1e-300), 0)
    if blame.max() > 4 * np.median(blame[shown]):
        index = int(blame.argmax())
        number = index if isinstance(sample, Fields) else int((places(fit.mesh) < index).sum())
        return (
            f"Most of the misfit is at or beside {describe_heater(fit.mesh, index, number)}: "
            "check its contact, its supply and its place in the order"
        )
    return None
