"""`summary`, and selecting from the results."""

import functools
import pickle

import numpy as np
import pytest
import xarray as xr

import jaxmesh as jm

pytestmark = pytest.mark.filterwarnings("ignore:too few draws")


@functools.cache
def swept():
    methods = ["uncorrected", "tracked"]
    return jm.sweep(4, splitter=[0.04, 0.15], methods=methods, draws=30000, progress=False)


def few():
    return swept().isel(draw=slice(6)).copy(deep=True)


@pytest.mark.parametrize(
    "derive",
    [
        lambda data: data.error,
        lambda data: data["error"].mean("draw"),
        lambda data: data[["error"]].data_vars["error"],
        lambda data: (1 + data * 2).error,
        lambda data: np.sqrt(data.error**2),
        lambda data: np.log(data[["error"]]).error,
        lambda data: xr.DataArray(2.0) * data.error,
        lambda data: data.where(data.done).error.where(data.error > -1),
        lambda data: data.error.to_dataset().to_dataarray(),
        lambda data: data.error.loc[:, :, [0.04]],
        lambda data: data.error.quantile([0.1, 0.9], "draw"),
        lambda data: data.groupby("splitter").mean().error,
        lambda data: data.error.rolling(draw=2).mean(),
        lambda data: data.error.cumulative("draw").mean(),
        lambda data: data[["error"]].coarsen(draw=2).mean().error,
        lambda data: data.error.weighted(data.draw + 1).mean("draw"),
        lambda data: xr.concat([data, data], "copy").error,
        lambda data: pickle.loads(pickle.dumps(data)).error,
        lambda data: jm.summary(xr.Dataset(dict(data), attrs=data.attrs)).rms,
    ],
)
def test_method_selects(derive):
    values = derive(few())
    wanted = values.values.take(1, values.dims.index("method"))
    np.testing.assert_array_equal(values.sel(method="tracked"), wanted)


def test_the_other_meanings_of_sel_stay():
    data = few()
    assert data.sel(splitter=0.05, method="nearest").splitter == 0.04
    assert data.sel({"method": "tracked"}).identical(data.sel(method="tracked"))
    assert data.sel({"n": 4}, method=["tracked"], splitter=0.04).error.shape == (1, 6)
    assert list(
        data.error.reindex(method=["tracked", "x"], draw=[0], fill_value=7).values[1].flat
    ) == [7, 7]
    assert data.reindex(splitter=[0.05], method="nearest").error.notnull().all()
    with pytest.raises(KeyError, match=r"among \['uncorrected', 'tracked'"):
        data.sel(method="trakced")
    for mistaken in (data, data.mean("method")):
        with pytest.raises(KeyError):
            mistaken.sel(method="trakced")
    assert xr.Dataset(dict(data)).sel(method="tracked").sizes["method"] == 2  # xarray is as it was


def test_the_summary_hides_no_draw():
    data = few()
    data.error[0, 0, 0, 0], data.failed[0, 0, 0, 0] = np.nan, True
    table = jm.summary(data).sel(method="uncorrected", n=4)
    assert np.isnan(table.rms[0])
    assert table.failed[0] == 1
    assert table.rms[1] == pytest.approx(np.sqrt(np.mean(data.error.values[0, 0, 1] ** 2)))


def test_a_scaled_dataset_is_refused():
    with pytest.raises(ValueError, match="scale the summary"):
        jm.summary(100 * few())


@pytest.mark.filterwarnings("error")
def test_compare_says_when_rare_draws_carry_the_error():
    jm.compare(3, splitter=0.01, methods="uncorrected", progress=False)
    with pytest.warns(UserWarning, match=r"3 draws are too few.* 27,778 "):  # 75 / (n^3 sigma^2)
        jm.compare(3, splitter=0.01, methods="local", progress=False)


def test_a_dropped_coordinate_gives_the_right_law_or_none():
    laws = jm.summary(few().sel(n=4, drop=True)).law.sel(method="tracked")
    np.testing.assert_allclose(laws, 2 / 3 * 4 * np.array([0.04, 0.15]) ** 2)
    assert jm.summary(few().sel(splitter=0.04, drop=True)).law.isnull().all()


@pytest.mark.parametrize(
    "changes", [{"splitter": [2, 0.4]}, {"n": [4096]}, {"phase": 2.0}, {"loss_db": 0.1}]
)
def test_no_law_is_given_outside_its_range(changes):
    assert jm.summary(few().assign_coords(changes)).law.isnull().all()


def test_a_data_sheets_couplers_have_the_law_of_their_angles():
    data = few().assign_coords(splitter=[0, 0.1], reflectivity=np.cos(np.pi / 4 + 0.05) ** 2)
    wanted = np.sqrt(4 * (2 * np.array([0, 0.1]) ** 2 + 4 * 0.05**2))
    np.testing.assert_allclose(jm.summary(data).law.sel(method="uncorrected", n=4), wanted)


@pytest.mark.parametrize(("draws", "given"), [(5, 2), (60, 3), (750, 4)])
def test_an_interval_covers_the_truth_or_is_not_given(draws, given):
    """Each run is drawn from the 30,000, whose RMS is therefore the truth."""
    picks = np.random.default_rng(0).integers(30000, size=(400, draws))
    runs = swept().drop_vars("draw").isel(draw=xr.DataArray(picks, dims=("run", "draw")))
    table, truth = jm.summary(runs), np.sqrt((swept().error ** 2).mean("draw"))
    enough = table.low.notnull().mean("run") > 0.1
    covered = ((table.low <= truth) & (truth <= table.high)).sum("run") / table.low.count("run")
    assert enough.sum() == given
    assert 0.9 < covered.where(enough).min() <= covered.where(enough).max() < 0.995


@pytest.mark.filterwarnings("error")
def test_exact_draws_get_no_interval_but_the_number_needed():
    data = swept().sel(method="tracked", splitter=0.04).squeeze()
    data = data.isel(draw=np.flatnonzero(data.unreachable == 0)[:20])
    with pytest.warns(UserWarning, match="At least 733 are needed for method = tracked"):
        table = jm.summary(data)
    assert table.rms < 1e-14
    assert table.low.isnull()
    assert table.high.isnull()
    assert jm.summary(swept().isel(draw=slice(733))).low.notnull().all()


def test_near_the_phase_threshold_failures_must_have_been_seen():
    data = swept().sel(method="tracked", splitter=0.15).isel(draw=slice(500))
    assert jm.summary(data.assign_coords(phase=0.5)).low.notnull()
    assert jm.summary(data.assign_coords(phase=1.0)).low.isnull()


def test_a_study_of_ones_own_is_judged_by_its_sample():
    def table(errors):
        data = {"error": ("draw", errors), "done": ("draw", np.ones(len(errors), bool))}
        return jm.summary(xr.Dataset(data))

    assert table([0.1, 0.11, 0.12, 0.1]).low < 0.1
    assert table([1e-3] * 50 + [0.2, 0.3]).low.isnull()
    assert table([1e-16, 2e-16, 1e-16]).low.isnull()
