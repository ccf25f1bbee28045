"""Meshes as tables: what the constructors fill in, and what they refuse."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from drawings import drawings, triangle, wall
from hypothesis import given
from hypothesis import strategies as st

import jaxmesh as jm
from jaxmesh._model.mesh import wiring


@given(drawings())
def test_cell_k_is_the_users_kth_pair(drawing):
    mesh = drawing.mesh
    assert list(map(tuple, mesh.pairs)) == drawing.pairs
    assert mesh.columns.tolist() == drawing.columns()
    assert (mesh.size, mesh.depth) == (len(drawing.pairs), max(drawing.columns()) + 1)
    assert len(mesh.names) == len(np.concatenate(drawing.phases()))
    assert {mesh, drawing.mesh, pickle.loads(pickle.dumps(mesh)), dataclasses.replace(mesh)} == {
        mesh
    }


@given(st.integers(3, 9), st.integers(1, 20))
def test_a_wall_of_any_depth(n, depth):
    mesh = jm.clements(n, depth=depth)
    assert (list(map(tuple, mesh.pairs)), mesh.depth) == (wall(n, depth), depth)
    assert jm.layout(n, mesh.modes) == mesh == jm.layout(n, mesh.pairs.astype(float))


def test_a_butterfly():
    expected = [(m, m + 2**c) for c in range(4) for m in range(16) if not m & 2**c]
    assert list(map(tuple, jm.butterfly(16).pairs)) == expected
    assert jm.layout(16, iter(expected)) == jm.butterfly(16)
    assert (jm.butterfly(16).depth, jm.butterfly(1).size) == (4, 0)


def test_a_default_that_is_spelt_out_is_the_same_mesh():
    assert jm.clements(5, depth=5, theta_on="upper", phi_on="upper") == jm.clements(5)
    assert jm.reck(5, screen="input", phi_on="lower") == jm.reck(5, screen="input")
    assert jm.layout(5, jm.reck(5).pairs) == jm.reck(5) != jm.layout(5, triangle(5))
    assert dataclasses.replace(jm.clements(4), n=6, screen="input") == jm.clements(
        6, screen="input"
    )


def test_unlike_meshes_have_unlike_texts():
    meshes = [jm.layout(4, pairs) for pairs in ([0, 1], [1, 0], [0, (2, 1)])]
    meshes += [jm.clements(4, **{arm: "lower"}) for arm in ("theta_on", "phi_on")]
    meshes += [jm.clements(4), jm.clements(4, depth=5)]
    assert len(set(map(repr, meshes))) == len(set(meshes)) == 7


def test_the_shifters_of_the_two_new_cells():
    assert len(jm.clements(24, cell="symmetric").names) == 574 + 2 * 24
    mesh = jm.clements(3, cell="splitter")
    assert (mesh.depth, mesh.names[5:8], mesh.names[-1]) == (
        6,
        (None, "phi_0", "phi_1"),
        "screen_2",
    )


@pytest.mark.parametrize("cell", ["mzi", "symmetric", "splitter"])
def test_the_largest_mesh_is_made_without_its_tables(cell):
    mesh = jm.clements(4096, cell=cell, phi_on="lower")
    assert mesh.size == 4096 * 4095 // (1 if cell == "splitter" else 2)
    assert {mesh: repr(mesh)}[mesh].startswith("clements(4096")
    assert all(
        np.size(table) <= 8192 for table in vars(wiring(mesh)).values() if hasattr(table, "shape")
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jm.layout(4, [0, 3]), r"pairs\[1\], which is \(3, 4\), has a mode outside 0 to 3"),
        (lambda: jm.layout(4, np.array([[0, 1], [-1, 2]])), r"pairs\[1\], which is \(-1, 2\)"),
        (
            lambda: jm.layout(4, [0, 1, (2, 2)]),
            r"pairs\[2\], which is \(2, 2\), uses one mode twice",
        ),
        (lambda: jm.layout(4, [0, 1.5]), r"pairs\[1\] must be an integer .* got 1.5"),
        (lambda: jm.layout(4, [(0, 1, 2)]), r"pairs\[0\] must be"),
        (lambda: jm.layout(4, [{0, 1}]), r"pairs\[0\] must be"),
        (lambda: jm.layout(4, [True]), r"pairs\[0\] must be"),
        (lambda: jm.layout(4, {0, 1}), "list of cells, in order"),
        (lambda: jm.layout(4, range(10**12)), "at most 16,777,216 cells"),
        (lambda: jm.layout(4, itertools.repeat(0)), "at most 16,777,216 cells"),
        (lambda: jm.clements(4, depth=10**12), "at most 16,777,216 cells"),
        (lambda: jm.clements(4, depth=0), "depth must be"),
        (lambda: jm.clements(4, depth=5, screen="diagonal"), "screen of this mesh"),
        (lambda: jm.clements(4, theta_on="left"), "theta_on must be one of"),
        (lambda: jm.clements(4, cell="symmetric", phi_on="upper"), "one shifter on each arm"),
        (lambda: jm.clements(4, cell="symmetric", screen="input"), "symmetric cells"),
        (lambda: dataclasses.replace(jm.layout(4, [(0, 3)]), n=3), "do not fit n = 3"),
        (lambda: jm.butterfly(12), "power of two"),
        (lambda: jm.Mesh("layout", 4), "needs its pairs"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
