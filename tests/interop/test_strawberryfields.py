"""Strawberry Fields' decompositions: its own stored outputs, and a NumPy model of its circuits."""

import ast
import collections
import copy
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.linalg
from reference import LAYOUTS, error, matrix

import jaxmesh as jm
from jaxmesh.interop import Cells, from_cells, from_strawberryfields

STORED = ast.literal_eval(Path(__file__).with_name("strawberryfields.txt").read_text())
LISTS = ["rectangular", "rectangular_phase_end", "rectangular_MZ", "rectangular_symmetric"]
NAMES = [*LISTS, "rectangular_compact", "triangular_compact"]


def target(n):
    j, k = np.indices((n, n))
    a = np.sin(1 + 3 * j + k * k + j * k) + 1j * np.cos(2 + j * j + 5 * k + 2 * j * k)
    return scipy.linalg.expm(a - a.conj().T)


def meshes(name, n):
    wanted = "reck" if name.startswith("triangular") else "clements"
    return [jm.Mesh(kind, n, screen) for kind, screen in LAYOUTS if kind == wanted]


def clements_cell(t, p):
    return np.array([[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]]) * np.exp([1j * p, 0])


def mach_zehnder(internal, external):
    half = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    return (half * np.exp([1j * internal, 0])) @ (half * np.exp([1j * external, 0]))


def product(rows, cell, n):
    result = np.eye(n, dtype=complex)
    for m, _, a, b, _ in rows:
        result[m : m + 2] = cell(a, b) @ result[m : m + 2]
    return result


def model(output, name):
    """The matrix of the circuit that one of the four lists of cells stands for."""
    first, diagonal, last = output
    cell, n = clements_cell if name in LISTS[:2] else mach_zehnder, len(diagonal)
    return product(last or [], cell, n).conj().T @ np.diag(diagonal) @ product(first, cell, n)


@pytest.mark.parametrize("n", [5, 6])
@pytest.mark.parametrize("name", NAMES)
def test_their_outputs_give_the_matrix_that_they_decomposed(name, n):
    for mesh in meshes(name, n):
        phases = from_strawberryfields(mesh, STORED[name, n], name)
        assert error(matrix(mesh, phases), target(n)) < 1e-10
        assert all(((angles >= 0) & (angles < 2 * np.pi)).all() for angles in phases)


@pytest.mark.parametrize("name", LISTS)
def test_cells_at_bar_and_cross(name):
    assert error(model(STORED[name, 5], name), target(5)) < 1e-10
    output, rng = copy.deepcopy(STORED[name, 5]), np.random.default_rng(0)
    for row in output[0] + (output[2] or []):
        row[2:4] = rng.integers(0, 2, 2) * [np.pi / 2 if name in LISTS[:2] else np.pi, np.pi]
    for mesh in meshes(name, 5):
        phases = from_strawberryfields(mesh, output, name)
        assert error(matrix(mesh, phases), model(output, name)) < 1e-10


@pytest.mark.parametrize("rows", [[], [[0, 1, 0.4, 1.1, 2]]], ids=["one mode", "two modes"])
@pytest.mark.parametrize("name", LISTS)
def test_an_empty_list_of_cells(name, rows):
    mesh = jm.clements(len(rows) + 1)
    output = rows, [1j, -1][: mesh.n], None if STORED[name, 5][2] is None else []
    phases = from_strawberryfields(mesh, output, name)
    assert error(matrix(mesh, phases), model(output, name)) < 1e-14


def test_a_default_dictionary_is_read_and_not_grown():
    output = STORED["rectangular_compact", 6]
    edges = collections.defaultdict(float)
    sparse, full = (
        from_strawberryfields(jm.clements(6), output | {"phi_edges": table}, "rectangular_compact")
        for table in (edges, dict.fromkeys(output["phi_edges"], 0.0))
    )
    np.testing.assert_array_equal(np.concatenate(sparse), np.concatenate(full))
    assert not edges


