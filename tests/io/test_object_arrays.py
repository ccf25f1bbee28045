"""Targets in memory whose entries are not NumPy's numbers."""

from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy
from reference import error, matrix

import jaxmesh as jm

MESH = jm.clements(2)
EXACT = sympy.Matrix([[3, 4 * sympy.I], [4, -3 * sympy.I]]) / 5
COMPLEX, REAL = np.array([[0.6, 0.8j], [0.8, -0.6j]]), np.array([[0.6, -0.8], [0.8, 0.6]])


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (EXACT, COMPLEX),
        (sympy.ImmutableSparseMatrix(EXACT), COMPLEX),
        (EXACT * sympy.exp(sympy.I * sympy.pi / 7), COMPLEX * np.exp(1j * np.pi / 7)),
        ([[Fraction(3, 5), Decimal("-0.8")], [mpmath.mpf("0.8"), 0.6]], REAL),
        (mpmath.matrix(COMPLEX.tolist()), COMPLEX),
        (pd.DataFrame(COMPLEX, dtype=object), COMPLEX),
        (pd.DataFrame(REAL).convert_dtypes(), REAL),
        (sympy.Matrix([[0, -1], [1, 0]]), np.array([[0, -1], [1, 0]])),
    ],
)
def test_a_target_of_objects(target, expected):
    assert error(matrix(MESH, jm.decompose(MESH, target)), expected) < 1e-14


def test_real_objects_serve_where_real_numbers_are_needed():
    assert jm.Chip(alpha=[Fraction(1, 4)]).alpha.tolist() == [0.25]
    with pytest.raises(ValueError, match="must hold real numbers"):
        jm.Chip(alpha=[sympy.I])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (sympy.sympify("cos(theta) * r"), r"at \[1, 0\]: substitute a value for r, theta"),
        ("1", r"must hold numbers, got '1' at \[1, 0\]"),
        (None, r"got None at \[1, 0\]"),
        (pd.NA, r"got <NA> at \[1, 0\]"),
        (10**400, r"got 1000.* at \[1, 0\]"),
        (Decimal("NaN"), r"must be finite, got nan at \[1, 0\]"),
    ],
    ids=["symbols", "text", "none", "missing", "huge", "nan"],
)
def test_an_entry_that_is_no_number(entry, message):
    with pytest.raises(ValueError, match=message):
        jm.decompose(MESH, np.array([[0, 1], [entry, 0]], object))
