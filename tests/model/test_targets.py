"""Random targets, and targets made from other matrices."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import error, haar

import jaxmesh as jm


def test_haar_moments():
    draws = jax.vmap(lambda key: jm.haar_unitary(key, 5))(jax.random.split(jax.random.key(0), 4000))
    traces = np.trace(draws, axis1=1, axis2=2)
    assert abs(traces.mean()) < 0.05
    assert np.mean(abs(traces) ** 2) == pytest.approx(1, abs=0.06)
    assert np.mean(abs(traces) ** 4) == pytest.approx(2, abs=0.3)


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 99), st.sampled_from([0, 1e-9, 1, 1e6]))
def test_embed(rows, columns, seed, size):
    a = size * np.random.default_rng(seed).normal(size=(rows, columns, 2)) @ [1, 1j]
    unitary, scale = map(np.asarray, jm.embed(a))
    assert error(unitary @ unitary.conj().T, np.eye(rows + columns)) < 1e-14
    np.testing.assert_allclose(scale * unitary[:rows, :columns], a, atol=1e-14 * size)
    assert scale == pytest.approx(np.linalg.norm(a, 2) or 1)


def test_nearest_unitary_is_the_polar_factor():
    stretch = haar(4, 1) @ np.diag([0.1, 1, 2, 3]) @ haar(4, 1).conj().T
    assert error(jm.nearest_unitary(haar(4) @ stretch), haar(4)) < 1e-14
