"""`solve` on a twin: the same search, on the chip that the twin stands for."""

import dataclasses
from typing import Any

import numpy as np

from ..._bench.rig import describe_all, places
from ..._model.chip import Chip
from ..._model.heaters import HEATERS
from ..._model.merit import matrix_error
from ..._model.mesh import wiring
from ..._model.result import Result
from ..._model.targets import check_matrix
from ..._support import checks
from ..._support.notices import warn
from ..._support.numerics import TAU, on_host
from ...methods._optimisers.solve import solve
from .doubt import unknowable
from .model import gain_of, matrix_at
from .sight import hides_phases
from .state import State

_SLACK = 0.005  # an error this much worse than with ideal heaters, in quadrature, is as good
_LUCK = 1.2  # and one search may end this many times higher than another


def solved(twin: State, target: Any, options: dict[str, Any], far: float = np.inf) -> Result:
    """An error beyond `far` gets a warning, whatever its cause."""
    if checks.is_traced((target, options)):
        raise TypeError("twin.solve checks its result on the host, so it cannot be traced")
    mesh, hidden = twin.mesh, hides_phases(twin.mesh, twin.ports)
    usable = (twin._shown | bool(hidden and twin._table)) & (twin._model.strengths != 0)
    target = np.asarray(check_matrix("target", target), complex)
    options = {"up_to": None, "inputs": None} | options
    powers_only = options["up_to"] == "all_phases"
    options["up_to"] = _freedom(twin, options["up_to"], hidden and not twin._table)
    if not twin.passed:
        warn(f"this twin failed its check, with a residual of {twin.residual:.2g}")
    target, options["inputs"] = _on_known_inputs(twin, target, options)

    chip = _chip(twin, usable)
    found = on_host(solve)(mesh, target, chip, **options)
    heat = usable * np.concatenate(found.phases)[places(mesh)] / TAU
    block = on_host(matrix_at)(mesh, twin._model, heat)[np.ix_(found.outputs, found.inputs)]
    how = {"up_to": options["up_to"], "rescale": options.get("rescale", False)}
    error = float(on_host(matrix_error)(block, target, **how))
    transmission = np.linalg.norm(block) ** 2 / np.linalg.norm(target) ** 2
    remark = f"this chip comes no nearer to the target than an error of {error:.2g}" * (error > far)
    if error > _SLACK and (why := _why_short(twin, usable, heat)):
        plain = {name: x for name, x in options.items() if name not in ("init", "frozen")}
        ideal = on_host(solve)(mesh, target, chip.without(*HEATERS), **plain).error
        if found.error**2 > (_LUCK * ideal) ** 2 + _SLACK**2:
            remark = (
                f"some phases are out of reach. {why}The best drive has an error of {error:.2g}, "
                f"against {ideal:.2g} with ideal heaters"
            )
    if remark:
        warn(remark)
    total = np.hypot(error, twin._error)
    reported = far == np.inf  # `program` gives only the drive
    if reported and (unknown := unknowable(twin, total, np.asarray(found.inputs), powers_only)):
        total = np.float64(np.nan)
        warn(f"the twin cannot know this error, which is NaN: {unknown}")
    figures = {"error": total, "model_error": error, "transmission": transmission}
    return dataclasses.replace(found, **figures, drive=twin._rig.drive_for(heat))


def _freedom(twin: State, up_to: str | None, hidden: bool) -> str:
    why = f"no power of inputs {list(twin.ports)} shows some of the phases inside {twin.mesh}"
    if hidden and up_to is None:
        warn(f"{why}, so only the target's powers are set: pass up_to='all_phases' to agree")
    choices = ("port_phases", "all_phases")[hidden:]
    subject = f"up_to, since {why if hidden else 'powers show no phase of a port'},"
    checks.one_of(subject, up_to or choices[0], choices)
    return up_to or choices[0]


def _on_known_inputs(twin: State, target: np.ndarray, options: dict[str, Any]) -> tuple[Any, Any]:
    """The columns of the target that the twin can set, and their ports."""
    known, given, n = list(twin.inputs), options["inputs"], twin.mesh.n
    if given is not None:
        if len(unknown := np.intersect1d(given, np.setdiff1d(range(n), known))):
            raise ValueError(
                f"inputs must be among {known}, got {unknown.tolist()}, which no reading shows"
            )
        return target, given
    if target.shape[1] < n:
        lit = target.shape[1] == len(twin.ports) or options.get("relabel") is True
        return target, twin.ports if lit else known
    if len(known) < n:
        warn(f"only inputs {known} are set: no reading shows the rest")
    return target[:, known] if target.shape[1] == n else target, known


def _chip(twin: State, usable: np.ndarray) -> Chip:
    """Without the ports, nor the loss that all paths share. Only the `usable` heaters work."""
    chip = twin._model.scaled(~usable, 0).heated(twin.mesh).without("output_loss")
    gain = on_host(gain_of)(twin.mesh, twin._model)
    unused = [name for name in ("crosstalk", "loss") if not np.any(getattr(chip, name))]
    return dataclasses.replace(chip, input_loss=np.full(twin.mesh.n, -gain)).without(*unused)


def _why_short(twin: State, usable: np.ndarray, heat: np.ndarray) -> str:
    why, named = "", wiring(twin.mesh).present[places(twin.mesh)]
    if len(stuck := np.flatnonzero(twin._shown & named & ~usable)):
        why += f"These heaters are off: {describe_all(twin.mesh, stuck)}. "
    turns = abs(twin._model.strengths) / TAU
    if (ends := usable & (turns < 1) & (abs(heat - 0.5) > 0.499)).any():
        why += f"{ends.sum()} heaters that make {np.median(turns[ends]):.2f} turns hit an end. "
    return why
