import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import haar, matrix

import jaxmesh as jm


@given(st.integers(0, 2**16), st.booleans())
def test_the_phases_of_the_ports_are_no_error(seed, banded):
    rows, columns = np.exp(2j * np.pi * np.random.default_rng(seed).random((2, 8)))
    ring = np.kron(np.eye(4), haar(2, seed))
    target = ring @ np.roll(ring, 1, axis=(0, 1)) if banded else haar(8, seed)
    assert jm.matrix_error(rows[:, None] * target, target, up_to="output_phases") < 1e-12
    turned = rows[:, None] * target * columns
    assert jm.matrix_error(turned, target, up_to="output_phases") > 0.1
    assert jm.matrix_error(turned, target, up_to="port_phases") < 1e-7
    assert jm.amplitude_fidelity(turned, target) == pytest.approx(1)


def test_closed_forms():
    c, s = np.cos(0.3), np.sin(0.3)
    turn = np.array([[c, 1j * s], [1j * s, c]])
    for up_to in ("output_phases", "port_phases"):
        assert jm.matrix_error(1j * turn, np.eye(2), up_to=up_to) == pytest.approx(2 * np.sin(0.15))
    assert jm.amplitude_fidelity(turn / 2, np.eye(2)) == pytest.approx(c / 2)
    assert jm.amplitude_fidelity(turn / 2, np.eye(2), rescale=True) == pytest.approx(c)


@given(st.integers(0, 2**16))
def test_up_to_all_phases_only_the_amplitudes_count(seed):
    actual, target = haar(5, seed) * np.tri(5), haar(5, seed + 1) * np.tri(5)[::-1]
    expected = np.linalg.norm(abs(actual) - abs(target)) / 5**0.5
    assert jm.matrix_error(actual, target, up_to="all_phases") == pytest.approx(expected)


def test_an_unknown_freedom():
    with pytest.raises(ValueError, match="up_to must be one of"):
        jm.matrix_error(np.eye(2), np.eye(2), up_to="phases")


@given(st.integers(0, 2**16), st.integers(1, 6))
def test_rows_count_as_columns_do(seed, count):
    target, other = haar(6, seed)[:count], haar(6, seed + 1)[:count]
    assert jm.amplitude_fidelity(target, target) == pytest.approx(1)
    assert jm.matrix_error(-target, target) == pytest.approx(2)
    for measure in (jm.matrix_error, jm.amplitude_fidelity):
        assert measure(other, target) == pytest.approx(measure(other.T, target.T))


MESH = jm.clements(4)
TARGETS = {
    "haar": haar(4),
    "identity": np.eye(4),
    "two blocks": np.kron(np.eye(2), haar(2)),
}


def least_squares(actual, target, up_to):
    """The squared error in NumPy, for matrices that are close."""
    for _ in range(0 if up_to is None else 100):
        for axis in (1, 0)[: 1 + (up_to == "port_phases")]:
            turn = np.angle((target * actual.conj()).sum(axis, keepdims=True))
            actual = actual * np.exp(1j * turn)
    return np.linalg.norm(actual - target) ** 2 / len(target)


def curvature(function, step=1e-4):
    """The Hessian at zero, by finite differences."""
    steps = step * np.eye(MESH.size)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    sums = [[sum(s * t * function(s * a + t * b) for s, t in signs) for a in steps] for b in steps]
    return np.array(sums) / (4 * step**2)


@pytest.mark.parametrize("up_to", [None, "output_phases", "port_phases"])
def test_the_hessian_of_the_squared_error_at_an_exact_match(up_to):
    @jax.jit
    @jax.hessian
    def hessian(alpha, phases):
        actual = jm.transfer_matrix(MESH, phases, jm.Chip(alpha=alpha))
        exact = jax.lax.stop_gradient(actual)
        return jm.matrix_error(actual, exact, up_to=up_to) ** 2

    for target in TARGETS.values():
        phases = jm.decompose(MESH, target)
        found = hessian(np.zeros(MESH.size), phases)
        expected = curvature(
            lambda x, p=phases, t=target: least_squares(matrix(MESH, p, alpha=x), t, up_to)
        )
        np.testing.assert_allclose(found, expected, atol=1e-6)
        # Each splitter turns two modes of the four. Free phases can take up a part of that.
        assert np.trace(found) == pytest.approx(6) if up_to is None else np.trace(found) < 6 + 1e-9


@pytest.mark.parametrize("up_to", [None, "output_phases", "port_phases"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_exact_match_has_no_slope_and_a_curvature_in_either_precision(up_to, dtype):
    def error(x):
        return jm.matrix_error(eye + x * eye[::-1], eye, up_to=up_to)

    eye, zero = np.eye(2, dtype=dtype), dtype(0)
    assert error(zero) < 1e-7
    assert jax.grad(error)(zero) == 0
    assert jax.grad(jax.grad(lambda x: error(x) ** 2))(zero) == pytest.approx(2)


def test_the_hessian_of_a_result_and_of_the_fidelity():
    def squared(alpha):
        chip = jm.Chip(alpha=alpha, residual=np.zeros(()))
        return jm.configure(MESH, haar(4), chip, "uncorrected").error ** 2

    zero = np.zeros(MESH.size)
    assert np.trace(jax.hessian(squared)(zero)) == pytest.approx(6)

    phases = jm.decompose(MESH, TARGETS["two blocks"])
    target = jm.transfer_matrix(MESH, phases)  # its zeros are rounding
    found = jax.hessian(
        lambda x: jm.amplitude_fidelity(jm.transfer_matrix(MESH, phases, jm.Chip(alpha=x)), target)
    )(zero)
    expected = curvature(lambda x: (abs(matrix(MESH, phases, alpha=x)) * abs(target)).sum() / 4)
    np.testing.assert_allclose(found, expected, atol=1e-6)
