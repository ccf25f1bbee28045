"""Any mesh in a sweep, a comparison, a network, a file and a drawing."""

import functools

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from drawings import Drawing, drawings, scattered, wall
from flax import nnx
from hypothesis import given
from reference import error

import jaxmesh as jm
import onn

QUIET = {"splitter": 0.1, "draws": 3, "progress": False}
SHORT = jm.methods.LBFGS(150)


@pytest.mark.filterwarnings("ignore:too few draws")
def test_meshes_are_a_dimension_and_only_a_standard_one_has_a_law():
    meshes = {
        "plain": "clements",
        "symmetric": jm.clements(4, cell="symmetric"),
        "spare": functools.partial(jm.clements, depth=7),
    }
    data = jm.sweep(mesh=meshes, methods=SHORT, **QUIET).squeeze(["method", "n"])
    assert data.mesh.values.tolist() == list(meshes)
    assert (data.error.sel(mesh="spare") < 1e-6).all()
    alone = jm.sweep(mesh=jm.clements(4, depth=7), methods=SHORT, **QUIET)
    np.testing.assert_allclose(alone.error.squeeze(), data.error.sel(mesh="spare"), atol=1e-9)

    del meshes["spare"]
    data = jm.sweep(mesh=meshes, methods="uncorrected", **QUIET).squeeze(["method", "n"])
    np.testing.assert_allclose(*data.error, atol=1e-12)
    assert jm.plot.errors(data, "mesh").lines
    plt.close("all")
    np.testing.assert_allclose(jm.summary(data).law, 8**0.5 * 0.1)

    class Zero(jm.methods.Method):
        name = "uncorrected"

        def simulate(self, mesh, target, chip, key):
            return jm.Phases(np.zeros(mesh.size), np.zeros(mesh.size), np.zeros(mesh.n))

    for mesh in ("butterfly", jm.butterfly(4), ["butterfly", "reck"], [jm.butterfly(4), "reck"]):
        laws = jm.summary(jm.sweep(4, mesh=mesh, methods=Zero(), **QUIET)).law.values.ravel()
        assert np.isnan(laws).tolist() == [True, False][: len(laws)]


@pytest.mark.filterwarnings("ignore:too few draws")
def test_a_label_of_the_users_own_keeps_the_law():
    data = jm.sweep(4, methods="uncorrected", **QUIET).expand_dims(mesh=["Mine"])
    np.testing.assert_allclose(jm.summary(data).law, 8**0.5 * 0.1)


@pytest.mark.filterwarnings("ignore:too few draws")
def test_a_disguise_keeps_its_law_in_a_file():
    jm.sweep(mesh=jm.clements(4, cell="symmetric"), methods="uncorrected", out="run.nc", **QUIET)
    np.testing.assert_allclose(jm.summary(jm.load("run.nc")).law, 8**0.5 * 0.1)


@pytest.mark.filterwarnings("ignore:too few draws")
def test_only_the_usual_drawing_has_a_law_for_the_dac():
    meshes = [jm.clements(4), jm.clements(4, phi_on="lower")]
    data = jm.sweep(mesh=meshes, methods="uncorrected", dac_noise=[0, 0.01], **QUIET)
    laws = jm.summary(data).law.squeeze().transpose("mesh", "dac_noise")
    np.testing.assert_allclose(laws**2, [[0.08, 0.0804], [0.08, np.nan]])


def test_a_study_of_ones_own_takes_a_list_of_meshes():
    drawings = Drawing(4, scattered(4, 5)), Drawing(3, wall(3), cell="symmetric")
    settings = {drawing.mesh: drawing.phases() for drawing in drawings}

    def trial(key, mesh):
        return abs(jm.transfer_matrix(mesh, settings[mesh])[0, 1])

    data = jm.study(trial, mesh=list(settings), draws=1, progress=False)
    assert data.mesh.values.tolist() == list(map(repr, settings))
    expected = [abs(drawing.matrix(settings[drawing.mesh])[0, 1]) for drawing in drawings]
    np.testing.assert_allclose(data.value.squeeze(), expected)


