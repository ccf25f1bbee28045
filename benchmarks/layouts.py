"""The time for each cell of a mesh, over that for each cell of Clements with the same cells.

    python benchmarks/layouts.py

The chips have splitter errors. Scattered pairs are drawn at random, as many as Clements has. The
mesh of one cell shows what a dense matrix of this size costs by itself.
"""

import functools

import jax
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
        "8 columns": jm.clements(n, depth=8, cell=cell),
        "butterfly": jm.butterfly(n, cell=cell),
        "one cell (ms)": jm.layout(n, [0], cell=cell),
    }


def calls(mesh):
    """The matrix, and the error with its gradient."""
    key, size = jax.random.key(0), mesh.size
    phases = jm.Phases(*np.split(np.arange(len(mesh.names)) % 6.0, [size, 2 * size]))
    arguments = jax.device_put((phases, jm.ErrorModel(splitter=0.02).sample(key, mesh)))
    matrix = functools.partial(jm.transfer_matrix, mesh)
    gradient = jax.value_and_grad(lambda p, chip, u: jm.matrix_error(matrix(p, chip), u))
    return [
        functools.partial(jax.jit(matrix), *arguments),
        functools.partial(jax.jit(gradient), *arguments, jm.haar_unitary(key, mesh.n)),
    ]


timing.header()
print("Each entry is the matrix, and then its gradient.\n")
timing.table("cell", "n", "Clements (ms)", *list(meshes(4, "mzi"))[1:])
for cell, n in [("mzi", 64), *((cell, 256) for cell in ("mzi", "3mzi", "symmetric", "splitter"))]:
    rivals = list(meshes(n, cell).values())
    times = timing.in_turns([call for mesh in rivals for call in calls(mesh)], 0.6)
    each = np.reshape(times, (-1, 2)) / [[mesh.size] for mesh in rivals]
    entries = [times[:2], *(each[1:-1] / each[0]), times[-2:]]
    timing.row(f'`"{cell}"`', n, *(f"{a:.2g}, {b:.2g}" for a, b in entries))
