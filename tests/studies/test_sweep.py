import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxmesh as jm
from jaxmesh._studies import batches, netcdf, study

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
    xr.testing.assert_identical(stored, data)
    assert json.loads(stored.attrs["settings"])["seed"] == 2**32 - 1
    assert stored.attrs["jaxmesh_version"] == jm.__version__


def test_an_interrupted_sweep_resumes(monkeypatch):
    launched, jitted = [], study.jitted

    def counted(trial):
        def counting(devices, batch, seed, first, call):
            launched.append(first)
            if len(launched) == 10:
                raise KeyboardInterrupt
            return jitted(trial)(devices, batch, seed, first, call)

        counting.trace = jitted(trial).trace
        return counting

    monkeypatch.setattr(study, "jitted", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep(out="run.nc", memory=1)
    partial = xr.load_dataset("run.nc")
    assert jm.summary(partial).draws.values.ravel().tolist() == [6, 2]
    resumed = sweep(out="run.nc", memory=1)
    assert launched[10:] == [2, 3, 4, 5]
    xr.testing.assert_identical(resumed, sweep(memory=1))


@pytest.mark.parametrize(
    "other",
    [
        {"seed": 1},
        {"draws": 7},
        {"splitter": [0.1, 0.05]},
        {"loss": 0.1},
        {"mesh": "reck"},
        {"precision": "float32"},
        {"methods": {"uncorrected": "local"}},
    ],
    ids=lambda other: next(iter(other)),
)
def test_another_sweeps_file_is_left_alone(other):
    sweep(out="run.nc")
    before = Path("run.nc").read_bytes()
    with pytest.raises(ValueError, match=f"was run with {next(iter(other))} = .*overwrite"):
        sweep(out="run.nc", **other)
    assert Path("run.nc").read_bytes() == before


def test_overwriting_must_be_asked_for():
    Path("run.nc").write_text("precious")
    with pytest.raises(ValueError, match="not a netCDF file"):
        sweep(out="run.nc")
    xr.testing.assert_identical(sweep(out="run.nc", overwrite=True), netcdf.read(Path("run.nc")))


def test_tracked_meets_the_phase_threshold_in_a_sweep():
    data = sweep(n=48, errors=jm.ErrorModel(phase=3), splitter=0, methods="tracked", draws=1)
    assert data.failed.all()


def test_the_summary_hides_no_draw():
    data = sweep()
    data.error[0, 0, 0, 0], data.failed[0, 0, 0, 0] = np.nan, True
    table = jm.summary(data).squeeze()
    assert np.isnan(table.rms[0])
    assert table.failed.values.tolist() == [1, 0]
    assert table.rms[1] == pytest.approx(np.sqrt(np.mean(data.error.values[0, 0, 1] ** 2)))


def test_the_interval_covers_the_truth_as_often_as_it_says():
    data = sweep(splitter=0.05, draws=12000).squeeze()
    truth = np.sqrt((data.error**2).mean())
    groups = jm.summary(
        data.coarsen(draw=60)
        .construct(draw=("group", "draw"))
        .drop_vars("draw")
        .assign_coords(draw=range(60))
    )
    assert 0.88 < ((groups.low < truth) & (truth < groups.high)).mean() < 0.99
