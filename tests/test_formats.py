"""Files as each format version wrote them. They are never regenerated."""

import functools
import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from drawings import Drawing, shifter, splitter
from flax import nnx
from lab import LabChip, twin_error
from reference import NumpyChip, error
from sealed_network import NumpyNetwork

import jaxmesh as jm
import onn

FORMATS = Path(__file__).parent / "formats"
IMAGES = (np.arange(6 * 8 * 8).reshape(6, 8, 8) ** 2 % 251).astype(np.uint8)
LABELS = np.arange(6) % 2
TABLE = pd.DataFrame(
    {"u": [1, 2, 7, 8], "v": [5e3, 3e3, 4e3, 6e3], "kind": ["low"] * 2 + ["high"] * 2}
)
TARGET = np.array([[0, 0.6, 0.8], [0, 0.8j, -0.6j], [1, 0, 0]])[[1, 2, 0]] @ np.fft.fft(
    np.eye(3), norm="ortho"
)


@pytest.mark.parametrize("name", ["phases_1.csv", "mesh_1.npz"])
def test_phases(name):
    mesh, phases, _ = jm.load(FORMATS / name)
    assert mesh == jm.clements(3, screen="diagonal")
    np.testing.assert_array_equal(phases, np.arange(9).reshape(3, 3) / 4)


def test_chip():
    chip = jm.load(FORMATS / "mesh_1.npz").chip
    np.testing.assert_array_equal([chip.alpha, chip.output_phase], [[0.01, 0.02, 0.03], [1, 2, 3]])
    np.testing.assert_array_equal(chip.phase, np.arange(12).reshape(3, 4) / 8)
    assert (chip.beta, chip.loss, chip.dac_bits, chip.dac_noise, chip.detector_noise) == (
        -0.01,
        0.5,
        12,
        0.001,
        0.002,
    )


def test_a_chip_with_heaters():
    chip = jm.load(FORMATS / "mesh_2.npz").chip
    np.testing.assert_array_equal([chip.input_loss, chip.output_loss], [[0.25, 0], [0, 0.5]])
    np.testing.assert_array_equal(chip.heater_strength, [1.25, 0, 1, 1])
    np.testing.assert_array_equal(chip.crosstalk, [0.02, 0.01])
    assert (chip.heater_bend, chip.output_shifters, chip.residual) == (1, False, 0.003)


@pytest.mark.parametrize("name", ["phases_2.csv", "mesh_2_cell.npz"])
def test_a_mesh_of_another_cell(name):
    mesh, phases, chip = jm.load(FORMATS / name)
    assert mesh == jm.clements(2, cell="3mzi")
    np.testing.assert_array_equal(np.concatenate(phases), [1.5, 0.25, 0, 3])
    if name.endswith("npz"):
        assert (chip.gamma, chip.third_phase.tolist()) == (0.125, [[0.5, 0]])


def test_an_unfinished_sweep_resumes():
    stored = xr.load_dataset(shutil.copy(FORMATS / "study_1.nc", "run.nc"))
    assert stored.done.values.ravel().tolist() == [True, True, False, False]
    settings = {
        "splitter": [0.1],
        "methods": "uncorrected",
        "draws": 4,
        "seed": 5,
        "progress": False,
    }
    np.testing.assert_allclose(
        jm.sweep(3, out="run.nc", **settings).error, jm.sweep(3, **settings).error, rtol=1e-10
    )


def test_a_sweep_opens_and_grows_under_any_name():
    shutil.copy(FORMATS / "study_1.nc", "run.csv")
    stored = jm.load("run.csv").error.sel(method="uncorrected", n=3, splitter=0.1)
    settings = {"methods": "uncorrected", "draws": 5, "seed": 5, "progress": False}
    grown = jm.sweep(3, splitter=[0.1, 0.2], out="run.csv", **settings)
    np.testing.assert_array_equal(grown.error[0, 0, 0, :2], stored[:2])
    assert len(Path("run.csv").read_text().splitlines()) == 11