def test_a_file_gains_meshes_and_knows_each_by_its_table():
    first, other = jm.layout(4, [1, 0, 2, 1, 0, 2]), jm.layout(4, [1, 2, 0, 1, 0, 2])
    run = functools.partial(jm.sweep, methods="uncorrected", **QUIET)
    run(mesh={"mine": first}, out="run.nc")
    run(mesh={"mine": first, "reck": "reck"}, out="run.nc")
    assert jm.load("run.nc").mesh.values.tolist() == ["mine", "reck"]
    with pytest.raises(ValueError, match="was run with mesh"):
        run(mesh={"mine": other}, out="run.nc")
    run(mesh=first, out="one.nc")
    with pytest.raises(ValueError, match="was run with mesh"):
        run(mesh=other, out="one.nc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesh": [jm.reck(4), jm.reck(5)]}, "one size"),
        ({"mesh": jm.reck(4), "n": 5}, "pass n=4"),
        ({"mesh": jm.reck(4), "cell": "3mzi"}, "has its own"),
        ({"mesh": jm.reck(4), "screen": "input"}, "has its own"),
        ({"mesh": [lambda n: jm.reck(n), lambda n: jm.clements(n)], "n": 4}, "needs a label"),
        ({"mesh": jm.butterfly(4)}, "Use one of solve, lbfgs, sgd"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jm.sweep(**options, **QUIET)


def test_compare_keeps_to_the_mesh_that_it_is_given():
    mesh = jm.clements(3, cell="splitter")
    with pytest.warns(UserWarning, match="cannot configure .* left out: uncorrected, nulling"):
        data = jm.compare(mesh=mesh, steps=20, **QUIET)
    assert data.method.values.tolist() == ["solve", "lbfgs from uniform", "sgd from uniform"]
    assert set(data.mesh.values) == {repr(mesh)}
    assert (data.error < data.history_error[:, 0]).all()
    with pytest.raises(ValueError, match="one mesh, got several: use sweep"):
        jm.compare(mesh=[mesh, jm.reck(3)], **QUIET)


def test_a_network_on_any_mesh_trains_saves_and_is_evaluated():
    drawing = Drawing(6, scattered(6, 12), cell="symmetric")
    x = np.random.default_rng(0).normal(size=(200, 3))
    data = x, (x[:, 0] > 0).astype(int)
    model = onn.ONN(6, mesh=drawing.mesh, features="vector", classes=2)
    model, _ = onn.train(model, data, epochs=30, progress=False)
    assert onn.score(model, data) > 0.9
    layer = model.layers[0]
    assert error(layer.matrix(), drawing.matrix(jax.tree.map(np.float64, layer.phases))) < 1e-5

    onn.save("model.npz", model)
    np.testing.assert_array_equal(onn.load("model.npz")(x), model(x))
    other = onn.ONN(6, mesh=drawing._replace(pairs=drawing.pairs[::-1]).mesh, features="vector")
    with pytest.raises(ValueError, match=r"its layers\.0\.mesh is layout"):
        onn.load("model.npz", into=other)
    errors = onn.evaluate(
        model, data, methods=["uncorrected", "lbfgs", "solve"], **QUIET
    ).error.squeeze()
    assert (errors[1] < errors[0]).all() and (errors[2] < 1.01 * errors[1]).all()
    with pytest.raises(ValueError, match="needs each whole matrix as it is: drop Solve's relabel"):
        onn.evaluate(model, data, methods=jm.methods.Solve(relabel=True), **QUIET)
    with pytest.raises(ValueError, match=r"nulling needs a whole.*pass uncorrected, solve, lbfgs"):
        onn.evaluate(model, data, methods="nulling", **QUIET)
    assert onn.MeshLayer(jm.butterfly(4), rngs=nnx.Rngs(0)).theta.dtype == np.float32


@given(drawings())
def test_both_files_keep_any_mesh(drawing):
    mesh, phases = drawing.mesh, drawing.phases()
    for name in ("phases.npz", "phases.csv"):
        jm.save(name, mesh, phases)
        assert jm.load(name).mesh == mesh
        np.testing.assert_array_equal(np.concatenate(jm.load(name).phases), np.concatenate(phases))


def test_a_table_names_each_shifter_and_bears_a_spreadsheet():
    drawing = Drawing(4, [(2, 0), (1, 3), (0, 1), (1, 2)], cell="symmetric")
    jm.save("phases.csv", drawing.mesh, drawing.phases())
    table = pd.read_csv("phases.csv")
    assert tuple(table.name) == drawing.mesh.names
    assert list(zip(table.column, table["mode"], strict=True))[8:] == drawing.lone()
    table.sort_values("phase").to_csv("sorted.csv", sep=";", decimal=",", index=False)
    table.assign(name=table.name + " 1 2 3").rename(columns=str.upper).to_csv(
        "loud.csv", index=False
    )
    assert jm.load("sorted.csv").mesh == drawing.mesh
    assert jm.load("loud.csv").mesh.names[0] == "theta_0 1 2 3"

    faults = {
        "no row for heater 17": table[:-1],
        "line 3: this heater is repeated": table.assign(heater=table.heater // 2),
        "line 2: in layout.* are theta, 0, 2, 2, 0": table.assign(
            mode=table["mode"] * (table.heater > 0)
        ),
        "lone shifter 0 lies .* in a cell": table.assign(column=table.column.clip(0)),
        "two shifters have the name 'a'": table.assign(name="a"),
        "outside 0 to 3": table.assign(lower=table.lower + 1),
        "upgrade": table.assign(format_version=5),
    }
    for message, broken in faults.items():
        broken.to_csv("broken.csv", index=False)
        with pytest.raises(ValueError, match=message):
            jm.load("broken.csv")


@pytest.mark.parametrize(
    "drawing",
    [
        Drawing(5, wall(5), cell="symmetric", theta_on="lower"),
        Drawing(6, scattered(6, 12), "input", theta_on="lower", phi_on="upper"),
        Drawing(4, wall(4, 3, first=1), cell="splitter", phi_on="lower"),
    ],
    ids=repr,
)
def test_each_heater_is_drawn_where_it_is(drawing):
    ax = jm.plot.mesh(drawing.mesh, drawing.phases())
    marks = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert (r"$\theta$" in marks) == (drawing.cell != "splitter")
    for label, arm in zip((r"$\theta$", r"$\phi$"), drawing.arms(), strict=True):
        if label in marks:
            assert marks[label][:, 1].tolist() == [pair[arm == "lower"] for pair in drawing.pairs]
            assert marks[label][:, 0].round().tolist() == drawing.columns()
    side = np.sign(marks[r"$\phi$"][:, 0] - marks.get(r"$\theta$", marks[r"$\phi$"].round())[:, 0])
    assert set(side) == {
        0 if drawing.cell == "symmetric" else 1 if drawing.screen == "input" else -1
    }
    np.testing.assert_allclose(marks["screen"], drawing.lone(), atol=0.25)
    outlines = ax.collections[1].get_paths()
    assert not any(a.intersects_path(b) for i, a in enumerate(outlines) for b in outlines[:i])

    field = np.arange(drawing.n) + 1j
    power = jm.plot.light(drawing.mesh, drawing.phases(), field).collections[-1].get_array()
    np.testing.assert_allclose(
        power[-drawing.n :], abs(drawing.matrix(drawing.phases()) @ field) ** 2
    )
    plt.close("all")
