"""Times the authors' package, QPG-MIT/meshes. `speed.py` runs this in that package's interpreter.

It reads one request a line, `work n seconds`, and answers with the seconds that each repeat took.
"""

import contextlib
import json
import sys
import time
import warnings

import meshes
import numpy as np


def prepare(work, n):
    target = meshes.haar_mat(n)
    errors = 0.02 * np.random.default_rng(0).normal(size=(n * (n - 1) // 2, 2))
    if work in ("nulling", "tracked"):
        method = {"nulling": "diag", "tracked": "diag*"}[work]
        return lambda: meshes.SymClementsNetwork(M=target, p_splitter=errors, method=method)
    network = meshes.ClementsNetwork(M=target)
    network.p_splitter = errors
    return network.matrix if work == "transfer_matrix" else lambda: network.grad_L2(target)


def main():
    if not meshes.mesh.HAS_C_CODE:
        sys.exit("the peer has no compiled back end, so the comparison would flatter jaxmesh")
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        work, n, budget = line.split()
        seconds = []
        with contextlib.redirect_stdout(None):
            call = prepare(work, int(n))
            call()
            while len(seconds) < 3 or sum(seconds) < float(budget):
                start = time.perf_counter()
                call()
                seconds.append(time.perf_counter() - start)
        print(json.dumps(seconds), flush=True)


if __name__ == "__main__":
    main()
