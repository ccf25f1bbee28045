"""Appendix B: every splitter off by the same angle, on a 128 x 128 Clements mesh."""

import common
import jax
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
n, draws = (8, 4) if options.quick else (128, 40)

biases = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05]
data = jm.sweep(n, bias=biases, draws=draws)
common.print_ratios(data.sel(bias=[0.002, 0.02, 0.05]))
mesh = jm.clements(n)


def with_random_signs(key, bias):
    """The uncorrected law needs each theta to have either sign. `decompose` gives them all one."""
    target_key, sign_key = jax.random.split(key)
    phases = jm.decompose(mesh, jm.haar_unitary(target_key, n))
    phases = phases._replace(theta=phases.theta * jax.random.rademacher(sign_key, (mesh.size,)))
    actual = jm.transfer_matrix(mesh, phases, jm.Chip(alpha=bias, beta=bias))
    return jm.matrix_error(actual, jm.transfer_matrix(mesh, phases))


keys = jax.random.split(jax.random.key(0), draws)
errors = np.array([[with_random_signs(key, bias) for key in keys] for bias in biases])
ratio = errors[1] / jm.theory.uncorrected_error(n, bias=biases[1])
spread = 1.96 * ratio.std() / np.sqrt(draws)
print(f"random signs, bias {biases[1]}: rms/law {ratio.mean():.3f} +- {spread:.3f}")
ax = common.panels(1)
crosses = jm.plot.style("uncorrected") | {"marker": "x", "markersize": 7, "linestyle": "none"}
rms = np.sqrt(np.mean(errors**2, axis=1))
ax.plot(biases, rms, **crosses, label="uncorrected, with\n" r"random signs of $\theta$")
jm.plot.errors(data, ax=ax).set_title(f"Clements, $n$ = {n}")
common.save(options, "correlated")
