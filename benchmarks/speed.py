"""Time the four main jobs in float64, and the authors' package beside them if it is given.

    python benchmarks/speed.py [--peer PYTHON] [--n 16 64 128 256]

`--peer` is an interpreter that can import QPG-MIT/meshes, with its compiled back end. The two
libraries take turns, and each time is the median of all its repeats.
"""

import argparse
import json
import statistics
import subprocess
import time
from pathlib import Path

import jax
import numpy as np
import timing
from jax.sharding import NamedSharding, PartitionSpec

import jaxmesh as jm

WORK = ("tracked", "nulling", "transfer_matrix", "gradient")
PROCESS = jm.ErrorModel(splitter=0.02)


def problem(key, mesh):
    target_key, chip_key = jax.random.split(key)
    return jm.haar_unitary(target_key, mesh.n), PROCESS.sample(chip_key, mesh)


def batch(method, mesh):
    """`configure` on a batch of targets and chips, shared between the devices."""
    # A CPU takes as many draws together as in a sweep, and a GPU needs them all at once.
    each, together = (2**19, 2**18) if jax.default_backend() == "cpu" else (2**22, 2**22)
    draws, together = jax.device_count() * max(1, each // mesh.n**2), together // mesh.n**2
    devices, split = jax.sharding.Mesh(np.array(jax.devices()), ("draw",)), PartitionSpec("draw")
    inputs = jax.vmap(lambda key: problem(key, mesh))(jax.random.split(jax.random.key(0), draws))
    inputs = jax.device_put(inputs, NamedSharding(devices, split))

    def share(inputs):
        def one(pair):
            return jm.configure(mesh, *pair, method).phases

        return jax.lax.map(one, inputs, batch_size=together if together > 1 else None)

    spread = jax.shard_map(share, mesh=devices, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(spread), (inputs,), draws


def single(work, mesh):
    target, chip = problem(jax.random.key(0), mesh)
    phases = jm.decompose(mesh, target)

    def matrix(phases, chip):
        return jm.transfer_matrix(mesh, phases, chip)

    def squared_error(phases, chip, target):
        return jm.matrix_error(matrix(phases, chip), target) ** 2

    if work == "gradient":
        return jax.jit(jax.value_and_grad(squared_error)), (phases, chip, target), 1
    return jax.jit(matrix), (phases, chip), 1


def measure(work, n, peer, budget):
    prepare = batch if work in ("tracked", "nulling") else single
    function, arguments, draws = prepare(work, jm.clements(n))
    start = time.perf_counter()
    function.lower(*arguments).compile()
    compile_time = time.perf_counter() - start
    timing.seconds(lambda: function(*arguments))

    ours, theirs = [], []
    for _ in range(3):
        ours += timing.repeated(lambda: function(*arguments), budget / 3)
        if peer:
            print(work, n, budget / 3, file=peer.stdin, flush=True)
            theirs += json.loads(peer.stdout.readline())
            time.sleep(0.2)  # its OpenMP threads spin for a while
    ours = 1e3 * statistics.median(ours) / draws
    if not peer:
        return compile_time, ours, "", ""
    theirs = 1e3 * statistics.median(theirs)
    return compile_time, ours, theirs, theirs / ours


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peer", help="an interpreter that has QPG-MIT/meshes")
    parser.add_argument("--n", type=int, nargs="+", default=[16, 64, 128, 256])
    parser.add_argument("--work", nargs="+", choices=WORK, default=WORK)
    parser.add_argument("--seconds", type=float, default=1.5, help="spent on each timing")
    options = parser.parse_args()
    peer = options.peer and subprocess.Popen(
        [options.peer, str(Path(__file__).with_name("peer.py"))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    timing.header()
    timing.table("work", "n", "compile (s)", "jaxmesh (ms)", "meshes (ms)", "ratio")
    for work in options.work:
        for n in options.n:
            timing.row(work, n, *measure(work, n, peer, options.seconds))
    if peer:
        peer.communicate()


if __name__ == "__main__":
    main()
