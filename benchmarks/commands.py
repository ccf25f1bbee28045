"""Time `jaxmesh sweep` and an epoch of `onn train`, with the kernels and without.

    python benchmarks/commands.py [--data mnist] [--other PYTHON]

The two take turns. A sweep is timed as a whole process, once its program is in the cache of
compiled ones. An epoch is timed from one checkpoint to the next, so it includes the validation and
leaves out the start. With `--other`, the rival is the version that this interpreter has.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import timing


def start(python, package, arguments, folder):
    """Run in an empty folder, so that no checkout is imported in place of the installed version."""
    command = [*python, "-c", f"from {package}._cli import main; main()", *map(str, arguments)]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "compiled"))}
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    return subprocess.Popen(command, cwd=folder, env=environment, **quiet)


def sweep(python, n, draws, folder):
    arguments = ["sweep", "--n", n, "--methods", "tracked", "--draws", draws, "--json"]
    begun = time.perf_counter()
    if start(python, "jaxmesh", arguments, folder).wait():
        sys.exit(f"the sweep failed in {python}")
    return time.perf_counter() - begun


def epochs(python, n, count, data, folder):
    checkpoint, written = Path(folder, "model.npz.checkpoint"), set()
    arguments = ["train", "--n", n, "--data", data, "--out", "model.npz"]
    with start(python, "onn", arguments, folder) as process:
        while len(written) <= count:
            if process.poll() is not None:
                sys.exit(f"the training failed in {python}")
            if checkpoint.exists():
                written.add(checkpoint.stat().st_mtime)
            time.sleep(0.02)
        process.kill()
    checkpoint.unlink()
    return list(np.diff(sorted(written)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--other", help="an interpreter with another version")
    parser.add_argument("--data", default="mnist", help="mnist, sample or an absolute path")
    parser.add_argument("--turns", type=int, default=2)
    options = parser.parse_args()
    rival = ["env", "JAXMESH_KERNELS=off", sys.executable]
    pythons = [sys.executable], [Path(options.other).absolute()] if options.other else rival

    def compare(work, n, measure):
        times = [], []
        for _ in range(options.turns):
            for python, own in zip(pythons, times, strict=True):
                own += measure(python)
        ours, theirs = map(statistics.median, times)
        timing.row(work, n, ours, theirs, theirs / ours)

    timing.header()
    timing.table(
        "work", "n", "this (s)", "the other (s)" if options.other else "JAX alone (s)", "ratio"
    )
    with tempfile.TemporaryDirectory() as folder:
        for n, draws in ((64, 10000), (256, 200)):
            for python in pythons:
                sweep(python, n, draws, folder)
            compare(f"sweep, {draws} draws", n, lambda p, n=n, d=draws: [sweep(p, n, d, folder)])
        for n, count in ((64, 3), (256, 1)):
            compare("epoch", n, lambda p, n=n, c=count: epochs(p, n, c, options.data, folder))


if __name__ == "__main__":
    main()
