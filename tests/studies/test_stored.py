"""A study's file: adding to it, noticing an edited method, and the table of draws."""

import csv
import functools
from pathlib import Path

import jax
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmesh as jm

sweep = functools.partial(jm.sweep, n=3, methods="uncorrected", draws=2, progress=False)
study = functools.partial(jm.study, draws=2, progress=False)


def test_a_sweep_grows_in_every_direction_and_keeps_what_it_had(capsys):
    sweep(splitter=0.1, draws=4, out="run.nc")
    marked = xr.load_dataset("run.nc")
    marked.error[0, 0, 3] = 7  # the first three are computed again
    marked.to_netcdf("run.nc", engine="scipy")
    more = {"n": [2, 3], "splitter": [0.05, 0.1], "methods": ["local", "uncorrected"], "draws": 5}
    wanted = sweep(**more)
    wanted.error.loc["uncorrected", 3, 0.1, 3] = 7
    assert not capsys.readouterr().err
    xr.testing.assert_allclose(sweep(out="run.nc", **more), wanted, atol=1e-12)
    assert capsys.readouterr().err == "4 of 40 draws come from run.nc\n"

    assert sweep(splitter=[0.2], out="run.nc").error.shape == (1, 1, 1, 2)
    stored = jm.load("run.nc")
    xr.testing.assert_allclose(stored.sel(splitter=[0.05, 0.1]), wanted, atol=1e-12)
    assert stored.done.sel(splitter=0.2).sum() == 2
    assert stored.error.sel(method="uncorrected", n=3, splitter=0.2).count() == 2


@jax.jit
def sources(key, errors):
    return jax.random.uniform(key) + 1e3 * errors.splitter + 1e6 * errors.loss


VALUES = st.lists(st.sampled_from([0, 0.01, 0.02]), min_size=1, unique=True) | st.just(0.02)


@settings(max_examples=10)
@given(st.lists(st.tuples(VALUES, VALUES, st.integers(1, 3)), min_size=2, max_size=3))
def test_any_sequence_of_runs_equals_each_run_alone_and_loses_nothing(runs):
    Path("run.nc").unlink(missing_ok=True)
    made = set()
    for splitter, loss, draws in runs:
        point = {"splitter": splitter, "loss": loss, "bias": 0.1, "draws": draws}
        data = study(sources, out="run.nc", identity={}, **point)
        xr.testing.assert_allclose(data, study(sources, **point))
        made |= set(data.value.values.ravel().round(6))
        stored = jm.load("run.nc")
        assert sorted(stored.value.values[stored.done.values].round(6)) == sorted(made)


def test_a_new_source_of_error_joins_at_its_zero(capsys):
    study(sources, splitter=0.1, out="run.nc", identity={})
    with pytest.raises(ValueError, match="run without loss, not with loss ="):
        study(sources, splitter=0.1, loss=[0.1], out="run.nc", identity={})
    study(sources, splitter=0.1, loss=[0.1, 0], out="run.nc", identity={})
    study(sources, splitter=0.1, out="run.nc", identity={})
    assert [line[:6] for line in capsys.readouterr().err.splitlines()] == ["2 of 4", "2 of 2"]


def test_a_trial_of_ones_own_grows_only_while_it_can_be_checked():
    def trial(key, gain, size):
        return gain * jax.random.uniform(key, (size,)).sum()

    study(trial, gain=[2.0, 1.0], size=1, out="run.nc")
    more = {"size": [2, 1], "gain": [1.0, 2.0, 3.0], "draws": 3}
    with pytest.raises(ValueError, match="another trial"):
        study(lambda key, gain, size: -trial(key, gain, size), out="run.nc", **more)
    with pytest.raises(ValueError, match="list them too"):
        study(trial, gain=[3.0], size=1, out="run.nc")
    xr.testing.assert_allclose(study(trial, out="run.nc", **more), study(trial, **more))


