"""Time one call of `decompose`, from a NumPy array and with its checks, beside `ffsim`.

pip install ffsim
python benchmarks/decompose.py
"""

import functools

import ffsim
import jax
import numpy as np
import timing

import jaxmesh as jm


def peer(target):
    ffsim.linalg.givens_decomposition(target)  # not returned: JAX would search its list for arrays


timing.header()
timing.table("n", "jaxmesh (ms)", "ffsim (ms)", "ratio")
for n in (16, 32, 64, 256):
    target = np.array(jm.haar_unitary(jax.random.key(0), n))
    functions = functools.partial(jm.decompose, jm.clements(n)), peer
    ours, theirs = timing.in_turns([functools.partial(f, target) for f in functions], 1.5)
    timing.row(n, ours, theirs, theirs / ours)
