"""Learning a chip's errors from outside."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._bench.device import Device
from .._bench.guard import Bench, open_bench, without_gain
from .._model.chip import Chip
from .._model.mesh import Mesh, with_screen
from .._model.phases import Phases, shapes
from .._optics.layout import move_screen
from .._support import checks
from .._support.atomic import PathLike
from .._support.numerics import TAU, on_host
from .._support.public import public
from .fit import Model, fit, misfit
from .survey import survey

_FITTED, _HELD_OUT = 8, 2
_LEVELS = 16  # settings lie on a grid that any DAC of 4 bits or more holds exactly

_log = logging.getLogger("jaxmesh")


@public("jaxmesh")
class CalibrationError(RuntimeError):
    """The fitted chip does not predict the device.

    Attributes:
        chip: The best fit.
        error: Its matrix error on settings that it was not fitted to, with the noise taken out.
    """

    chip: Chip
    error: float


@public("jaxmesh")
def calibrate(
    mesh: Mesh,
    device: Device,
    *,
    key: Array,
    tolerance: float = 0.02,
    repeats: int = 1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Chip:
    """Fit a `Chip` to a device, from light sent in and light measured.

    The matrix is measured at eight random settings to fit to, at two to check against, and at one
    of these again for the noise: `11 n` measurements. If the check fails, as it does when phase
    offsets lie anywhere on the circle, each MZI is surveyed, which takes `4 n (n - 1)` more.

    After that `program(mesh, target, chip)` sets any target with no measurement. The chip has the
    splitter errors, the offsets of `theta` and `phi` in `phase[:, 0]` and `phase[:, 2]`, and those
    of the screen in `output_phase`. Offsets that light cannot tell apart are merged. The setup's
    gain is left out, and so is unbalanced loss.

    Args:
        mesh: The layout.
        device: The hardware.
        key: Picks the settings.
        tolerance: The largest matrix error to accept on the check, after taking out the noise. The
            error found goes to the logger `"jaxmesh"`, at level `INFO`.
        repeats: As for `configure`, and so are `checkpoint` and `progress`.

    Raises:
        CalibrationError: If the check fails in the end.
    """
    checks.instance("mesh", mesh, Mesh)
    checks.positive("tolerance", tolerance)
    if not isinstance(device, Device):
        raise TypeError(f"device must have set_phases and measure, got {type(device).__name__}")
    keys = jax.random.split(checks.random_key(key), 3)
    count = _FITTED + _HELD_OUT
    levels = (
        np.asarray(jax.random.randint(key, (count, *shape), 0, _LEVELS, jnp.int32))
        for key, shape in zip(keys, shapes(mesh), strict=True)
    )
    settings = Phases._make(level * (TAU / _LEVELS) for level in levels)
    layout = with_screen(mesh, "output")

    with open_bench(mesh, device, "calibrate", repeats, checkpoint, progress) as bench:
        bench.expect((count + 1) * mesh.n)
        matrices = np.array([_matrix(bench, mesh, settings, i) for i in [*range(count), count - 1]])
        matrices = without_gain(matrices)
        noise = np.linalg.norm(matrices[-1] - matrices[-2]) / np.sqrt(2 * mesh.n)
        fitted, held_out = (
            jax.tree.map(lambda x, part=part: x[part], (settings, matrices))
            for part in (slice(_FITTED), slice(_FITTED, count))
        )

        def attempt(start: Model) -> tuple[float, Model]:
            model = on_host(fit)(layout, start, *fitted)
            excess = on_host(misfit)(layout, model, *held_out) - noise**2
            # The subtraction is noisy, and no fit beats the noise that it takes in with its data.
            return float(np.sqrt(np.maximum(excess, noise**2 / _FITTED))), model

        error, model = attempt(Model.ideal(mesh))
        if not error <= max(tolerance, noise):  # a survey cannot help with what the noise explains
            error, model = min(
                (error, model), attempt(survey(bench, mesh)), key=lambda pair: pair[0]
            )
        chip = jax.tree.map(jnp.asarray, on_host(Model.chip)(model))
        report = f"{error:.2g} on settings that it was not fitted to, under noise of {noise:.2g}"
        if not error <= tolerance:
            remedy = (
                "raise repeats"
                if error <= noise
                else "check the mesh, the port order and the units"
            )
            failure = CalibrationError(
                f"the fit failed: its error is {report}, and the tolerance is {tolerance:g}. "
                f"Either {remedy}, or raise tolerance"
            )
            failure.chip, failure.error = chip, error
            raise failure
    _log.info("calibrated in %d measurements: the fit's error is %s", bench.count, report)
    return chip


def _matrix(bench: Bench, mesh: Mesh, settings: Phases, index: int) -> np.ndarray:
    """The matrix at one of the settings, which are given for the output layout."""
    phases = jax.tree.map(lambda x: x[index], settings)
    bench.set_phases(on_host(move_screen)(with_screen(mesh, "output"), phases, mesh.screen))
    bench.subject = f"the matrix at calibration setting {index + 1}"
    return np.array([bench.measure(field) for field in np.eye(mesh.n)]).T
