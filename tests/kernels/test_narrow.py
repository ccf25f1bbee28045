"""The stray light of a large mesh in single precision, against JAX in double."""

import re
import shutil

import jax
import numpy as np
import pytest
import scipy.linalg
from reference import error, haar, matrix, random_errors
from two_ways import both_ways

import jaxmesh as jm

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")


def test_it_moves_the_matrix_by_under_1e_7_or_is_given_up():
    """The first chip is near the limit. The second is past it, and so is the last target."""
    mesh = jm.clements(197)
    targets = np.stack([haar(197), haar(197), scipy.linalg.block_diag(np.eye(8), haar(189))])
    errors = [random_errors(mesh, splitter=sigma) for sigma in (0.027, 0.05, 0.02)]
    chips = jm.Chip(**jax.tree.map(lambda *x: np.stack(x), *errors))

    def matrices(result):
        phases = map(jm.Phases, *result.phases)
        return [matrix(mesh, p, **each) for p, each in zip(phases, errors, strict=True)]

    pairs = both_ways(jax.vmap(lambda *x: jm.configure(mesh, *x, "nulling")), targets, chips)
    expected = matrices(pairs[0][1])
    for compiled, defined in pairs:
        narrow, *given_up = map(error, matrices(compiled), expected)
        assert 1e-10 < narrow < 1e-7
        assert max(given_up) < 1e-11
        np.testing.assert_allclose(compiled.error, defined.error, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(compiled.unreachable, defined.unreachable)


@pytest.mark.parametrize(
    ("n", "cell", "method", "errors", "tried"),
    [
        (192, "mzi", "nulling", {"phase": 0.1}, True),
        (191, "mzi", "nulling", {}, False),
        (192, "3mzi", "nulling", {"gamma": 0.01}, False),
        (192, "mzi", "nulling", {"dac_bits": 12}, False),
        (192, "mzi", jm.methods.Nulling(dac_bits=12), {}, False),
        (192, "mzi", "tracked", {"detector_noise": 1e-3}, False),
    ],
)
def test_it_is_not_tried_where_rounding_would_grow(n, cell, method, errors, tried):
    mesh, chip = jm.clements(n, cell=cell), jm.Chip(alpha=0.01, **errors)
    run = jax.jit(lambda target: jm.configure(mesh, target, chip, method, key=jax.random.key(0)))
    assert re.findall(r"narrow = (\d)", run.lower(np.eye(n) + 0j).as_text()) == [str(int(tried))]
