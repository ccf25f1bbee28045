"""Learn a simulated chip that is drawn like Quandela's Belenos, and program its lit columns.

It has 24 modes of symmetric cells, 574 heaters and 12 inputs that can be lit. Its other traits are
those of `twin.py`. The second chip has the couplers that a compiler for Belenos assumes.
"""

import resource
import sys
import time
from pathlib import Path

import common
import jax
import numpy as np

import jaxmesh as jm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from lab import BELENOS_INPUTS, LabChip, fidelity, port_error

options = common.start(__doc__)
n, lit = (4, [0, 2]) if options.quick else (24, BELENOS_INPUTS)
mesh = jm.clements(n, cell="symmetric")

print("Simulated chips:\ncouplers (%)  readings  seconds  peak GB  fidelity   error")
for seed, couplers in enumerate([(0.568, 0.006), (0.552, 0.038)]):
    chip, start = LabChip(mesh, seed, reflectivity=couplers, lit=lit), time.perf_counter()
    twin = jm.Twin.learn(mesh, chip, limit=15, ports=lit, key=jax.random.key(seed), progress=False)
    seconds = time.perf_counter() - start
    keys = jax.random.split(jax.random.key(9), 5)
    targets = [np.array(jm.haar_unitary(key, n))[:, lit] for key in keys]
    pairs = [(chip.matrix(twin.program(target))[:, lit], target) for target in targets]
    error = np.sqrt(np.mean([port_error(*pair) ** 2 for pair in pairs]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    row = f"{100 * couplers[0]:4.1f} +- {100 * couplers[1]:3.1f} {chip.readings:10} {seconds:8.0f}"
    print(
        f"{row} {peak:8.1f} {np.mean([fidelity(*x) for x in pairs]):9.4%} {error:7.4f}", flush=True
    )
