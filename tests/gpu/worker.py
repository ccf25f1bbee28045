"""The processes of `check.py`. Each computes in one way, which its environment sets.

JAX reads that environment as it is imported, so only the functions import it.
"""

import os
import warnings

# The CPU and its kernels, which the GPU must agree with; the GPU on JAX alone; the CUDA kernels.
PATHS = {
    "cpu": {"JAX_PLATFORMS": "cpu", "JAXMESH_KERNELS": "auto"},
    "jax": {"JAX_PLATFORMS": "cuda,cpu", "JAXMESH_KERNELS": "auto"},
    "cuda": {"JAX_PLATFORMS": "cuda,cpu", "JAXMESH_KERNELS": "cuda"},
}
REHEARSED = {
    "cpu": PATHS["cpu"],
    "jax": {"JAX_PLATFORMS": "cpu", "JAXMESH_KERNELS": "off"},
    "cuda": {"JAX_PLATFORMS": "cpu", "JAXMESH_KERNELS": "threads"},
}


def start(environment):
    os.environ.update(environment)
    warnings.simplefilter("ignore")  # the library has advice on several of the cases


def describe():
    import jax

    from jaxmesh._support.numerics import arithmetic

    device = jax.devices()[0]
    return device.device_kind, " ".join(device.client.platform_version.split()), arithmetic()


def compute(name, n, precision):
    """On the default device even where the library would choose the CPU."""
    import cases
    import jax
    import numpy as np

    with jax.enable_x64(precision == "float64"), jax.default_device(jax.devices()[0]):
        return [np.asarray(x) for x in cases.CASES[name].compute(n)]


def microseconds(name, n, size, budget):
    """For each unit of a job. With no `budget` it is only compiled, into JAX's cache."""
    import jax
    import timings

    job = timings.JOBS[name]
    with jax.enable_x64(job.precision == "float64"):
        call = job.prepare(n, size)
        return budget and 1e6 * timings.median_seconds(call, budget) / size
