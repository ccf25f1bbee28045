import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import haar, matrix, random_errors, random_phases

import jaxmesh as jm

MESH = jm.clements(5, screen="diagonal")
PHASES, ERRORS = random_phases(MESH), random_errors(MESH, splitter=0.1, loss=0.1)


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()
    plt.close("all")


def test_error_curves_show_the_data_and_the_law(ax):
    data = jm.sweep(4, splitter=[0.02, 0.01], methods="uncorrected", draws=6, progress=False)
    assert jm.plot.errors(data, ax=ax) is ax
    measured, law = ax.lines[:2]
    np.testing.assert_allclose(
        measured.get_ydata(), np.sqrt((data.error**2).mean("draw"))[0, 0, ::-1]
    )
    np.testing.assert_allclose(law.get_xydata(), [[0.01, 8**0.5 * 0.01], [0.02, 8**0.5 * 0.02]])
    assert "splitter" in ax.get_xlabel()
    assert len(jm.plot.errors(data.isel(splitter=0, method=0)).lines[0].get_xdata()) == 1


@pytest.mark.parametrize(
    ("color", "expected"),
    [
        ("theta", np.arccos(np.cos(PHASES.theta))),
        ("phi", PHASES.phi),
        ("error", ERRORS["alpha"] + ERRORS["beta"]),
    ],
)
def test_the_mesh_is_coloured_by(color, expected, ax):
    jm.plot.mesh(MESH, PHASES, jm.Chip(**ERRORS), color=color, ax=ax)
    np.testing.assert_allclose(ax.collections[-1].get_array(), expected)


def test_light_enters_and_leaves_as_the_matrix_says(ax):
    field = haar(5)[0]
    jm.plot.light(MESH, PHASES, field, jm.Chip(**ERRORS), ax=ax)
    power = ax.collections[-1].get_array().reshape(6, 5)
    np.testing.assert_allclose(power[0], abs(field) ** 2)
    np.testing.assert_allclose(power[-1], abs(matrix(MESH, PHASES, **ERRORS) @ field) ** 2)


def test_matrices(ax):
    jm.plot.matrices(haar(3), haar(3, 1), ax=ax)
    shown = [panel.images[0].get_array() for panel in ax.child_axes]
    np.testing.assert_allclose(shown, abs(np.array([haar(3), haar(3, 1), haar(3) - haar(3, 1)])))
