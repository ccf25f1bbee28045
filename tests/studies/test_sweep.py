import json
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from reference import error, haar, matrix

import jaxmesh as jm
from jaxmesh._studies import batches, draws

pytestmark = pytest.mark.filterwarnings("ignore:memory = 1 bytes is too little")


def sweep(**settings):
    defaults = {
        "n": 4,
        "splitter": [0.05, 0.1],
        "methods": "uncorrected",
        "draws": 6,
        "progress": False,
    }
    return jm.sweep(**defaults | settings)


def test_dimensions_and_coordinates():
    data = sweep(n=[2, 4], bias=0.01, dac_bits=[None, 4])
    assert data.error.dims == ("method", "n", "splitter", "dac_bits", "draw")
    assert data.bias == 0.01
    assert data.dac_bits.values.tolist() == [np.inf, 4]
    assert (data.error.sel(dac_bits=4) != data.error.sel(dac_bits=np.inf)).all()


def test_a_draw_depends_on_its_seed_and_index_alone():
    whole = sweep()
    np.testing.assert_allclose(sweep(memory=1).error, whole.error, rtol=1e-12)
    np.testing.assert_allclose(
        sweep(draws=1, splitter=[0.1]).error, whole.error[..., 1:, :1], rtol=1e-12
    )
    twins = sweep(methods={"a": "uncorrected", "b": "uncorrected"}).error
    np.testing.assert_array_equal(twins[0], twins[1])
    assert len(np.unique([sweep(seed=1).error, whole.error])) == 24


@given(st.integers(0, 10**6), st.integers(1, 10**5), st.integers(1, 10**6), st.integers(1, 10**6))
def test_a_batch_fills_its_memory_however_wrong_the_guess(fixed, each, guess, count):
    memory, asked = 10**7, set()

    def size(batch):
        asked.add(batch)
        return fixed + each * batch

    batch = batches.batch_size(size, count, count, memory, guess)
    assert len(asked) <= 5
    assert size(batch) <= memory
    assert batch == count or size(batch) > 0.4 * memory
    assert batches.batch_size(size, count, count, 1, guess) == 1


def test_the_file_opens_in_plain_xarray():
    data = sweep(out="run.nc", seed=2**32 - 1)
    stored = xr.load_dataset("run.nc")
    assert stored.identical(data)
    assert json.loads(stored.attrs["settings"])["seed"] == 2**32 - 1
    assert stored.attrs["jaxmesh_version"] == jm.__version__


def test_an_interrupted_sweep_resumes(monkeypatch):
    launched, jitted = [], draws.jitted

    def counted(trial):
        def counting(devices, batch, seed, first, call):
            launched.append(first)
            if len(launched) == 10:
                raise KeyboardInterrupt
            return jitted(trial)(devices, batch, seed, first, call)

        counting.trace = jitted(trial).trace
        return counting

    monkeypatch.setattr(draws, "jitted", counted)
    with pytest.raises(KeyboardInterrupt) as stop:
        sweep(out="run.nc", memory=1, overwrite=True)
    (advice,) = stop.value.__notes__
    assert advice.startswith("8 draws are kept in run.nc. Run it again without overwrite")
    partial = xr.load_dataset("run.nc")
    assert partial.done.sum("draw").values.ravel().tolist() == [6, 2]
    resumed = sweep(out="run.nc", memory=1)
    assert launched[10:] == [0, 1, 2, 0, 1, 2, 3, 4, 5]  # the first five check the file
    xr.testing.assert_identical(resumed, sweep(memory=1))


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("seed", 1, "with seed = 0, not 1"),
        ("loss", 0.1, "without loss, not with loss = 0.1"),
        ("mesh", "reck", "with mesh = clements, not reck"),
        ("precision", "float32", "with precision = float64, not float32"),
        ("methods", {"uncorrected": "local"}, "with methods = "),
    ],
)
def test_another_sweeps_file_is_left_alone(name, value, cause):
    sweep(out="run.nc")
    before = Path("run.nc").read_bytes()
    with pytest.raises(ValueError, match=f"was run {cause}.*overwrite"):
        sweep(out="run.nc", **{name: value})
    assert Path("run.nc").read_bytes() == before


