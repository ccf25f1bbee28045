"""The time of `Twin.learn` on a simulated chip, with the CPU kernels and on JAX alone.

    python benchmarks/fitting.py

Each setting gets a process of its own. The first fit includes compiling, and the second does not.
"""

import os
import subprocess
import sys

import jax
import timing

import jaxmesh as jm

N = 12


def learn():
    mesh, keys = jm.clements(N), jax.random.split(jax.random.key(0), 3)
    process = jm.ErrorModel(reflectivity=0.568, phase=3.0, heater_spread=0.03, crosstalk=0.01)
    chip = process.sample(keys[0], mesh)
    device = jm.SimulatedPowerDevice(mesh, chip, limit=15, noise=0.01, key=keys[1])
    jm.Twin.learn(mesh, device, limit=15, key=keys[2], progress=False)


def with_kernels(setting):
    environment = os.environ | {"JAXMESH_KERNELS": setting}
    said = subprocess.check_output([sys.executable, __file__, "--once"], env=environment)
    return map(float, said.split())


if "--once" in sys.argv:
    print(timing.seconds(learn), timing.seconds(learn))
else:
    timing.header()
    timing.table(f"Twin.learn, n = {N}", "Kernels (s)", "JAX alone (s)", "Ratio")
    for name, *times in zip(("first", "again"), *map(with_kernels, ("auto", "off")), strict=True):
        timing.row(name, *times, times[1] / times[0])
