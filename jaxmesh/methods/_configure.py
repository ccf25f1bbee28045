"""`configure`, which checks a request and hands it to a method."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._bench.device import Device, check_device
from .._bench.guard import Bench, guarded
from .._model.chip import Chip, check_chip
from .._model.mesh import Mesh
from .._model.phases import cast
from .._model.process import ErrorModel
from .._model.result import Result
from .._model.targets import check_target
from .._optics.disguise import warn_of_bare_ports
from .._support import checks
from .._support.atomic import PathLike
from .._support.numerics import complex_dtype, real_dtype, wrap
from .._support.placement import beside_its_inputs, on_cpu
from .._support.public import public
from ._advice import warn_of_failure
from ._base import Method, as_result, simulate, with_residual
from ._registry import resolve


@public("jaxmesh")
@beside_its_inputs()
def configure(
    mesh: Mesh,
    target: ArrayLike,
    chip: Chip | Device,
    method: str | Method = "nulling",
    *,
    key: Array | None = None,
    repeats: int = 1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Find the phases with which an imperfect chip realises a unitary.

    The default method learns what it needs by measuring. If the errors are known, use `program`.
    A result that has `failed` comes with a warning, except under `jit`, `vmap` or `grad`.

    >>> mesh = jm.clements(64)
    >>> target = jm.haar_unitary(jax.random.key(0), 64)
    >>> chip = jm.ErrorModel(splitter=0.02).sample(jax.random.key(1), mesh)
    >>> [f"{jm.configure(mesh, target, chip, m).error:.2f}" for m in ("uncorrected", "nulling")]
    ['0.22', '0.02']

    Args:
        mesh: The layout.
        target: An `(n, n)` matrix within 1e-3 of a unitary.
        chip: A `Chip` to simulate, which makes this a pure function for `jit`, `vmap` and `grad`.
            Or a `Device` to drive, which is left set to the result.
        method: A name, or an object from `jaxmesh.methods` that holds options.
        key: Needed for a noisy chip or a random method.
        repeats: On a `Device`, average this many readings for each measurement.
        checkpoint: On a `Device`, the file that keeps the readings until the run succeeds. If it
            exists the run resumes from it. The default is a temporary file, which the exception
            that ends a run names.
        progress: On a `Device`, show a progress bar.
    """
    target = check_target(mesh, target)
    key = None if key is None else checks.random_key(key)
    warn_of_bare_ports(mesh)
    if isinstance(chip, Chip | ErrorModel | None):
        if repeats != 1 or checkpoint is not None:
            raise ValueError(
                "repeats and checkpoint apply to a Device, got a Chip: to simulate r repeats, "
                "divide detector_noise by sqrt(r)"
            )
        method, chip = resolve(method, mesh), check_chip(mesh, chip)
        result = with_residual(simulate(method, mesh, target, chip, key), chip)
        warn_of_failure(method, result, chip)
        return result
    check_device(chip, "chip must be a Chip, or a Device with set_phases and measure")
    if checks.is_traced(target):
        raise TypeError("a Device cannot be driven under jit, vmap or grad: pass a Chip")

    method = resolve(method, mesh, on_device=True)
    single = target.dtype in (jnp.float32, jnp.complex64)
    with (
        on_cpu(),
        guarded(Bench, mesh, chip, method.name, repeats, checkpoint, progress, single) as bench,
    ):
        result = as_result(method, mesh, method.run(mesh, jax.device_get(target), bench, key))
        bench.set_phases(result.phases)
    warn_of_failure(method, result, None)
    real = real_dtype(complex_dtype(target))
    return dataclasses.replace(
        result,
        phases=jax.tree.map(wrap, cast(result.phases, real)),
        measurements=bench.count,
        error=None if result.error is None else jnp.asarray(result.error, real),
    )
