"""The 3-MZI and the MZI with a crossing, against a NumPy chip that hides its errors."""

import jax
import numpy as np
import pytest
from degenerate import TARGETS
from hypothesis import given
from hypothesis import strategies as st
from reference import NumpyChip, error, haar, matrix, random_errors, random_phases
from sealed import simulated_and_driven

import jaxmesh as jm

CELLS = ["3mzi", "mzi+x"]
OWN_LAYOUTS = [
    jm.clements(6, cell="3mzi"),
    jm.clements(7, cell="mzi+x"),
    jm.reck(6, cell="mzi+x"),
    jm.reck(5, screen="input", cell="3mzi"),
]
OTHERS = [
    jm.clements(6, screen="output", cell="3mzi"),
    jm.clements(5, screen="input", cell="mzi+x"),
]
SEEDS = st.integers(0, 2**16)


@pytest.mark.parametrize(
    ("cell", "theta", "phi"), [("3mzi", np.pi / 2, -np.pi / 2), ("mzi+x", np.pi, 1.0)]
)
def test_the_cross_state(cell, theta, phi):
    found = jm.transfer_matrix(jm.clements(2, cell=cell), jm.Phases([theta], [phi], [0.0, 0.0]))
    np.testing.assert_allclose(abs(found), [[0, 1], [1, 0]], atol=1e-15)


@pytest.mark.parametrize("mesh", OWN_LAYOUTS + OTHERS, ids=repr)
@given(SEEDS)
def test_the_matrix_and_the_way_back(mesh, seed):
    errors = random_errors(mesh, seed, splitter=0.1, phase=1, loss=0.1, output_phase=1)
    phases, target = random_phases(mesh, seed), haar(mesh.n, seed)
    found = jm.transfer_matrix(mesh, phases, jm.Chip(**errors))
    assert error(found, matrix(mesh, phases, **errors)) < 1e-13
    assert error(matrix(mesh, ideal := jm.decompose(mesh, target)), target) < 1e-13
    assert ideal.theta.max() <= np.pi


@pytest.mark.parametrize("cell", CELLS)
def test_degenerate_targets(cell):
    mesh = jm.clements(5, cell=cell)
    for name, target in TARGETS.items():
        target = np.asarray(target, complex)
        assert error(matrix(mesh, jm.decompose(mesh, target)), target) < 1e-11, name
        result = jm.configure(mesh, target, jm.Chip(), "tracked")
        assert error(matrix(mesh, result.phases), target) < 1e-11, name


@pytest.mark.parametrize("mesh", OWN_LAYOUTS, ids=repr)
def test_a_chip_equals_a_sealed_device(mesh):
    squares = {"nulling": 0, "tracked": 0}
    for seed in range(4):
        errors = random_errors(mesh, seed, splitter=0.15, phase=0.05, output_phase=1)
        for method in squares:
            squares[method] += simulated_and_driven(mesh, method, errors, seed)[0].error ** 2
    assert 1e-6 < squares["tracked"] < squares["nulling"]


@pytest.mark.parametrize(
    ("mesh", "sources"),
    [
        (OWN_LAYOUTS[0], {"loss": 0.02, "dac_bits": 6}),
        (OWN_LAYOUTS[2], {"loss": 0.02, "input_loss": 0.1}),
        (OWN_LAYOUTS[0], {"heater_strength": 0.01, "crosstalk": 0.001}),
    ],
    ids=["loss and DAC", "loss", "heaters"],
)
def test_tracked_where_light_strays(mesh, sources):
    errors = random_errors(mesh, splitter=0.15, phase=0.05, **sources)
    assert simulated_and_driven(mesh, "tracked", errors)[0].unreachable > 0


@pytest.mark.parametrize("mesh", [OWN_LAYOUTS[0], *OTHERS], ids=repr)
def test_known_errors_are_corrected_in_any_layout(mesh):
    errors, target = random_errors(mesh, splitter=0.003, phase=2, output_phase=2), haar(mesh.n)
    result = jm.program(mesh, target, jm.Chip(**errors))
    assert error(matrix(mesh, result.phases, **errors), target) < 1e-12
    assert result.unreachable == 0