def test_in_single_precision():
    with jax.enable_x64(False):
        phases = from_strawberryfields(jm.clements(5), STORED["rectangular", 5], "rectangular")
    assert phases.theta.dtype == np.float32
    assert error(matrix(jm.clements(5), phases), target(5)) < 1e-5


def test_their_mzgate_is_our_mzi():
    for theta, phi, applied in STORED["MZgate"]:
        ours = jm.transfer_matrix(jm.clements(2), jm.Phases([theta], [phi], [0.0, 0.0]))
        assert error(ours, applied) < 1e-10


def test_cells_are_the_rows_of_rectangular_phase_end():
    rows, diagonal, _ = STORED["rectangular_phase_end", 5]
    modes, _, t, p, _ = zip(*rows, strict=True)
    phases = from_cells(jm.clements(5), Cells(modes, t, p, np.angle(diagonal)))
    assert error(matrix(jm.clements(5), phases), target(5)) < 1e-10


@pytest.mark.parametrize("n", [5, 6])
@pytest.mark.parametrize("made_by", [*NAMES, "triangular"])
def test_every_wrong_name_is_refused(made_by, n):
    for name in sorted({*NAMES} - {made_by}):
        with pytest.raises(ValueError, match=rf"not what '{name}' returns|not laid out like"):
            from_strawberryfields(meshes(name, n)[0], STORED[made_by, n], name)


@pytest.mark.parametrize(
    ("mesh", "made_by", "name", "message"),
    [
        (jm.reck(5), "triangular", "triangular", "other way from reck.*triangular_compact"),
        (jm.clements(5), "rectangular", "clements", "decomposition must be one of 'rectangular'"),
        (jm.reck(5), "rectangular", "rectangular", "not laid out like reck"),
        (jm.clements(5), "triangular_compact", "triangular_compact", "not laid out like clements"),
        (jm.clements(6), "rectangular", "rectangular", r"6 modes, as its diagonal has shape \(5,"),
        (jm.clements(6), "rectangular_compact", "rectangular_compact", "6 modes, as its 'm' is 5"),
    ],
    ids=range(6),
)
def test_an_unsuitable_mesh_or_name(mesh, made_by, name, message):
    with pytest.raises(ValueError, match=message):
        from_strawberryfields(mesh, STORED[made_by, 5], name)


ROWS, DIAGONAL, _ = STORED["rectangular_symmetric", 5]
COMPACT = STORED["rectangular_compact", 5]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (ROWS, "not a tuple of three"),
        ((ROWS, np.angle(DIAGONAL), None), "modulus"),
        ((ROWS[1:], DIAGONAL, None), "not laid out like"),
        (([row[:4] for row in ROWS], DIAGONAL, None), r"shape \(10, 4\)"),
        (([[0, 2, 1, 1, 5], *ROWS[1:]], DIAGONAL, None), "not every cell"),
        (([[4, 5, 1, 1, 5], *ROWS[1:]], DIAGONAL, None), "not every cell"),
        (([[0, 1, np.nan, 1, 5], *ROWS[1:]], DIAGONAL, None), "the angle nan"),
        (COMPACT | {"phi_ins": {0: 1.0}}, "'phi_ins' lacks the key 2"),
        (COMPACT | {"phi_edges": {(0, 1): 1.0}}, r"'phi_edges' has a stray key \(0, 1\)"),
        (COMPACT | {"phi_ins": {0: 1.0, 2: np.inf}}, "finite angle"),
        (COMPACT | {"phi_ins": {0: 1.0, 2: 1j}}, "real numbers"),
    ],
    ids=range(11),
)
def test_an_altered_output(output, message):
    name = "rectangular_compact" if isinstance(output, dict) else "rectangular_symmetric"
    with pytest.raises(ValueError, match=message):
        from_strawberryfields(jm.clements(5), output, name)
