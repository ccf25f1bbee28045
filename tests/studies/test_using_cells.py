"""The other cells in calibration, files, studies, networks, commands and plots."""

import json
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner
from flax import nnx
from lab import LabChip, fidelity
from reference import NumpyChip, error, haar, matrix, random_errors, random_phases

import jaxmesh as jm
import onn
from jaxmesh import _cli

KEY = jax.random.key(0)


@pytest.mark.optimised
def test_calibrate_with_offsets_anywhere():
    mesh = jm.clements(5, cell="3mzi")
    errors = random_errors(mesh, splitter=0.04, phase=2, output_phase=2)
    chip = jm.calibrate(mesh, NumpyChip(mesh, **errors), key=KEY, progress=False)
    phases = random_phases(mesh)
    assert error(jm.transfer_matrix(mesh, phases, chip), matrix(mesh, phases, **errors)) < 1e-4
    np.testing.assert_allclose(chip.gamma, errors["gamma"], atol=1e-3)
    with pytest.raises(ValueError, match="calibrate at that wavelength"):
        chip.detuned(mesh, 0.01)


@pytest.mark.optimised
@pytest.mark.parametrize(
    "mesh",
    [
        jm.clements(5, screen="output", cell="3mzi"),
        pytest.param(jm.reck(3, cell="mzi+x"), marks=pytest.mark.long),
    ],
    ids=repr,
)
def test_a_twin(mesh):
    chip, target = LabChip(mesh), haar(mesh.n)
    jm.Twin.learn(mesh, chip, limit=15.0, key=KEY, progress=False).save("twin.npz")
    twin = jm.Twin.load("twin.npz")
    assert (twin.mesh, twin.faulty) == (mesh, ())
    assert fidelity(chip.matrix(twin.program(target)), target) > 0.999
    boxes = jm.plot.findings(twin, color="reflectivity").collections[1].get_array()
    assert len(boxes) == mesh.size * (3 if mesh.cell == "3mzi" else 2)
    assert boxes.mean() == pytest.approx(56.8, abs=1)
    plt.close("all")


def test_a_twin_names_the_layouts_that_it_can_learn():
    mesh = jm.clements(4, cell="3mzi")
    with pytest.raises(ValueError, match="pass screen='output'"):
        jm.Twin.learn(mesh, LabChip(mesh), limit=15.0, key=KEY)


def test_a_table_that_lost_its_cell_is_refused():
    mesh = jm.reck(3, cell="mzi+x")
    jm.save("phases.csv", mesh, random_phases(mesh))
    assert jm.load("phases.csv").mesh == mesh
    lines = Path("phases.csv").read_text().splitlines()
    Path("phases.csv").write_text("\n".join(line.rpartition(",")[0] for line in lines))
    with pytest.raises(ValueError, match="needs the column cell"):
        jm.load("phases.csv")


def test_a_stored_sweep_takes_more_cells_and_no_other_for_its_own():
    settings = {"splitter": 0.1, "methods": "tracked", "draws": 3, "progress": False, "out": "a.nc"}
    first = jm.sweep(3, cell="mzi", **settings)
    both = jm.sweep(3, cell=["mzi", "3mzi"], **settings)
    np.testing.assert_array_equal(both.error.sel(cell="mzi"), first.error)
    assert both.measurements.max(["method", "n", "draw"]).values.tolist() == [15, 19]
    with pytest.raises(ValueError, match="was run with"):
        jm.sweep(3, **settings)


@pytest.mark.filterwarnings("ignore:.*draws are too few")
def test_compare_gives_each_method_a_layout_that_it_can_set():
    methods = ["nulling", "rellim", jm.methods.LBFGS(3)]
    data = jm.compare(3, cell="3mzi", splitter=0.01, methods=methods, draws=1, progress=False)
    assert [text.split()[1] for text in data.mesh.values] == ["diagonal", "output", "diagonal"]
    assert (data.error < 1e-6).all()


def test_a_network_is_stored_with_its_cell_and_runs_on_others():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(40, 2)), rng.integers(0, 2, 40)
    onn.save("model.npz", model := onn.ONN(3, 1, features="vector", classes=2, cell="3mzi"))
    assert onn.load("model.npz").layers[0].mesh == jm.clements(3, cell="3mzi")
    with pytest.raises(ValueError, match="cell='3mzi'"):
        onn.load("model.npz", into=onn.ONN(3, 1, features="vector", classes=2, screen="diagonal"))
    settings = {"methods": "uncorrected", "draws": 2, "progress": False}
    found = onn.evaluate(model, data, cell=["mzi+x"], bias=[0, 0.1], **settings)
    assert (found.accuracy.sel(bias=0) == found.ideal).all()
    assert found.error.sel(bias=0).max() < 1e-12 < 0.05 < found.error.sel(bias=0.1).min()


def test_a_flax_layer_on_other_cells():
    linear, x = nnx.Linear(3, 3, rngs=nnx.Rngs(0)), np.eye(3)
    moved = onn.on_meshes(nnx.Sequential(linear), cell="3mzi")
    assert moved.layers[0].first.mesh.cell == "3mzi"
    np.testing.assert_allclose(moved(x), linear(x), atol=1e-5)


def test_the_command_writes_phases_for_its_cell(monkeypatch):
    monkeypatch.setattr(_cli.common, "start_jax", lambda *_, **__: None)
    np.save("target.npy", haar(3))
    arguments = "configure target.npy --cell 3mzi --bias 0.01 --out out.npz --json"
    report = json.loads(CliRunner().invoke(_cli.group, arguments).stdout)
    assert (report["cell"], report["screen"]) == ("3mzi", "diagonal")
    mesh, phases, _ = jm.load("out.npz")
    assert error(matrix(mesh, phases, alpha=0.01, beta=0.01, gamma=0.01), haar(3)) < 1e-9


def test_a_drawing_has_each_third_splitter_on_the_side_of_phi():
    mesh = jm.clements(3, cell="3mzi")
    _, boxes, strokes = jm.plot.mesh(mesh, chip=jm.Chip(gamma=[1, 2, 3]), color="gamma").collections
    sides = [
        np.sign(path.vertices[0, 0] - c)
        for path, c in zip(strokes.get_paths()[:3], mesh.columns, strict=True)
    ]
    assert (boxes.get_array().tolist(), sides) == ([1, 2, 3], [-1, 1, 1])
    plt.close("all")
