import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import haar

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
