"""What a twin's readings leave open, although it has passed its check on them.

An error that `Twin.solve` reports must be within a factor of two of the true one. Where the
readings cannot rule out a larger one, it reports NaN, and says why.
"""

from collections.abc import Iterator

import numpy as np

from ..._optics.disguise import disguise_of
from .log import Log, is_narrow, lack_in, repeated
from .sight import covers, hides_phases
from .state import State

FEWEST_DRIVES = 3
"""In fewer, a heater may well have had much the same phase throughout."""


def unknowable(twin: State, error: float, inputs: np.ndarray, powers_only: bool) -> str | None:
    """Return why the true error may be over twice `error`, and what to do, or `None`.

    `inputs` are those that carry the target. A table that has met no reading is taken at its word,
    as a `Chip` is.
    """
    doubts = _doubts(twin, inputs, powers_only) if len(twin.log.ports) else ()
    return next((why for size, why in doubts if size > np.sqrt(3) * error), None)


def _doubts(twin: State, inputs: np.ndarray, powers_only: bool) -> Iterator[tuple[float, str]]:
    """Yield each matrix error that the twin may have without knowing it, and its cause."""
    log, whole_fit = twin.log, twin._covariance is None
    if hides_phases(twin.mesh, twin.ports) and not powers_only:
        why = f"no power shows some of the phases inside {twin.mesh}"
        yield np.inf, f"{why}. For the error of the powers alone, pass up_to='all_phases'"
    if len(np.unique(log.drives, axis=0)) < FEWEST_DRIVES:
        why = f"readings at under {FEWEST_DRIVES} drives cannot tell drift from a heater that died"
        yield np.inf, f"{why}. Update the twin from more"
    if twin._table == "unchecked" and (is_narrow(log) or (whole_fit and lack_in(twin._rig, log))):
        yield np.inf, "its table was checked only on readings that are much alike. Call relearn"
    if twin._table == "unchecked" and not covers(twin.mesh, log.ports, inputs):
        yield np.inf, "its table was not checked on these inputs. Call relearn, and light them"
    if _may_be_a_converter(log) and twin.noise:
        why = "its log has whole numbers and no repeats, so its misfit may be photon noise or error"
        yield np.sqrt(2) * twin.noise, f"{why}. Take three readings twice in a row"
    why = "on a triangle, a ramp in the ports' losses looks just like uneven loss in each MZI"
    yield _ramp(twin), f"{why}. The result's model_error takes it to be the ports'"


def _may_be_a_converter(log: Log) -> bool:
    return not (log.powers % 1).any() and repeated(log).sum() < 3


def _ramp(twin: State) -> float:
    """Return the matrix error that a Reck twin has if its ports' ramp of loss is really inside.

    MZIs that all lose more on one waveguide give just such a ramp.
    """
    seen, n = disguise_of(twin.mesh), twin.mesh.n
    if seen is None or seen.standard.kind != "reck":
        return 0.0
    sides = [(twin.chip.input_loss, np.array(twin.ports))]
    sides += [(twin.chip.output_loss, np.arange(n))] * (twin.mesh.screen == "input")
    ramps = [
        np.mean(np.broadcast_to(losses, n)[ports] * (ports - ports.mean())) / ports.std()
        for losses, ports in sides
        if len(ports) > 1
    ]
    return float(np.linalg.norm(ramps)) / 2  # of the amplitude
