"""What the other cells cost: their time over that of the plain MZI, in float64.

python benchmarks/cells.py
"""

import functools

import jax
import timing

import jaxmesh as jm

CELLS = "mzi", "3mzi", "mzi+x"


def configuring(n, cell, method, draws, **errors):
    mesh, keys = jm.clements(n, cell=cell), jax.random.split(jax.random.key(0), draws)
    targets = jax.vmap(lambda key: jm.haar_unitary(key, n))(keys)
    chips = jax.vmap(lambda key: jm.ErrorModel(splitter=0.02, **errors).sample(key, mesh))(keys)
    one = jax.vmap(lambda target, chip, key: jm.configure(mesh, target, chip, method, key=key))
    return functools.partial(jax.jit(one), targets, chips, keys)


def sweeping(n, cell, draws):
    settings = {"methods": "tracked", "draws": draws, "progress": False}
    return functools.partial(jm.sweep, n, cell=cell, splitter=0.02, **settings)


JOBS = {
    "`tracked`, n = 16, 256 chips": lambda cell: configuring(16, cell, "tracked", 256),
    "`tracked`, n = 64, one chip": lambda cell: configuring(64, cell, "tracked", 1),
    "`tracked`, n = 64, 32 chips": lambda cell: configuring(64, cell, "tracked", 32),
    "`tracked`, n = 256, one chip": lambda cell: configuring(256, cell, "tracked", 1),
    "`tracked` with detector noise, n = 64, one chip": lambda cell: configuring(
        64, cell, "tracked", 1, detector_noise=1e-4
    ),
    "A sweep of `tracked`, n = 64, 1,000 draws": lambda cell: sweeping(64, cell, 1000),
    "`nulling`, n = 64, one chip": lambda cell: configuring(64, cell, "nulling", 1),
    "`uncorrected`, n = 64, one chip": lambda cell: configuring(64, cell, "uncorrected", 1),
}

timing.header()
timing.table("job", "mzi (ms)", *(f"{cell} / mzi" for cell in CELLS[1:]))
for name, job in JOBS.items():
    plain, *others = timing.in_turns(list(map(job, CELLS)), 1)
    timing.row(name, plain, *(f"{other / plain:.2f}" for other in others))
