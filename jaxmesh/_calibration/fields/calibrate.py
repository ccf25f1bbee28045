"""`calibrate`: readings and fits in turn, until a fit passes its check."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._bench.device import Device, check_device
from ..._bench.guard import Bench, guarded
from ..._model.chip import Chip, check_chip
from ..._model.heaters import DEAD, describe_heaters
from ..._model.mesh import Mesh, has_third, heater_count, is_standard, wiring
from ..._optics.disguise import as_standard
from ..._support import checks
from ..._support.atomic import PathLike
from ..._support.notices import warn
from ..._support.placement import on_cpu
from ..._support.public import public
from ..check import Check, report
from ..diagnosis import ASTRAY, misplaced_ports, too_few
from ..fit import Evidence, Fit
from ..found import found_chip
from . import climb, each_column, each_mzi
from .failure import cause
from .measuring import Record
from .resolution import resolution
from .start import Start, aligned, first_fit


@public("jaxmesh")
@on_cpu()
def calibrate(
    mesh: Mesh,
    device: Device,
    *,
    key: Array,
    tolerance: float = 0.02,
    repeats: int = 1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    output_shifters: bool = True,
) -> Chip:
    """Fit a `Chip` to a device, from fields sent in and fields measured.

    It measures at random settings, and stops as soon as the fit predicts readings that were kept
    out of it. That takes `12 n` to `17 n` measurements where the phase offsets are small, and about
    `32 n` on a Clements mesh where they lie anywhere on the circle.

    After that `program(mesh, target, chip)` sets any target with no measurement. The chip has the
    splitter errors, the offsets of `theta` and `phi` in `phase[:, 0]` and `phase[:, 2]`, and those
    of the screen in `output_phase`. Offsets that light cannot tell apart are merged. It has losses,
    heater strengths, bends and crosstalk if the readings show them. The setup's gain is left out:
    on average the chip passes all light. Its `residual` is the error that the check found. The
    fit's settings lie on a grid of 4 bits. The last `n` readings, or 8, lie off it, and give the
    chip its `dac_bits` if any rounding shows.

    Args:
        mesh: A whole Clements or Reck mesh, in any drawing.
        device: The hardware.
        key: Picks the settings.
        tolerance: The largest matrix error to accept on the check, after taking out the noise. The
            error found goes to the logger `"jaxmesh"`, at level `INFO`.
        repeats: As for `configure`, and so are `checkpoint` and `progress`.
        output_shifters: `False` for a chip that ignores `phases.screen`.

    Raises:
        CalibrationError: If the check fails in the end.
    """
    checks.instance("mesh", mesh, Mesh)
    as_standard(mesh, "calibrate")
    checks.positive("tolerance", tolerance)
    check_chip(mesh, Chip(output_shifters=output_shifters))
    check_device(device, "device must have set_phases and measure")
    key = checks.random_key(key)

    with guarded(Bench, mesh, device, "calibrate", repeats, checkpoint, progress) as bench:
        record = Record(bench, mesh, key)
        for fit in _fits(bench, mesh, record, tolerance, output_shifters):
            check = record.check(fit)
            # All further readings together would cut the share of the noise by about 3.
            if check.error <= tolerance or 3 * tolerance < check.error <= check.noise:
                break
        with jax.enable_x64(True):
            if not check.error <= tolerance:
                raise check.failure(tolerance, cause(fit, record), _chip(fit, check))
            if record.check(simple := climb.simplest(fit, record.evidence)).error <= tolerance:
                fit, check = simple, record.check(simple)
        readings = record.off_the_grid()
    with jax.enable_x64(True):
        bits, check = resolution(fit, readings, check)
    chip = dataclasses.replace(_chip(fit, check), dac_bits=bits)
    report(fit.glitches, check, chip, bench.count)
    if output_shifters and not chip.output_shifters:
        warn("phases.screen has no effect on this chip, so it is taken to have no output shifters")
    weak = abs(np.asarray(chip.heater_strength)) < DEAD
    if len(dead := np.flatnonzero(weak & wiring(mesh).present)):
        warn(
            f"these heaters have no effect: {describe_heaters(mesh, dead)}. To make the most of "
            "the others, use solve in place of program"
        )
    return chip


def _fits(
    bench: Bench, mesh: Mesh, record: Record, tolerance: float, output_shifters: bool
) -> Iterator[Fit]:
    """The best fit so far, after each further effort. The cheap ones come first."""
    n = mesh.n
    best: Fit | None = None

    def astray(fit: Fit) -> bool:
        return not fit.misfit - record.noise**2 < ASTRAY

    def fit_to(evidence: Evidence, start: Start | Fit, patience: float, dense: bool = False) -> Fit:
        """More traits are tried only if the plain ones leave a misfit under `patience`."""
        start = first_fit(mesh, start) if isinstance(start, Start) else start
        with jax.enable_x64(True):
            fit = climb.settle(aligned(start, evidence.batches[0], output_shifters), evidence)
            return climb.rich(fit, evidence, record.noise, dense) if fit.misfit < patience else fit

    def fitted(start: Start | Fit, patience: float = climb.LOST, dense: bool = False) -> Fit:
        fit = fit_to(record.evidence, start, patience, dense)
        with jax.enable_x64(True):
            rivals = [] if best is None else [best.judged(record.evidence)]
        return min([fit, *rivals], key=lambda fit: fit.misfit)

    # The next readings are so few that a fit which only just passes is not worth keeping.
    enough = max(tolerance / 4, record.noise)
    best = fitted(Start(), enough**2 + record.noise**2)
    if record.check(best).error <= enough:
        yield best
    may_survey = is_standard(mesh) and not has_third(mesh)
    if may_survey and each_mzi.is_stored(bench, mesh):  # a journal may go on with this survey
        may_survey = False
        yield (best := fitted(each_mzi.survey(bench, mesh)))

    record.at_random(np.ones((heater_count(mesh), 5 * n), bool))
    yield (best := fitted(best if best.misfit < climb.LOST else Start()))
    if mesh.size == 0 or (astray(best) and misplaced_ports(mesh, record.evidence.batches[0])):
        return

    cold, readings = record.cold_matrix(), record.at_random(each_column.plan(mesh))
    if not astray(best):
        yield (best := fitted(best))
    start = each_column.solve(mesh, cold, readings)
    yield (best := fitted(start, ASTRAY))
    # Errors that add up over many columns hide each other, so first fit where only one is on.
    alone = Evidence([readings], np.arange(readings.inputs.shape[1]) % 10 == 0)
    yield (best := fitted(fit_to(alone, start, climb.LOST)))

    for count in (16 * n, 32 * n, 64 * n):
        record.at_random(np.ones((heater_count(mesh), count), bool))
        yield (best := fitted(best, dense=True))
        if astray(best) and may_survey:
            may_survey = False
            yield (best := fitted(each_mzi.survey(bench, mesh)))
        with jax.enable_x64(True):
            if best.misfit > climb.LOST or not too_few(best, record.evidence, record.check(best)):
                return


def _chip(fit: Fit, check: Check) -> Chip:
    chip = found_chip(fit if {"ports", "loss"} & set(fit.values) else fit.dropping(["gain"]))
    return jax.tree.map(jnp.asarray, dataclasses.replace(chip, residual=check.error))
