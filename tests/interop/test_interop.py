import interferometer
import numpy as np
import pytest
from drawings import Drawing, drawings, wall
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import LAYOUTS, error, haar, matrix, random_errors, random_phases

import jaxmesh as jm
from jaxmesh import interop


@given(
    st.sampled_from(LAYOUTS), st.sampled_from(["output", "input", "diagonal"]), st.integers(0, 999)
)
def test_moving_the_screen_keeps_the_matrix_of_any_chip(layout, screen, seed):
    mesh = jm.Mesh(layout[0], 5, layout[1])
    screen = "input" if (layout[0], screen) == ("reck", "diagonal") else screen
    phases, errors = (
        random_phases(mesh, seed),
        random_errors(mesh, seed, splitter=0.2, phase=1, loss=0.1),
    )
    moved, new = interop.move_screen(mesh, phases, screen)
    assert moved.screen == screen
    assert error(matrix(moved, new, **errors), matrix(mesh, phases, **errors)) < 1e-13


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_to_interferometer_and_back(kind, screen):
    mesh = jm.Mesh(kind, 5, screen)
    phases = random_phases(mesh)
    theirs = interop.to_interferometer(mesh, phases)
    assert error(theirs.calculate_transformation(), matrix(mesh, phases)) < 1e-13
    assert (
        error(matrix(mesh, interop.from_interferometer(mesh, theirs)), matrix(mesh, phases)) < 1e-13
    )


@pytest.mark.parametrize("n", [2, 5, 6])
def test_from_their_decomposition(n):
    phases = interop.from_interferometer(
        jm.clements(n), interferometer.square_decomposition(haar(n))
    )
    assert error(matrix(jm.clements(n), phases), haar(n)) < 1e-13
    np.testing.assert_allclose(
        phases.theta, jm.decompose(jm.clements(n), haar(n)).theta, atol=1e-10
    )


def test_another_layout_is_refused():
    with pytest.raises(ValueError, match=r"not laid out like reck.*\): decompose"):
        interop.from_interferometer(jm.reck(5), interferometer.square_decomposition(haar(5)))


@pytest.mark.parametrize("mesh", [jm.clements(5, screen="diagonal"), jm.reck(5)], ids=repr)
def test_to_perceval(mesh):
    phases = random_phases(mesh)
    assert error(interop.to_perceval(mesh, phases).compute_unitary(), matrix(mesh, phases)) < 1e-12


@pytest.mark.parametrize("mesh", [jm.clements(4), jm.clements(5), jm.reck(4)], ids=repr)
def test_cells_in_the_order_of_a_matrix_product(mesh):
    def reverse(cells):
        return interop.Cells(*(values[::-1] for values in cells[:3]), cells.screen)

    target = haar(mesh.n)
    backwards = reverse(interop.to_cells(mesh, jm.decompose(mesh, target)))
    assert error(matrix(mesh, interop.from_cells(mesh, reverse(backwards))), target) < 1e-13
    if mesh == jm.clements(4):
        with pytest.raises(ValueError, match=r"the reversed list is.* reverse them"):
            interop.from_cells(mesh, backwards)
    else:  # as the manual warns
        assert error(matrix(mesh, interop.from_cells(mesh, backwards)), target) > 0.5


@settings(max_examples=10)
@given(drawings(cells=("mzi",)))
@example(Drawing(6, wall(6, 9, first=1), cell="symmetric"))
def test_cells_with_no_mesh_get_their_own_layout(drawing):
    phases = drawing.phases()
    cells, expected = interop.to_cells(drawing.mesh, phases), np.eye(drawing.n, dtype=complex)
    for pair, c, s, e in zip(
        drawing.pairs, np.cos(cells.t), np.sin(cells.t), np.exp(1j * cells.p), strict=True
    ):
        expected[list(pair)] = np.array([[e * c, -s], [e * s, c]]) @ expected[list(pair)]
    expected *= np.exp(1j * cells.screen)[:, None]
    assert error(expected, drawing.matrix(phases)) < 1e-13

    mesh, found = interop.from_cells(cells)
    assert mesh == jm.layout(drawing.n, drawing.pairs)
    assert error(Drawing(*drawing[:2]).matrix(found), expected) < 1e-13
    assert error(drawing.matrix(interop.from_cells(drawing.mesh, cells)), expected) < 1e-13


def test_cells_with_no_mesh_are_checked():
    cells = interop.Cells([0, (0, 2)], [0.1, 0.2], [0.3, 0.4], np.zeros(3))
    assert interop.from_cells(cells)[0].pairs.tolist() == [[0, 1], [0, 2]]
    with pytest.raises(TypeError, match="of type Cells, got tuple"):
        interop.from_cells(tuple(cells))
    with pytest.raises(ValueError, match=r"cells.t must be finite, got nan at \[1\]"):
        interop.from_cells(cells._replace(t=[0.1, np.nan]))


def test_their_triangle_is_a_layout():
    theirs = interferometer.triangle_decomposition(haar(5))
    mesh = jm.layout(5, [cell.mode1 - 1 for cell in theirs.BS_list])
    for phases in (interop.from_interferometer(mesh, theirs), jm.decompose(mesh, haar(5))):
        assert error(jm.transfer_matrix(mesh, phases), haar(5)) < 1e-13
