"""Time `decompose` beside the `interferometer` and `phaseshift` packages.

pip install interferometer phaseshift
python benchmarks/decompose.py
"""

import statistics

import interferometer
import jax
import numpy as np
import phaseshift
import timing

import jaxmesh as jm


def milliseconds(function, target):
    jax.block_until_ready(function(target))
    return 1e3 * statistics.median(timing.repeated(lambda: function(target), 1))


timing.header()
timing.table("n", "jaxmesh (ms)", "interferometer (ms)", "ratio", "phaseshift (ms)", "ratio")
for n in (16, 64):
    target = np.array(jm.haar_unitary(jax.random.key(0), n))
    ours = milliseconds(lambda u: jm.decompose(jm.clements(len(u)), u), target)
    first = milliseconds(interferometer.square_decomposition, target)
    second = milliseconds(phaseshift.clements_decomposition, target)
    timing.row(n, ours, first, first / ours, second, second / ours)