def test_overwriting_must_be_asked_for():
    Path("run.nc").write_text("precious")
    with pytest.raises(ValueError, match="not a netCDF file"):
        sweep(out="run.nc")
    xr.testing.assert_identical(sweep(out="run.nc", overwrite=True), jm.load("run.nc"))


@pytest.mark.filterwarnings("ignore:.*perfect detectors")
def test_tracked_meets_the_phase_threshold_in_a_sweep():
    data = sweep(n=48, errors=jm.ErrorModel(phase=3), splitter=0, methods="tracked", draws=1)
    assert data.failed.all()


def test_targets_of_ones_own():
    def cycle(key, n):
        return jax.random.permutation(key, np.eye(n))

    data = sweep(n=None, targets={"u": haar(4), "cycle": cycle}, splitter=0, bias=0.1, draws=2)
    mesh = jm.clements(4)
    wanted = error(matrix(mesh, jm.decompose(mesh, haar(4)), alpha=0.1, beta=0.1), haar(4))
    assert data.error.dims == ("method", "n", "target", "draw")
    np.testing.assert_allclose(data.error.sel(target="u"), wanted)
    assert len(np.unique(data.error.sel(target="cycle"))) == 2
    assert jm.summary(data).law.isnull().all()


def test_a_file_knows_its_targets():
    first = sweep(targets=haar(4), out="run.nc")
    both = sweep(targets=np.stack([haar(4), haar(4, 1)]), out="run.nc")
    np.testing.assert_array_equal(both.error.sel(target=[0]), first.error)
    with pytest.raises(ValueError, match="run with target = "):
        sweep(targets=[haar(4, 1)], out="run.nc")


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ([haar(4), 2 * haar(4)], r"targets\[1\].*must be unitary"),
        (lambda key, n: np.ones((n, n)), "must be unitary"),
        (haar(3), r"shape \(4, 4\)"),
        ([], "at least one"),
    ],
)
def test_bad_targets_are_refused(targets, message):
    with pytest.raises(ValueError, match=message):
        sweep(targets=targets)


class Measured(jm.methods.Method):
    def run(self, mesh, target, device, key):
        phases = jm.decompose(mesh, target)
        device.set_phases(phases)
        seen = np.array([device.measure(field) for field in np.eye(mesh.n)]).T
        return phases._replace(screen=phases.screen + np.angle((target * seen.conj()).sum(axis=1)))


def test_a_method_that_only_drives_a_device():
    settings = {"output_phase": 1.0, "draws": 3, "progress": False}
    data = jm.sweep(4, methods=[Measured(), "uncorrected"], out="run.nc", **settings)
    assert data.error[0].max() < 1e-12 < 0.1 < data.error[1].min()
    assert (data.measurements[0] == 4).all()
    assert jm.compare(4, methods=Measured(), **settings).error < 1e-12
    with pytest.raises(ValueError, match="cannot be done under jit"):
        jax.jit(lambda target: jm.configure(jm.reck(2), target, jm.Chip(), Measured()))(haar(2))


def test_a_mean_loss_is_told_apart_from_the_rest():
    with pytest.warns(UserWarning, match="dims every path"):
        table = jm.summary(sweep(n=2, splitter=0, loss_db=2.0)).squeeze()
    assert table.transmission.item() == pytest.approx(10**-0.2)
    assert table.rms.item() == pytest.approx(1 - 10**-0.1)
    assert table.scaled_error < 1e-14


def test_a_sweep_of_ideal_chips_is_pointed_out():
    with pytest.warns(UserWarning, match="every chip is ideal"):
        sweep(splitter=[0], draws=1)


def test_compare_gives_its_steps_to_the_methods_that_it_names():
    settings = {"splitter": 0.2, "steps": 2, "draws": 1, "progress": False}
    assert jm.compare(3, methods={"a": "sgd"}, **settings).measurements.sel(method="a") == 2 * 9
    with pytest.warns(UserWarning, match="steps is not used"):
        jm.compare(3, methods="uncorrected", **settings)
