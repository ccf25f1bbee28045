"""Error against wavelength for the three cells, with and without configuring again."""

import common
import jax
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
cells = ["3mzi"] if options.quick else ["mzi", "3mzi", "mzi+x"]
n, draws = (4, 2) if options.quick else (64, 300)
nanometres = np.array([-40, -30, -20, -10, -5, -2, 0, 2, 5, 10, 20, 30, 40])


def trial(key, method, cell, detuning, errors):
    mesh, (first, second) = jm.clements(n, cell=cell), jax.random.split(key)
    target, chip = jm.haar_unitary(first, n), errors.sample(second, mesh)
    phases = jm.configure(mesh, target, chip, method).phases
    held = jm.transfer_matrix(mesh, phases, chip.detuned(mesh, detuning))
    again = jm.configure(mesh, target, chip.detuned(mesh, detuning, rescaled=True), method)
    return {"held": jm.matrix_error(held, target), "again": again.error}


data = jm.study(
    trial, methods="tracked", cell=cells, detuning=nanometres / 1550, splitter=0.01, draws=draws
)
titles = {"held": "Configured once, at 1550 nm", "again": "Configured again at each wavelength"}
for (name, title), ax in zip(titles.items(), common.panels(2), strict=True):
    rms = (data[name].squeeze("method", drop=True) ** 2).mean("draw") ** 0.5
    print(title, rms.assign_coords(detuning=1550 + nanometres).to_pandas().T, sep="\n")
    jm.plot.errors(data.rename({name: "error"}), "detuning", ax=ax)
    ticks = np.arange(-40, 41, 20)
    ax.set_xticks(ticks / 1550, 1550 + ticks)
    ax.set(title=title, xlabel="wavelength (nm)", ylim=(5e-5, 3))
common.shared_legend()
common.save(options, "wavelength")
