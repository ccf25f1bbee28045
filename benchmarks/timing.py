"""What the benchmarks share. Importing it gives JAX float64, and one CPU device for each core."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import jax
import joblib

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # child processes share a GPU
CORES = joblib.cpu_count()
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


def in_turns(calls, budget, turns=3, rest=0.2):
    """The median milliseconds of each call. They take turns, so that they meet the same noise."""
    times = [[] for _ in calls]
    for _ in range(turns):
        for call, own in zip(calls, times, strict=True):
            seconds(call)
            own += repeated(call, budget / turns, least=1)
            time.sleep(rest)  # a library's threads may spin for a while
    return [1e3 * statistics.median(own) for own in times]


def processor():
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return named[1] if named else platform.processor()


def header():
    version = [sys.executable, "-c", "from jaxmesh._cli import main; main()", "--version"]
    _, on_cpu, on_gpu = subprocess.run(version, capture_output=True, text=True).stdout.splitlines()
    runs_on = on_cpu if jax.default_backend() == "cpu" else on_gpu
    device = "" if jax.default_backend() == "cpu" else f", {jax.devices()[0].device_kind}"
    print(f"JAX {jax.__version__}, Python {platform.python_version()}, {runs_on}")
    print(f"{CORES} cores of {processor()}{device}\n")


def table(*titles):
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    texts = [f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in cells]
    print(f"| {' | '.join(texts)} |", flush=True)
