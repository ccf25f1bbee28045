"""How cost grows with the work, and what float32 costs in accuracy.

python benchmarks/scaling.py [--n 64 128 256 512 1024]
"""

import argparse
import resource
import statistics
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import timing

import jaxmesh as jm

PROCESS, KEY = jm.ErrorModel(splitter=0.02), jax.random.key(0)


def one_draw(n):
    mesh, target = jm.clements(n), jm.haar_unitary(KEY, n)
    chip, cells = PROCESS.sample(KEY, mesh), []
    for method in ("tracked", "nulling"):
        function = jax.jit(lambda u, c, method=method: jm.configure(mesh, u, c, method))
        cells.append(timing.seconds(lambda f=function: f.lower(target, chip).compile()))
        cells.append(
            1e3
            * statistics.median(
                timing.repeated(lambda f=function: f(target, chip), 0.5, 1 + 2 * (n < 512))
            )
        )
    return cells


def float32_error(n):
    """The error, judged in float64, of phases that were found in float32 for an ideal chip."""
    mesh, target = jm.clements(n), jm.haar_unitary(KEY, n)
    phases = jm.configure(mesh, target.astype(jnp.complex64), jm.Chip(), "tracked").phases
    exact = jm.transfer_matrix(mesh, jax.tree.map(jnp.float64, phases))
    pairs = (exact, target), (jm.transfer_matrix(mesh, phases), exact)
    return [f"{jm.matrix_error(*pair):.1e}" for pair in pairs]


def job(name, size):
    """Run in a process of its own, so that the peak memory is that of this job alone."""
    if name == "gradient":
        mesh, target = jm.clements(size), jm.haar_unitary(KEY, size)
        phases, chip = jm.decompose(mesh, target), PROCESS.sample(KEY, mesh)
        slope = jax.jit(
            jax.grad(lambda p, c, u: jm.matrix_error(jm.transfer_matrix(mesh, p, c), u))
        )
        seconds = timing.repeated(lambda: slope(phases, chip, target), 0)[-1]
    else:
        settings = {"splitter": 0.02, "methods": "tracked", "draws": size, "progress": False}
        seconds = timing.repeated(lambda: jm.sweep(64, **settings), 0, 2)[-1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    timing.row(name, size, seconds, peak)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, nargs="+", default=[64, 128, 256, 512, 1024])
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job(options.job[0], int(options.job[1]))
        return

    timing.header()
    timing.table("job", "n or draws", "seconds", "peak memory (MiB)")
    for arguments in (("gradient", "512"), ("sweep", "1000"), ("sweep", "10000")):
        subprocess.run([sys.executable, __file__, "--job", *arguments], check=True)
    helping = [Path(sys.executable).with_name("jaxmesh"), "--help"]
    times = timing.repeated(lambda: subprocess.run(helping, capture_output=True).returncode, 0.5)
    print(f"\n--help takes {statistics.median(times):.2f} s\n")
    timing.table(
        "n",
        "tracked: compile (s)",
        "run (ms)",
        "nulling: compile (s)",
        "run (ms)",
        "float32: phases",
        "float32: matrix",
    )
    for n in options.n:
        timing.row(n, *one_draw(n), *float32_error(n))


if __name__ == "__main__":
    main()
