"""Error against wavelength for the three cells, with and without configuring again."""

import common
import jax
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
cells = ["3mzi"] if options.quick else ["mzi", "3mzi", "mzi+x"]
n, draws = (4, 2) if options.quick else (64, 300)
steps = np.array([-1, -0.75, -0.5, -0.25, -0.125, -0.05, 0, 0.05, 0.125, 0.25, 0.5, 0.75, 1])


def trial(key, again, method, cell, detuning, errors):
    mesh, (first, second) = jm.clements(n, cell=cell), jax.random.split(key)
    target, chip = jm.haar_unitary(first, n), errors.sample(second, mesh)
    if again:
        return jm.configure(mesh, target, chip.detuned(mesh, detuning, rescaled=True), method)
    phases = jm.configure(mesh, target, chip, method).phases
    matrix = jm.transfer_matrix(mesh, phases, chip.detuned(mesh, detuning))
    return {"error": jm.matrix_error(matrix, target, up_to="port_phases")}


cases = [(False, 4, "Configured once, at 1550 nm"), (True, 40, "Configured at each wavelength")]
for (again, nanometres, title), ax in zip(cases, common.panels(2), strict=True):
    detunings = steps * nanometres / 1550
    settings = {"methods": "tracked", "cell": cells, "splitter": 0.01, "draws": draws}
    data = jm.study(trial, again, detuning=detunings, **settings)
    rms = (data.error.squeeze("method", drop=True) ** 2).mean("draw") ** 0.5
    print(title, rms.assign_coords(detuning=1550 * (1 + detunings)).to_pandas().T, sep="\n")
    jm.plot.errors(data, "detuning", ax=ax)
    ticks = np.linspace(-nanometres, nanometres, 5, dtype=int)
    ax.set_xticks(ticks / 1550, 1550 + ticks)
    ax.set(title=title, xlabel="wavelength (nm)", ylim=(5e-5, 1))
common.shared_legend()
common.save(options, "wavelength")