METHOD = """
import jaxmesh as jm
SCALE, OPTIONS, LOG = 1.0, {"shift": 0.1}, []

def turn(phases):
    return phases._replace(screen=phases.screen + SCALE * OPTIONS["shift"])

class Mine(jm.methods.Method):
    def simulate(self, mesh, target, chip, key):
        LOG.append(1)
        return turn(jm.decompose(mesh, target))
"""


def defined(*change):
    namespace = {"__name__": "notebook"}
    exec(METHOD.replace(*change) if change else METHOD, namespace)
    return namespace


@pytest.mark.parametrize("way", ["simulate", "run"])
def test_an_edited_method_is_noticed(way, capsys):
    def run(namespace, **more):
        kind = namespace["Mine"]
        if way == "run" and "simulate" in vars(kind):
            kind.run = kind.simulate
            del kind.simulate
        return sweep(**{"methods": kind(), "bias": 0.01, "out": "run.nc"} | more)

    namespace = defined()
    first = run(namespace)
    before = Path("run.nc").read_bytes()
    for change in (("+ SCALE", "+ 1.001 * SCALE"), ("= 1.0,", "= 1.001,")):
        with pytest.raises(ValueError, match="other code for method 'mine'"):
            run(defined(*change), bias=0.02)
    namespace["OPTIONS"]["shift"] = 0.2
    for points in ({}, {"bias": 0.02}, {"n": 4}):
        with pytest.raises(ValueError, match=r"at method 'mine', .*bias 0.01.*that draw now"):
            run(namespace, **points)
    assert Path("run.nc").read_bytes() == before
    again = run(
        defined("        LOG", "        'A docstring.'\n\n        # A comment.\n        LOG")
    )
    np.testing.assert_array_equal(again.error, first.error)
    assert "2 of 2 draws come from run.nc" in capsys.readouterr().err


@pytest.mark.parametrize("change", [1.5, 1.001])
@pytest.mark.parametrize("draws", [2, 5])
def test_a_change_that_no_hash_sees_is_noticed(change, draws):
    hidden = [2.0]

    def trial(key):
        like = jax.ShapeDtypeStruct((), float)
        gain = jax.pure_callback(lambda: np.float64(hidden[0]), like, vmap_method="sequential")
        return gain * jax.random.normal(key)

    first = study(trial, out="run.nc")
    np.testing.assert_array_equal(study(trial, draws=3, out="run.nc").value[:2], first.value)
    hidden[0] *= change
    with pytest.raises(ValueError, match="that draw now gives"):
        study(trial, draws=draws, out="run.nc")


def test_draws_that_rounding_decides_do_not_block_a_file():
    options = {"n": 16, "methods": "tracked", "splitter": 0.03, "phase": 2.0, "out": "run.nc"}
    with pytest.warns(UserWarning, match="weakens the signal"):
        first = sweep(**options)
    assert first.failed.all()
    stored = xr.load_dataset("run.nc")
    stored.error[...] *= 1.03  # as another processor might have rounded
    stored.to_netcdf("run.nc", engine="scipy")
    with pytest.warns(UserWarning, match="weakens the signal"):
        assert sweep(**options, draws=3).done.all()


def test_the_file_beside_a_private_table_is_private():
    Path("run.csv").touch(0o600)
    sweep(splitter=0.1, out="run.csv", overwrite=True)
    assert {path.stat().st_mode & 0o777 for path in Path().iterdir()} == {0o600}


def test_a_second_run_on_a_file_is_refused():
    def trial(key):
        return jax.random.normal(key)

    class Nested(jm.methods.Method):
        def run(self, mesh, target, device, key):
            if Path("run.csv.nc").exists():
                with pytest.raises(BlockingIOError, match="in use by another run") as refusal:
                    study(trial, out="run.csv", overwrite=True)
                refusals.append(refusal)
            return jm.decompose(mesh, target)

    refusals = []
    assert sweep(methods=Nested(), splitter=0.1, draws=4, out="run.csv").done.all()
    assert refusals
    assert sorted(path.name for path in Path().iterdir()) == ["run.csv", "run.csv.nc"]


