"""The likely cause, when a fit to powers fails its check."""

import itertools
from collections.abc import Callable

import numpy as np

from ..._model.cells import CELLS
from ..._model.mesh import ARMS, Mesh, changed, has_third
from ..check import Check
from ..diagnosis import ASTRAY, misplaced_ports, pattern, too_few
from ..fit import Evidence, Fit
from ..readings import Powers
from .search import CLEAR, periodogram, splitting_fringes, surplus

Refit = Callable[[Mesh], Fit] | None

_FEW = 10


def unlit(fit: Fit, readings: Powers) -> str | None:
    """Dark currents alone can explain an input that is off, and the check would then pass."""
    totals = {
        port: np.median(readings.total[lit])
        for port, lit in enumerate(readings.inputs.real > 0)
        if lit.any()
    }
    faint = min(2 * abs(fit.values["dark"].sum()), max(totals.values()) / 4)
    if dark := [port for port, total in totals.items() if total < faint]:
        return f"Inputs {dark} give little but dark current: light them, or leave them out of ports"
    return None


def explain(
    fit: Fit,
    evidence: Evidence,
    check: Check,
    counts: list[int],
    fit_on: Refit,
) -> tuple[str, bool]:
    """The cause, and whether more readings may help.

    `counts` are those that `learn` would take, and `fit_on` fits the readings to another mesh.
    """
    mesh, count, astray = fit.mesh, len(evidence.held_out), check.error**2 > ASTRAY
    readings = evidence.batches[0]
    if astray or not fit.spreads:
        cell = f"Check too that the chip has the mesh's cell, {mesh.cell!r}"
        cell += ". So deep a mesh may need Twin.from_heaters to start from" * (surplus(mesh) > 1.5)
        turns, inner = splitting_fringes(mesh, readings)
        outer = periodogram(readings, readings.settings[mesh.size : 2 * mesh.size])[1]
        if count < 0.9 * counts[0] and not (inner > CLEAR and misplaced_ports(mesh, readings)):
            return f"{count} readings are too few to find the offsets: take {counts[0]}", True
        if CELLS[mesh.cell].is_standard and outer > max(CLEAR, inner / 2):
            return (
                "The powers follow the second half of the drive too closely: it must hold every "
                f"theta heater, and then every phi heater. {cell}"
            ), False
        if inner < CLEAR:
            return (
                "The powers show no fringes against the drives: check that the heaters are "
                "connected and have settled, and that they make from 0.5 to 4 turns at the limit. "
                f"{cell}"
            ), False
        if turns > 3.7:
            return "The heaters seem to make about 4 turns or more: pass a lower limit", False
        if cause := misplaced_ports(mesh, readings):
            return cause, False
        if cause := _other_drawing(mesh, check, fit_on):
            return cause, False
        if fit.spreads and (cause := pattern(fit, evidence)):
            return cause, False
        return (
            f"The heaters seem to make {turns:.2g} turns, but no offsets explain the readings. "
            "Check the order of the heaters and the ports, that the drives are volts or amperes "
            f"and not watts, and that the powers are linear. {cell}"
        ), count < counts[2]

    # So few cells fit fairly well wherever their heaters are.
    few = mesh.size < _FEW and check.error > check.noise
    if cause := (few and _other_drawing(mesh, check, fit_on)) or pattern(fit, evidence):
        return cause, False
    if check.error <= check.noise:
        return "The noise explains that: take more readings, or raise repeats or tolerance", True
    if too_few(fit, evidence, check):
        return f"It fits its own readings far better, so {count} are too few: take more", True
    unknown = "" if check.noise else "No repeated readings show the noise, so it counts as error. "
    return (
        f"{unknown}The misfit is spread over all ports and heaters: check that the drives land "
        "where they are set and that the detectors are linear, or raise tolerance"
    ), False


def _other_drawing(mesh: Mesh, check: Check, fit_on: Refit) -> str | None:
    """Tries `phi` in each other place. No power shows which arm has `theta`."""
    if not fit_on or CELLS[mesh.cell].symmetric or mesh.screen == "diagonal" or mesh._plan.lone:
        return None
    screens = sorted(("output", "input"), key=lambda screen: screen != mesh.screen)
    for screen, arm in itertools.product(screens, [None] if has_third(mesh) else ARMS):
        if (other := changed(mesh, screen=screen, phi_on=arm)) == mesh:
            continue
        if (misfit := fit_on(other).misfit) - check.noise**2 < min(check.error**2 / 4, ASTRAY):
            advice = f"waveguide, pass phi_on={arm!r}"
            if screen != mesh.screen:
                advice = f"side of each MZI, pass screen={screen!r}" + f", phi_on={arm!r}" * bool(
                    arm
                )
            return (
                f"The readings fit {other}, with a residual of {misfit**0.5:.2g}. Since phi is on "
                f"the other {advice}"
            )
    return None
