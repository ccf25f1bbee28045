"""`make gpu`, as far as it goes without a GPU."""

import dataclasses
import os
import shlex
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import cases
import check
import jax
import numpy as np
import pytest
import timings

import jaxmesh as jm


def make_gpu(*flags, **environment):
    words = " ".join(["--report", str(Path("report.md").resolve()), *flags])
    command = ["make", "-s", "-C", check.ROOT, "gpu", f"PYTHON={sys.executable}", f"FLAGS={words}"]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"MAKEFLAGS": ""} | environment
    )


def rehearse(*flags, **environment):
    return make_gpu(
        "--rehearse", "--build", os.environ["JAXMESH_KERNELS_FOLDER"], *flags, **environment
    )


def test_with_no_gpu_it_says_so_and_fails():
    done = make_gpu(CUDA_VISIBLE_DEVICES="")
    assert done.returncode != 0
    assert "finds no NVIDIA GPU" in done.stderr
    assert not Path("report.md").exists()


def test_the_cases_have_every_source_of_error():
    sources = {*cases.OPTICS, *cases.HEATERS, *cases.DAC}
    assert sources == {field.name for field in dataclasses.fields(jm.ErrorModel)}


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        ([np.ones(2), np.array([1, 1 + 1e-9])], "7.1e-10"),
        ([np.ones(2), np.array([1, 1.001])], "FAILED: 7.1e-04"),
        ([np.ones(2), np.array([1, np.nan])], "FAILED: inf"),
        ([np.ones(2)], "FAILED: ValueError"),
        (RuntimeError("CUDA: an illegal address"), "FAILED: RuntimeError('CUDA: an illegal"),
        (None, "FAILED: TimeoutError('no time was left"),
    ],
)
def test_a_wrong_result_or_none_fails(outcome, words):
    run = check.Run(SimpleNamespace(rehearse=True, report=Path("report.md"), minutes=0))
    found, expected = Future(), Future()
    expected.set_result([np.ones(2)] * 2)
    if outcome is not None:
        (found.set_exception if isinstance(outcome, Exception) else found.set_result)(outcome)
    assert check.verdict(run, found, expected, 1e-8).startswith(words)
    assert run.failures == words.startswith("FAILED")


@pytest.mark.cuda
def test_a_rehearsal_takes_every_step():
    """On a few rows, since two cores would take half an hour to compile them all."""
    rows = [
        "on a triangle",
        "of a butterfly",
        "whole sweep",
        "draw of nulling",
        "64 modes",
        "plain call",
    ]
    done = rehearse("--only", *map(shlex.quote, rows))
    assert done.returncode == 0, done.stdout + done.stderr
    report = Path("report.md").read_text()
    assert report in done.stdout
    for words in ("No GPU ran any of it", "nvcc V1", "JAX 0.1", "(threads)", "All passed"):
        assert words in report
    assert [report.count(row) for row in rows] == [2, 2, 2, 2, 2, 2]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_rows_that_it_leaves_out_run_too():
    for compute in (
        cases.learning_a_twin,
        cases.solving_a_block,
        cases.through_tracked,
        cases.in_chunks,
    ):
        found = compute(3)
        assert found
        assert all(np.isfinite(x).all() for x in found)
    with jax.enable_x64(False):
        assert cases.training(4)[0].shape == timings.training(4, 101)().loss.shape == (2,)


STAND_IN = """#!/bin/sh
if [ "$2" = racecheck ]; then echo "1 hazard"; exit 9; fi
if [ "$2" = memcheck ]; then shift 8; exec "$@"; fi
"""


@pytest.mark.cuda
def test_what_compute_sanitizer_finds_is_reported():
    Path("compute-sanitizer").write_text(STAND_IN)
    Path("compute-sanitizer").chmod(0o755)
    done = rehearse("--sanitize --only butterfly", PATH=f"{Path.cwd()}:{os.environ['PATH']}")
    assert done.returncode != 0
    assert "| the gradient of a butterfly | clean | FAILED: 1 hazard | clean |" in done.stdout
