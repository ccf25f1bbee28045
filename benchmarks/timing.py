"""What the benchmarks share. Importing it gives JAX float64, and one device for each core."""

import os
import platform
import time

import jax

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", CORES)


def seconds(call):
    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def repeated(call, budget, least=3):
    """The time of each call: at least `least` of them, and enough to fill `budget` seconds."""
    times = []
    while len(times) < least or sum(times) < budget:
        times.append(seconds(call))
    return times


def header():
    device = jax.devices()[0].device_kind
    print(f"JAX {jax.__version__}, Python {platform.python_version()}, {CORES} cores, {device}\n")


def table(*titles):
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    texts = [f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in cells]
    print(f"| {' | '.join(texts)} |", flush=True)
