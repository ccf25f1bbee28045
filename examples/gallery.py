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

_, axes = plt.subplot_mosaic("abc;ddd", figsize=(10.8, 6.2), layout="constrained")
jm.plot.mesh(mesh, phases, color="theta", ax=axes["a"]).set_title("Settings")
jm.plot.mesh(mesh, chip=chip, color="error", ax=axes["b"]).set_title("Splitter errors")
focused = target[3].conj()  # the input that the target sends wholly to output 3
jm.plot.light(mesh, phases, focused, chip, ax=axes["c"]).set_title("Light sent to output 3")
jm.plot.matrices(target, jm.transfer_matrix(mesh, phases, chip), ax=axes["d"])
axes["d"].set_title("The matrix after self-configuration")
common.save(options, "gallery")