def test_results_that_another_version_got_differently_are_not_added_to():
    def from_another_version(factor):
        data = xr.load_dataset("run.nc").assign_attrs(library="earlier")
        data.error[...] *= factor
        data.to_netcdf("run.nc", engine="scipy")
        return sweep(splitter=0.1, out="run.nc")

    first = sweep(splitter=0.1, out="run.nc")
    from_another_version(1)
    with pytest.raises(ValueError, match=r"another version of jaxmesh.*method 'uncorrected'"):
        from_another_version(1.1)
    np.testing.assert_allclose(jm.load("run.nc").error, 1.1 * first.error)
    sweep(splitter=0.1, methods={"anew": "uncorrected"}, out="run.nc")
    assert jm.load("run.nc").done.all()
    with pytest.raises(ValueError, match="run without loss_db"):
        sweep(splitter=0.1, loss_db=[0, 0.1], out="run.nc")


def test_a_table_has_a_row_for_each_draw_and_resumes(capsys):
    sweep(splitter=[0.1, 0.2], bias=0.01, out="run.csv")
    data = sweep(splitter=[0.1, 0.2], bias=0.01, draws=3, out="run.csv")
    assert "4 of 6 draws come from run.csv" in capsys.readouterr().err
    frame = pd.read_csv("run.csv")
    np.testing.assert_allclose(frame.error, data.error.values.ravel(), rtol=1e-14)
    assert frame.loc[4, ["method", "n", "splitter", "bias", "draw"]].tolist() == [
        "uncorrected",
        *(3, 0.2, 0.01, 1),
    ]
    xr.testing.assert_identical(jm.load("run.csv"), data)


def test_a_table_that_is_not_ours_is_left_alone():
    study(sources, splitter=0.1, out="run.csv")
    Path("run.csv").write_text(edited := Path("run.csv").read_text() + "my notes\n")
    with pytest.raises(ValueError, match="changed since"):
        study(sources, splitter=0.1, out="run.csv")
    with pytest.raises(ValueError, match=r"pandas.read_csv, or load run.csv.nc"):
        jm.load("run.csv")
    Path("run.csv.nc").unlink()
    with pytest.raises(ValueError, match=r"run.csv exists.*overwrite"):
        study(sources, splitter=0.1, out="run.csv")
    assert Path("run.csv").read_text() == edited


def test_text_stays_text_in_a_spreadsheet():
    risky = ["=1+1", "+3 dB", "-x", "@a", "1e5", "1-2", "TRUE", "Mar 1"]
    labels = [*risky, 'a, "b"', "µ", "marked"]
    study(
        lambda key, kind: {"=v": np.array([-1.0, 2.0])},
        kind=dict.fromkeys(labels, 1.0),
        draws=1,
        out="run.tsv",
    )
    with Path("run.tsv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, delimiter="\t")
    assert header == ["kind", "draw", "'=v[0]", "'=v[1]", "format_version"]
    assert [row[0] for row in rows] == [f"'{text}" for text in risky] + labels[-3:]
    assert rows[0][1:] == ["0", "-1.0", "2.0", "1"]


def test_a_name_that_promises_another_format_is_pointed_out():
    with pytest.warns(UserWarning, match="will be netCDF"):
        study(sources, splitter=0.1, out="run.xlsx")


@pytest.mark.parametrize("name", ["\xb5", "\u03bc", "\u03b8 (rad)", "=\u8bef\u5dee"])
def test_any_name_leaves_a_file_that_netcdf4_opens(name):
    data = jm.study(lambda key: {name: jax.random.uniform(key)}, out="a.nc", progress=False)
    with netCDF4.Dataset("a.nc") as file:
        np.testing.assert_array_equal(file[name][:], data[name])
    assert jm.load("a.nc").equals(data)