def test_a_table_of_draws_opens_and_resumes(capsys):
    for name in ("table_1.csv", "table_1.csv.nc"):
        shutil.copy(FORMATS / name, name)
    assert jm.load("table_1.csv").error.shape == (1, 1, 1, 2)
    settings = {"methods": "uncorrected", "draws": 4, "seed": 5, "progress": False}
    grown = jm.sweep(3, splitter=[0.1], out="table_1.csv", **settings)
    assert "2 of 4 draws" in capsys.readouterr().err
    np.testing.assert_allclose(grown.error[..., :2], jm.load(FORMATS / "study_1.nc").error[..., :2])


def test_a_journal_resumes():
    device, path = (
        NumpyChip(jm.clements(3), alpha=0.02),
        shutil.copy(FORMATS / "journal_1.bin", "run"),
    )
    jm.configure(jm.clements(3), TARGET, device, checkpoint=path, progress=False)
    assert device.measurements == 15 - 9
    assert error(device.matrix(), TARGET) < 1e-12


def test_a_journal_resumes_with_a_single_precision_target_that_was_rounded_differently():
    def resume(target):
        device, path = (
            NumpyChip(jm.clements(3), alpha=0.02),
            shutil.copy(FORMATS / "journal_1.bin", "run"),
        )
        jm.configure(
            jm.clements(3), target.astype(np.complex64), device, checkpoint=path, progress=False
        )
        return device

    device = resume(TARGET * np.exp(2e-6j * np.arange(3)))
    assert device.measurements == 15 - 9
    assert error(device.matrix(), TARGET) < 1e-5
    with pytest.raises(ValueError, match="another run"):
        resume(TARGET * np.exp(1e-3j * np.arange(3)))


def test_an_evaluation_resumes_with_a_model_that_was_rounded_differently():
    def evaluate():
        settings = {"splitter": 0.1, "methods": "uncorrected", "draws": 2, "progress": False}
        return onn.evaluate(model, (IMAGES, LABELS), out="run.nc", **settings)

    model = onn.load(FORMATS / "model_1.npz")
    first = evaluate()
    model.layers[1].theta[...] += 1e-6
    with pytest.raises(ValueError, match="run with model = "):
        evaluate()
    stored = xr.load_dataset("run.nc")
    del stored.attrs["arithmetic"]  # as version 1 was first written
    stored.to_netcdf("run.nc", engine="scipy")
    with pytest.warns(UserWarning, match="model cannot be checked"):
        np.testing.assert_array_equal(evaluate().error, first.error)
    stored.assign(ideal=stored.ideal + 0.01).to_netcdf("run.nc", engine="scipy")
    with pytest.raises(ValueError, match="run with model = "):
        evaluate()


def test_model():
    model = onn.load(FORMATS / "model_1.npz")
    np.testing.assert_array_equal(model.layers[1].phases.theta, np.arange(6) / 4)
    assert (model.n, model.fourier.power, model.readout.classes, model.activations[0].g[...]) == (
        4,
        9,
        2,
        0.25,
    )
    assert model.layers[0].chip.alpha == 0.125
    assert model.layers[1].chip is None


def test_a_checkpoint_resumes_from_a_start_that_was_rounded_differently():
    def train(start):
        data = IMAGES, LABELS
        return onn.train(start, data, epochs=3, validation=0, checkpoint="run", progress=False)

    shutil.copy(FORMATS / "checkpoint_1.npz", "run")
    start = onn.load(FORMATS / "model_1.npz")
    start.layers[1].theta[...] += 1e-6
    with pytest.warns(UserWarning, match="starting model cannot be checked"):
        assert len(train(start).history.epoch) == 3
    start.layers[1].theta[...] += 1e-6  # the file is now this code's own, so it can tell
    with pytest.raises(ValueError, match="run with starting model = "):
        train(start)


def test_a_checkpoint_of_another_version_with_the_same_kernels_resumes(monkeypatch):
    start = onn.load(FORMATS / "model_1.npz")
    options = {"epochs": 1, "validation": 0, "checkpoint": "run", "progress": False}
    with monkeypatch.context() as earlier:
        earlier.setattr("jaxmesh._support.numerics.source_digest", lambda: "earlier")
        onn.train(start, (IMAGES, LABELS), **options)
    start.layers[1].theta[...] += 1e-6
    assert len(onn.train(start, (IMAGES, LABELS), **options).history.epoch) == 1
    start.layers[1].theta[...] += 0.5
    with pytest.raises(ValueError, match="a run with starting model"):
        onn.train(start, (IMAGES, LABELS), **options)


