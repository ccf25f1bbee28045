"""Check that the optimisers are strong baselines, at n = 64 and a splitter error of 0.02.

L-BFGS is set beside SciPy's L-BFGS-B at equal evaluations, and the options of both methods are
varied around their defaults at an equal number of measurements.
"""

import jax
import numpy as np
import optax
import scipy.optimize
import timing
from jax.flatten_util import ravel_pytree

import jaxmesh as jm

N, STEPS = 64, 500
mesh, keys = jm.clements(N), jax.random.split(jax.random.key(0), 3)
target, chip = jm.haar_unitary(keys[0], N), jm.ErrorModel(splitter=0.02).sample(keys[1], mesh)
ideal = jm.decompose(mesh, target)
unravel = ravel_pytree(ideal)[1]


@jax.jit
@jax.value_and_grad
def objective(point):
    return jm.matrix_error(jm.transfer_matrix(mesh, unravel(point), chip), target) ** 2


timing.header()
timing.table("start", "evaluations", "jaxmesh", "SciPy")
for name, start in {
    "ideal": ideal,
    "haar": jm.decompose(mesh, jm.haar_unitary(keys[2], N)),
}.items():
    ours = jm.configure(mesh, target, chip, jm.methods.LBFGS(STEPS, start))
    budget = {"maxfun": int(ours.measurements) // (3 * N), "ftol": 0, "gtol": 0}
    point = np.array(ravel_pytree(start)[0])
    theirs = scipy.optimize.minimize(objective, point, jac=True, method="L-BFGS-B", options=budget)
    timing.row(name, budget["maxfun"], float(ours.error), float(np.sqrt(theirs.fun)))

print()
timing.table("method", "measurements", "error")
adam = optax.adam(optax.warmup_cosine_decay_schedule(0, 0.02, 100, 4 * STEPS))
trials = {f"lbfgs, memory {m}": jm.methods.LBFGS(STEPS, "ideal", memory=m) for m in (5, 20, 50)}
trials["sgd, Adam"] = jm.methods.SGD(4 * STEPS, "ideal", optimizer=adam)
for options in (
    {},
    {"learning_rate": 0.05},
    {"learning_rate": 0.3},
    {"momentum": 0.9},
    {"batch_size": 4},
    {"batch_size": 64},
):
    steps = STEPS * N // options.get("batch_size", jm.methods.SGD.batch_size)
    trials[f"sgd, {options or 'defaults'}"] = jm.methods.SGD(steps, "ideal", **options)
for label, method in trials.items():
    result = jm.configure(mesh, target, chip, method, key=keys[2])
    timing.row(label, int(result.measurements), float(result.error))
