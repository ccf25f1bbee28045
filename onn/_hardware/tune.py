"""`tune`, which checks a request, guards the device and hands both to a method."""

from typing import Any

import jax
import xarray as xr
from flax import nnx

from jaxmesh._bench.guard import guarded
from jaxmesh._support import checks
from jaxmesh._support.atomic import PathLike
from jaxmesh._support.notices import warn
from jaxmesh._support.placement import on_cpu
from jaxmesh._support.public import public

from .._data import Source, as_data
from .._network.model import ONN, Provenance
from .._network.task import Task
from .._training.score import in_own_terms
from .._training.train import Training
from . import twin
from .baselines import settings_for, train_on_device
from .bench import NetworkBench
from .device import NetworkDevice
from .run import Run
from .sealed import Sealed


@public("onn")
@on_cpu()
def tune(
    model: nnx.Module,
    device: NetworkDevice,
    data: Source,
    *,
    method: str = "twin",
    readings: int,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    perturbation: float | None = None,
) -> Training:
    """Make a sealed device answer as a trained network does, from the powers at its far end.

    The default method sends in training inputs, fits the errors of every mesh and the constants of
    the activations to what comes out, sets the phases on that twin, and repeats. It is told nothing
    of the device. If new readings show that a method explains or gains nothing, you get a warning,
    and the device is left at the model's own phases.

    Args:
        model: A trained `ONN`, or any NNX module whose light enters one `MeshLayer` and is read as
            powers. Any chips that it has are taken as a first guess. It is left as it is.
        device: A `NetworkDevice`. It is left set to the result.
        data: As for `train`. Only the training split is used, and `"twin"` takes its labels only
            for the history.
        method: `"twin"`, or a baseline that trains on the labels. `"physics-aware"` takes the
            outputs from the device and their derivative from the model. `"spsa"` takes both from
            the device, by moving all phases at once.
        readings: The most rows to measure in all. For `"twin"`, try 15 n. A baseline needs a
            hundred times as many, or more.
        seed: Fixes the inputs that are sent, and every other random choice.
        checkpoint: The file that keeps the readings until the run succeeds. If it exists the run
            resumes from it. The default is a temporary file, which the exception that ends a run
            names.
        progress: Show a progress bar.
        batch_size: The inputs in a step of a baseline. This and the next two have defaults that
            follow from the network and from `readings`.
        learning_rate: The rate at which its Adam starts.
        perturbation: How far `"spsa"` moves each phase to either side, in radians.

    Returns:
        The model with the device's phases, and from `"twin"` with the fitted chips and constants.
        Its history has the device's `accuracy` or `r2` on the inputs sent, against `readings`, and
        from `"twin"` the share of their variance that was `unexplained` before they were fitted.
        Among its attributes, `gain` is the factor from that model's powers to the readings,
        and `failed` says that the model came back unchanged, with that warning.

    Raises:
        jaxmesh.DeviceError: For a reading that is not finite, of the wrong shape, or dark.
    """
    checks.instance("model", model, nnx.Module)
    if not isinstance(device, NetworkDevice):
        raise TypeError(f"device must have set_phases and measure, got {type(device).__name__}")
    checks.one_of("method", method, ("twin", "physics-aware", "spsa"))
    readings, seed = (
        checks.integer("readings", readings, 20 if method == "twin" else 40),
        checks.seed(seed),
    )
    known = Task.of(model)
    data = as_data(data, "train", known.label, known.columns, known.held_out)
    task, split = in_own_terms(model, data, "train")
    network = Sealed.of(model, task, split.images[:: max(1, len(split.labels) // 8)][:8])
    settings = settings_for(
        method,
        network,
        readings,
        batch_size=batch_size,
        learning_rate=learning_rate,
        perturbation=perturbation,
    )

    widest = max(network.meshes, key=lambda mesh: mesh.n)
    with guarded(NetworkBench, widest, device, method, 1, checkpoint, progress, True) as bench:
        ports = range(network.used, min(network.route.modes[1], widest.n) + 1)
        bench.begin(
            network.knobs.phases, f"{method} {readings} {seed} {list(settings.values())}", ports
        )
        run = Run(network, split, bench, seed)
        if method == "twin":
            outcome = twin.tune_by_twin(run, readings)
        else:
            outcome = train_on_device(run, readings, settings)
        bench.set_phases(jax.device_get(outcome.network.knobs.phases))

    for warning in filter(None, [*run.faults(), outcome.warning]):
        warn(warning)
    tuned: Any = outcome.network.module()
    if isinstance(tuned, ONN) and not outcome.failed:
        record = {"method": method, "readings": bench.count, "seed": seed, "gain": outcome.gain}
        tuned.provenance = Provenance(tuned.provenance, tuned=record)
    columns = {name: ("readings", [entry[name] for entry in run.log]) for name in run.log[0]}
    return Training(
        tuned,
        xr.Dataset(columns, attrs={"gain": outcome.gain, "failed": outcome.failed} | settings),
    )