def test_a_checkpoint_resumes():
    start, path = (
        onn.load(FORMATS / "model_1.npz"),
        shutil.copy(FORMATS / "checkpoint_1.npz", "run"),
    )
    train = functools.partial(
        onn.train, start, (IMAGES, LABELS), epochs=3, validation=0, progress=False
    )
    resumed, whole = train(checkpoint=path), train(jitter=1.0)  # the default of version 1
    assert train(checkpoint=path).history.equals(resumed.history)
    np.testing.assert_allclose(resumed.history.loss, whole.history.loss, rtol=1e-4)
    np.testing.assert_allclose(resumed.model(IMAGES), whole.model(IMAGES), atol=1e-3)


def test_a_model_of_a_table():
    model = onn.load(FORMATS / "model_2.npz")
    assert (model.class_names, type(model.activations[0])) == (("high", "low"), onn.ModReLU)
    np.testing.assert_allclose(model.vector.centre[...], TABLE[["u", "v"]].mean())
    assert model.predict(TABLE[["v", "u"]]).tolist() == TABLE.kind.tolist()
    with pytest.raises(ValueError, match="100% of the model's training rows"):
        onn.accuracy(model, TABLE[::-1])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_network_of_ones_own():
    def network(seed):
        return nnx.Sequential(onn.SVDLayer(2, 2, real=True, rngs=nnx.Rngs(seed)), jnp.tanh)

    model = onn.load(FORMATS / "module_2.npz", into=network(1))
    np.testing.assert_allclose(model(np.eye(2)), np.tanh([[0.1, 0.3], [0.2, 0.4]]), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*starting model cannot be checked")
def test_a_checkpoint_of_version_2_resumes():
    start, data = onn.load(FORMATS / "model_2.npz"), onn.load_data(TABLE, held_out=0)
    train = functools.partial(onn.train, start, data, epochs=3, validation=0, progress=False)
    resumed = train(checkpoint=shutil.copy(FORMATS / "checkpoint_2.npz", "run"))
    np.testing.assert_allclose(resumed.history.loss, train().history.loss, rtol=1e-3)


def test_a_calibration_resumes_in_the_survey_of_each_mzi():
    mesh, path = jm.clements(9), shutil.copy(FORMATS / "survey_1.bin", "run")
    device = NumpyChip(mesh, alpha=0.05, phase=np.arange(144).reshape(36, 4) ** 2 % 7)
    chip = jm.calibrate(mesh, device, key=jax.random.key(0), checkpoint=path, progress=False)
    assert device.measurements == 12 * 9 + 8 * 36 - 110
    np.testing.assert_allclose(chip.alpha, 0.05, atol=1e-8)


def test_drives_for_another_cell():
    assert jm.load(FORMATS / "drives_2.csv").tolist() == [9, 4]


def test_a_twin_and_its_drives():
    twin, chip = jm.Twin.load(FORMATS / "twin_1.npz"), LabChip(jm.clements(2))
    assert (twin.limit, twin.faulty, twin.passed, len(twin.log.ports)) == (15, (), True, 120)
    np.testing.assert_allclose(abs(twin.matrix([9, 4])), abs(chip.matrix([9, 4])), atol=3e-3)
    np.testing.assert_allclose(
        abs(chip.matrix(jm.load(FORMATS / "drives_1.csv"))) ** 2, 0.5, atol=3e-3
    )


@pytest.mark.parametrize("name", ["twin_1.npz", "twin_2.npz"])
def test_an_earlier_twin_can_be_updated(name):
    twin = jm.Twin.load(FORMATS / name)
    (chip := LabChip(twin.mesh)).drift(0, shared=0.3)
    new = twin.relearn(chip, key=jax.random.key(0), progress=False)
    assert twin_error(new, chip) < 0.005 < 0.1 < twin_error(twin, chip)
    for each, version in (twin, int(name[5])), (new, 3):
        each.save("twin.npz")
        assert json.loads(str(np.load("twin.npz")["header"]))["version"] == version


def test_the_learning_of_a_twin_resumes():
    mesh, path = jm.clements(2), shutil.copy(FORMATS / "learning_1.bin", "run")
    options = {"limit": 15.0, "key": jax.random.key(0), "checkpoint": path, "progress": False}
    twin = jm.Twin.learn(mesh, chip := LabChip(mesh), **options)
    assert (chip.readings, twin_error(twin, chip) < 0.003) == (120 - 45, True)


def test_twins_from_a_table_and_drives_with_a_lone_heater():
    table, twin = (jm.Twin.load(FORMATS / f"twin_3{end}.npz") for end in ("_table", ""))
    chip = LabChip(jm.clements(3, cell="symmetric"), limit=np.arange(9.0, 16), dead=[6])
    assert (np.isnan(table.residual), len(table.log.ports), table.ports) == (True, 0, (0, 1, 2))
    assert twin_error(table, chip) < 1e-12
    chip.drift(0.1)
    assert (twin.absent, twin.limit.tolist()) == ((6,), list(range(9, 16)))
    assert twin_error(twin, chip) < 0.005 < 0.05 < twin.drift.std()
    assert jm.load(FORMATS / "drives_3_lone.csv").tolist() == list(range(7))


def micro(key, größe, maß):
    return {"µ": größe * jax.random.uniform(key, (2,)) + maß}


@pytest.mark.parametrize("name", ["study_1_latin.nc", "study_2.nc"])
def test_a_study_with_names_beyond_ascii_resumes_and_then_opens_in_netcdf4(name, capsys):
    stored = jm.load(shutil.copy(FORMATS / name, "run.nc"))
    assert stored["µ"].dims == ("größe", "draw", "µ_0")
    options = {"größe": [1.0, 2.0], "maß": 0.5, "identity": {"version": 1}, "progress": False}
    grown = jm.study(micro, draws=3, out="run.nc", **options)
    assert "4 of 6 draws come from" in capsys.readouterr().err
    np.testing.assert_array_equal(grown["µ"][:, :2], stored["µ"])
    for found in (jm.load("run.nc"), xr.load_dataset("run.nc", engine="netcdf4")):
        assert found.equals(grown)


@pytest.mark.parametrize("name", ["phases_3.csv", "mesh_3.npz"])
def test_a_mesh_with_its_own_pairs_shifters_names_and_outputs(name):
    mesh, phases, chip = jm.load(FORMATS / name)
    settings = dict(zip(mesh.names, np.concatenate(phases).tolist(), strict=True))
    assert settings == {"a": 0.25, "b": 0.5, "inner": 0.75, "last": 1, None: 0}
    first = splitter(0.75 if name.endswith("npz") else np.pi / 4) @ shifter(0.75, "upper")
    block = splitter(np.pi / 4) @ shifter(0.75, "lower") @ first
    expected = np.array(
        [[block[0, 0], 0, block[0, 1]], [block[1, 0], 0, block[1, 1]], [0, np.exp(1j), 0]]
    )
    assert error(jm.transfer_matrix(mesh, phases, chip), expected) < 1e-14


def test_a_twin_its_drives_and_a_network_on_other_drawings():
    twin, mesh = jm.Twin.load(FORMATS / "twin_2.npz"), jm.clements(2, theta_on="lower")
    assert twin.mesh == mesh
    drive = jm.load(FORMATS / "drives_3.csv")
    assert drive.tolist() == [9, 4]
    true = LabChip(mesh, theta_arm=1).matrix(drive)
    np.testing.assert_allclose(abs(twin.matrix(drive)), abs(true), atol=3e-3)

    (layer,) = onn.load(FORMATS / "model_3.npz").layers
    expected = Drawing(4, [(3, 0), (1, 2)], cell="symmetric").matrix(
        [np.arange(x) / 4 for x in (2, 2, 8)]
    )
    assert error(layer.matrix(), expected) < 1e-6


def test_a_chip_whose_shifters_lose_light():
    mesh, phases, chip = jm.load(FORMATS / "mesh_4.npz")
    (layer,) = onn.load(FORMATS / "model_4.npz").layers
    expected = Drawing(2, [(0, 1)]).matrix(phases, heater_loss=np.array([0.25, 0.125, 0, 0.5]))
    assert error(jm.transfer_matrix(mesh, phases, chip), expected) < 1e-14
    assert error(layer.matrix(), expected) < 1e-6
    jm.save("mesh.npz", mesh, chip)
    assert json.loads(str(np.load("mesh.npz")["header"]))["version"] == 4


def test_a_usual_mesh_is_still_written_in_a_version_that_earlier_releases_read():
    for mesh, version in (jm.reck(2), 2), (jm.reck(2, phi_on="lower"), 3):
        jm.save("mesh.npz", mesh)
        onn.save("model.npz", onn.ONN(2, 1, mesh=mesh, features="vector"))
        for name in ("mesh.npz", "model.npz"):
            assert json.loads(str(np.load(name)["header"]))["version"] == version


def test_a_model_that_knows_which_ports_have_a_class():
    answers = onn.load(FORMATS / "model_5.npz").predict(IMAGES)
    assert (answers.dtype, answers.tolist()) == (float, [1, 1, 1, 3, 3, 3])


@pytest.mark.parametrize(
    ("name", "first_loss", "ending"),
    [
        ("checkpoint_2_regression.npz", 0.87428, "cut_back"),
        ("checkpoint_3.npz", 0.89087, "straighten"),
    ],
)
def test_a_regression_resumes_as_it_began(name, first_loss, ending, monkeypatch):
    monkeypatch.setattr("jaxmesh._support.numerics.source_digest", lambda: "later")
    x, path = np.linspace(-1, 1, 40)[:, None], shutil.copy(FORMATS / name, "run")
    options = {"validation": 0.25, "batch_size": 1, "checkpoint": path, "progress": False}
    for _ in range(2):  # the second time, from the file as this version wrote it
        start = onn.ONN(3, features="vector")
        model, history = onn.train(start, (x, np.sin(2 * x[:, 0])), **options)
        assert history.loss[0] == pytest.approx(first_loss, abs=1e-5)
        assert history.loss[3] < 0.03
        assert {"cut_back", "straighten"} & set(model.provenance) == {ending}
        assert model.vector.unit[0] == pytest.approx(x.std() * (1 + (ending == "straighten")), 0.05)


def test_the_tuning_of_a_network_resumes():
    model, path = onn.load(FORMATS / "model_1.npz"), shutil.copy(FORMATS / "tuning_1.bin", "run")
    device, data = NumpyNetwork(model, splitter=0.1, offset=0.3, noise=0), (IMAGES, LABELS)
    history = onn.tune(model, device, data, readings=75, checkpoint=path, progress=False).history
    assert (device.readings, history.failed) == (25, False)
    assert history.unexplained[-1] < 0.1 * history.unexplained[0]


@pytest.mark.parametrize("name", ["phases_4.csv", "phases_4_names.csv", "mesh_5.npz"])
def test_the_ports_of_a_target(name):
    mesh, phases, _ = saved = jm.load(FORMATS / name)
    assert (saved.inputs.tolist(), saved.outputs.tolist()) == ([1], [1, 0])
    np.testing.assert_array_equal(np.concatenate(phases), [1.5, 0.25, 0, 3])
    assert mesh.names[:2] == (("=1+1", "'a") if "names" in name else ("theta_0", "phi_0"))


def test_drives_with_their_ports():
    drive = jm.load(FORMATS / "drives_4.csv")
    assert [x.tolist() for x in (drive, drive.inputs, drive.outputs)] == [[1.5, 0], [1], [1, 0]]


def test_a_twin_with_no_crosstalk_and_one_from_a_single_meter():
    table, twin = (jm.Twin.load(FORMATS / f"twin_4_{name}.npz") for name in ("table", "meter"))
    np.testing.assert_allclose(table.heating, np.diag([3.6 * np.pi, 0]))
    assert np.isnan(twin.log.powers[:, 0]).all()
    assert twin.powers([0, 0], 0)[1] == pytest.approx(np.cos(0.4) ** 2, abs=1e-4)


def test_a_model_whose_loss_is_made_up():
    model = onn.load(FORMATS / "model_6.npz", into=onn.SVDLayer(2, 2, rngs=nnx.Rngs(0)))
    assert model.first.gain_db == pytest.approx(1, abs=1e-5)
    assert model.attenuator_trims.shape == (2, 4)
    np.testing.assert_allclose(model.matrix(), [[1, 0.5], [-0.25, 0.5]], atol=1e-5)
