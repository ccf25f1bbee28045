"""Pictures of one chip: its settings, its errors, light inside it, and what it realises."""

import common
import jax
import matplotlib.pyplot as plt

import jaxmesh as jm

options = common.start(__doc__)
n = 8 if options.quick else 12

mesh, target = jm.clements(n), jm.haar_unitary(jax.random.key(0), n)
chip = jm.ErrorModel(splitter=0.08).sample(jax.random.key(1), mesh)
phases = jm.configure(mesh, target, chip).phases

_, axes = plt.subplot_mosaic("abc;ddd", figsize=(12, 6.4), layout="constrained")
jm.plot.mesh(mesh, phases, color="theta", ax=axes["a"]).set_title("settings")
jm.plot.mesh(mesh, chip=chip, color="error", ax=axes["b"]).set_title("splitter errors")
jm.plot.light(mesh, phases, target[3].conj(), chip, ax=axes["c"]).set_title("row 3, conjugated")
jm.plot.matrices(target, jm.transfer_matrix(mesh, phases, chip), ax=axes["d"])
common.save(options, "gallery")