@pytest.mark.parametrize("method", ["rellim", "progressive"])
def test_detectors_inside_the_mesh(method):
    mesh = jm.reck(4, cell="3mzi")
    errors = random_errors(mesh, splitter=0.01, phase=1)
    result = jm.configure(mesh, haar(4), jm.Chip(**errors), method)
    assert error(matrix(mesh, result.phases, **errors), haar(4)) < 1e-7


@pytest.mark.parametrize("mesh", [OWN_LAYOUTS[0], OTHERS[1]], ids=repr)
def test_both_gradients_are_the_slope_on_a_numpy_chip(mesh):
    errors, target = random_errors(mesh, splitter=0.1, phase=1), haar(mesh.n)
    chip, phases, step = jm.Chip(**errors), random_phases(mesh), random_phases(mesh, 1)
    moved = (jax.tree.map(lambda x, dx, h=h: x + h * dx, phases, step) for h in (1e-7, -1e-7))
    above, below = (error(matrix(mesh, each, **errors), target) ** 2 for each in moved)
    computed = jax.grad(lambda p: jm.matrix_error(jm.transfer_matrix(mesh, p, chip), target) ** 2)
    for gradient in (
        jax.jit(computed)(phases),
        jm.methods.InSitu.gradient(mesh, phases, target, chip),
    ):
        slope = np.concatenate(gradient) @ np.concatenate(step)
        assert slope == pytest.approx((above - below) / 2e-7, abs=1e-6)


@pytest.mark.parametrize(
    ("mesh", "method", "remedy"),
    [
        (OTHERS[0], "nulling", "local.*built with screen='diagonal'"),
        (OTHERS[1], jm.methods.LBFGS(init="tracked"), "screen='diagonal'"),
        (OWN_LAYOUTS[0], "rellim", "nulling, tracked.*screen='output'"),
        (OWN_LAYOUTS[2], "ratio", "nulling.*cell='mzi'"),
    ],
)
def test_what_cannot_work_is_refused_with_what_can(mesh, method, remedy):
    with pytest.raises(ValueError, match=f"third splitters prevent that. Use .*{remedy}"):
        jm.configure(mesh, haar(mesh.n), jm.Chip(), method)


def test_a_device_whose_screen_is_elsewhere_does_not_pass():
    device = NumpyChip(OTHERS[0], **random_errors(OTHERS[0], splitter=0.03))
    with pytest.warns(UserWarning, match="the mesh's cell and screen"):
        result = jm.configure(OWN_LAYOUTS[0], haar(6), device, "tracked", progress=False)
    assert result.error == pytest.approx(error(device.matrix(), haar(6)), rel=0.5)


@pytest.mark.parametrize(
    "use",
    [
        lambda mesh, chip: jm.program(mesh, haar(6), chip),
        lambda mesh, chip: jm.configure(mesh, haar(6), chip, "local"),
        lambda mesh, chip: jm.transfer_matrix(mesh, random_phases(mesh), chip),
        lambda mesh, chip: chip.detuned(mesh, 0.01),
    ],
)
def test_a_chip_with_no_third_coupler_gets_a_warning(use):
    chip = jm.Chip.from_datasheet(0.55)
    with pytest.warns(UserWarning, match="none on the third"):
        jax.eval_shape(lambda: use(OTHERS[0], chip))


@pytest.mark.parametrize("cell", ["mzi", *CELLS])
def test_one_mode(cell):
    mesh = jm.clements(1, cell=cell)
    chip = jm.ErrorModel(phase=0.05, output_phase=1).sample(jax.random.key(0), mesh)
    assert jm.configure(mesh, [[1j]], chip, "tracked").error < 1e-14


def test_other_refusals():
    mesh, phases = OTHERS[0], random_phases(OTHERS[0])
    with pytest.raises(ValueError, match="cell must be one of"):
        jm.clements(4, cell="3MZI ")
    with pytest.raises(ValueError, match="belongs to a third splitter"):
        jm.transfer_matrix(jm.clements(6), phases, jm.Chip(gamma=0.1))
    with pytest.raises(ValueError, match=r"needs plain MZIs.*decompose\(other"):
        jm.interop.to_cells(mesh, phases)
    with pytest.raises(ValueError, match="moving the screen needs plain MZIs"):
        jm.interop.move_screen(mesh, phases, "diagonal")
