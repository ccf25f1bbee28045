"""The time for each cell of a mesh, over that for each cell of Clements with the same cells.

    python benchmarks/layouts.py

The chips have splitter errors. Scattered pairs are drawn at random, and those of a star all share
one mode. Both have as many as Clements. The last column only fills a matrix with one number.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import timing

import jaxmesh as jm


def meshes(n, cell):
    wall, random = jm.clements(n, screen="output", cell=cell), np.random.default_rng(0)
    first = random.integers(0, n, wall.size)
    scattered = np.stack([first, (first + random.integers(1, n, wall.size)) % n], axis=1)
    return {
        "Clements": wall,
        "mirrored": jm.layout(n, wall.pairs[::-1], cell=cell, theta_on="lower"),
        "relabelled": jm.layout(n, random.permutation(n)[wall.pairs], cell=cell),
        "scattered": jm.layout(n, scattered, cell=cell),
        "star": jm.layout(n, [(0, 1 + k % (n - 1)) for k in range(wall.size)], cell=cell),
        "8 columns": jm.clements(n, depth=8, cell=cell),
        "butterfly": jm.butterfly(n, cell=cell),
    }


def filled(mesh, phases, chip):
    return jnp.full((mesh.n, mesh.n), phases.phi[0] + 1j)


def calls(mesh, matrix=jm.transfer_matrix):
    """The matrix, and the error with its gradient."""
    key, size = jax.random.key(0), mesh.size
    phases = jm.Phases(*np.split(np.arange(len(mesh.names)) % 6.0, [size, 2 * size]))
    arguments = jax.device_put((phases, jm.ErrorModel(splitter=0.02).sample(key, mesh)))
    matrix = functools.partial(matrix, mesh)
    gradient = jax.value_and_grad(lambda p, chip, u: jm.matrix_error(matrix(p, chip), u))
    return [
        functools.partial(jax.jit(matrix), *arguments),
        functools.partial(jax.jit(gradient), *arguments, jm.haar_unitary(key, mesh.n)),
    ]


timing.header()
print("Each entry is the matrix, and then its gradient.\n")
timing.table("cell", "n", "Clements (ms)", *list(meshes(4, "mzi"))[1:], "no mesh (ms)")
others = [(cell, 256) for cell in ("3mzi", "symmetric", "splitter")]
for cell, n in [("mzi", 64), ("mzi", 256), ("mzi", 512), *others]:
    rivals = list(meshes(n, cell).values())
    programs = [call for mesh in rivals for call in calls(mesh)] + calls(rivals[-1], filled)
    *times, least = np.reshape(timing.in_turns(programs, 0.6, turns=9, rest=0), (-1, 2))
    each = np.divide(times, [[mesh.size] for mesh in rivals])
    entries = [times[0], *(each[1:] / each[0]), least]
    timing.row(f'`"{cell}"`', n, *(", ".join(f"{float(f'{x:.2g}'):g}" for x in e) for e in entries))
