"""The time of a draw in a whole `sweep`, and the wait for the compiler, in float64.

    python benchmarks/sweeps.py [draws] [errors] [compiling] [--other PYTHON]

`--other` is an interpreter that has another version of jaxmesh. The two then take turns. Every
timing is made in a process of its own, with an empty cache, and the median is shown.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import timing

import jaxmesh as jm

PARTS = ("draws", "errors", "compiling")
SIZES = [("tracked", n) for n in (8, 16, 32, 64)] + [("nulling", 16), ("nulling", 64)]
ERRORS = [("dac_bits", 12), ("heater_spread", 0.01), ("crosstalk", 0.001)]


def draw(method, n, errors):
    """Microseconds, in a compiled sweep that takes about two seconds."""

    def seconds(draws):
        options = {"methods": method, "draws": draws, "progress": False}
        return timing.seconds(lambda: jm.sweep(n, splitter=0.02, **options, **errors).error.values)

    draws = timing.CORES
    while True:
        seconds(draws)
        if (taken := seconds(draws)) > 1:
            return 1e6 * min(taken, seconds(draws)) / draws
        draws *= max(2, int(2 / taken))


def outcome(method, n):
    """A function of every phase and of the error, and the target and the chip that it takes."""
    mesh, keys = jm.clements(n), jax.random.split(jax.random.key(0))
    find = jm.program if method == "program" else lambda *given: jm.configure(*given, method)
    jm.methods.Tracked()  # importing is not compiling

    def function(target, chip):
        result = find(mesh, target, chip)
        return result.error**2 + sum(jnp.sin(x).sum() for x in result.phases)

    return function, (jm.haar_unitary(keys[0], n), jm.ErrorModel(0.05).sample(keys[1], mesh))


def first_gradient(method):
    function, arguments = outcome(method, 8)
    return timing.seconds(lambda: jax.jit(jax.grad(function, (0, 1)))(*arguments))


def forward_runs():
    function, arguments = outcome("tracked", 64)
    both = jax.jit(jax.grad(function, (0, 1))), jax.jit(function)
    gradient, value = timing.in_turns([lambda f=f: f(*arguments) for f in both], 1)
    return gradient / value


def compare():
    command = [
        sys.executable,
        "-c",
        "from jaxmesh._cli import main; main()",
        "compare",
        "--n",
        "16",
    ]
    return timing.seconds(lambda: subprocess.run(command, capture_output=True, check=True).stdout)


def apart(python, job):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"XDG_CACHE_HOME": folder}
        command = [python, Path(__file__).resolve(), "--job", json.dumps(job)]
        return float(subprocess.check_output(command, cwd=folder, env=environment))


def rows(part):
    if part == "draws":
        return {f"`{m}`, n = {n} (µs)": ("draw", m, n, {}) for m, n in SIZES}
    if part == "errors":
        return {
            f"`tracked`, n = 64, `{k}={v}` (µs)": ("draw", "tracked", 64, {k: v}) for k, v in ERRORS
        }
    first = ("tracked", "nulling", "program")
    return {f"first gradient, `{m}`, n = 8 (s)": ("first_gradient", m) for m in first} | {
        "gradient, `tracked`, n = 64 (forward runs)": ("forward_runs",),
        "`jaxmesh compare --n 16` (s)": ("compare",),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--other", help="an interpreter that has another version")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--job", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        name, *arguments = json.loads(options.job)
        print(globals()[name](*arguments))
        return
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")

    timing.header()
    timing.table("work", "jaxmesh", *["other", "ratio"] * bool(options.other))
    pythons = [sys.executable] + [options.other] * bool(options.other)
    for part in options.parts or PARTS:
        for title, job in rows(part).items():
            turns = [[apart(python, job) for python in pythons] for _ in range(options.turns)]
            ours, *theirs = map(statistics.median, zip(*turns, strict=True))
            timing.row(title, ours, *theirs, *(x / ours for x in theirs))


if __name__ == "__main__":
    main()
