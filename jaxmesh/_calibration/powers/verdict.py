"""From a fit to what the user gets: a twin and some warnings, or a `CalibrationError`."""

import dataclasses
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..._bench.rig import Rig, describe_all
from ..._support.notices import warn
from ..check import Check, report
from .learning import Outcome
from .model import fitted
from .noise import Measured
from .state import State

Kind = TypeVar("Kind", bound=State)


class Update(NamedTuple, Generic[Kind]):
    """A new twin.

    Attributes:
        cause: Why it fails its check, if it does.
        hopeful: Whether more readings would help.
        glitches: The readings that were passed over.
        remark: What the user must know of a twin that passed.
    """

    twin: Kind
    check: Check
    cause: str | None = None
    hopeful: bool = False
    glitches: tuple[int, ...] = ()
    remark: str | None = None


def learnt(kind: type[Kind], rig: Rig, outcome: Outcome, measured: Measured) -> Update[Kind]:
    """Of a fit to every trait."""
    fit, check, cause, hopeful = outcome
    model, faulty = fitted(rig, fit, measured)
    found: dict[str, Any] = (
        rig._asdict() | model._asdict() | {"faulty": faulty, "log": measured.log}
    )
    twin = kind(**found, residual=check.residual, noise=check.noise, passed=True)
    return Update(twin, check, cause, hopeful, fit.glitches)


def accepted(update: Update[Kind], tolerance: float, old: State | None = None) -> Kind:
    """The faults that the `old` twin had already are not named again."""
    twin, check = update.twin, update.check
    if update.cause is not None:
        failure = check.failure(tolerance, update.cause, twin.chip)
        failure.twin = dataclasses.replace(twin, passed=False)
        raise failure
    report(update.glitches, check, twin.chip, len(twin.log.ports))
    if faulty := sorted(set(twin.faulty) - set(old.faulty if old else ())):
        warn(f"these heaters have no effect, and stay off: {describe_all(twin.mesh, faulty)}")
    idle = np.flatnonzero(twin._shown & twin._rig.present & ~twin.log.drives.any(axis=0))
    if old is None and len(idle):
        warn(
            f"these heaters are never on in the log, and stay off: {describe_all(twin.mesh, idle)}"
        )
    if update.remark:
        warn(update.remark)
    return twin
