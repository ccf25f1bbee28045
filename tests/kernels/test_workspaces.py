"""Python sizes a workspace, and C++ cuts it up. They must agree on every instruction set."""

import shutil

import jax
import numpy as np
import pytest
from reference import haar
from two_ways import cast, each_set

import jaxmesh as jm
from jaxmesh._kernels import handlers
from jaxmesh._optics.schedule import Schedule

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")


def fill_workspaces(n, real):
    """Each kernel that holds matrices, for one draw and for enough to fill the lanes."""
    steps = Schedule(jm.clements(n))
    size, draws = len(steps.order), 9 if n <= 64 else 1
    targets, half, ports = cast((np.stack([haar(n)] * draws), np.exp(0.25j * np.pi), 1 + 0j), real)
    optics, floors = (*np.full((2, size), half), None, None), np.zeros((2, size), real)
    given = (
        np.full((2, size), ports),
        np.full((2, n), ports),
        np.full((0, size), ports),
        floors[0, :0],
    )
    rule = {"tracked": 0, "rereads": 0, "grid_bits": 0, "dac_bits": 0}

    def run(target):
        found = handlers.eliminate(steps, target, floors)
        return [
            found[0],
            handlers.eliminate_back(steps, target, floors, *found[:4])[0],
            handlers.eliminate_in_place(steps, target, optics, floors[0])[0],
            handlers.orthonormalise(target),
        ] + [
            handlers.simulate(steps, target, optics, *given, **rule, rewritten=r, narrow=narrow)[0]
            for r, narrow in [(-1, 0), (-1, 1), (1, 0)]
        ]

    return each_set(lambda targets: (run(targets[0]), jax.vmap(run)(targets)), targets)


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("n", [16, 32, 64])
def test_a_size_that_needs_no_padding_still_fits(n, real):
    """A workspace grows in steps, so it is tightest just before one."""
    for found in fill_workspaces(n, real):
        assert all(np.isfinite(x).all() for x in jax.tree.leaves(found))
