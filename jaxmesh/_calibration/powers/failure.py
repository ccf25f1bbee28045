"""The likely cause, when a fit to powers fails its check."""

import numpy as np

from ..._model.mesh import wiring
from ..check import Check
from ..diagnosis import ASTRAY, misplaced_ports, pattern, too_few
from ..fit import Evidence, Fit
from ..readings import Powers
from .search import CLEAR, periodogram, splitting_fringes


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


def explain(fit: Fit, evidence: Evidence, check: Check, counts: list[int]) -> tuple[str, bool]:
    """The cause, and whether more readings may help. `counts` are those that `learn` would take."""
    mesh, count, astray = fit.mesh, len(evidence.held_out), check.error**2 > ASTRAY
    readings = evidence.batches[0]
    if astray or not fit.spreads:
        cell = f"Check too that the chip has the mesh's cell, {mesh.cell!r}"
        turns, inner = splitting_fringes(mesh, readings)
        outer = periodogram(readings, readings.settings[mesh.size : 2 * mesh.size])[1]
        if count < 0.9 * counts[0] and not (inner > CLEAR and misplaced_ports(mesh, readings)):
            return f"{count} readings are too few to find the offsets: take {counts[0]}", True
        if outer > max(CLEAR, inner / 2):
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
        other = "upper" if wiring(mesh).phi_lower[0] else "lower"
        arms = (
            f"Check first that phi is where {mesh} has it: if it is on the other waveguide, pass "
            f"phi_on={other!r}, and if on the other side of each MZI, the other screen"
        )
        if fit.spreads and (cause := pattern(fit, evidence)):
            return f"{arms}. If the mesh is right, this is the likely fault. {cause}", False
        return (
            f"The heaters seem to make {turns:.2g} turns, but no offsets explain the readings. "
            f"{arms}. Then check the order of the heaters and the ports, that the drives are volts "
            f"or amperes and not watts, and that the powers are linear. {cell}"
        ), count < counts[2]

    if cause := pattern(fit, evidence):
        return cause, False
    if check.error <= check.noise:
        return "The noise explains that: take more readings, or raise repeats or tolerance", True
    if too_few(fit, evidence, check):
        return f"It fits its own readings far better, so {count} are too few: take more", True
    unknown = "" if check.noise else "No reading repeats the one before, so noise counts as error. "
    return (
        f"{unknown}The misfit is spread over all ports and heaters: check that the drives land "
        "where they are set and that the detectors are linear, or raise tolerance"
    ), False
