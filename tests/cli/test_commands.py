"""The commands, as real processes."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import forked
import numpy as np
import pytest
import xarray as xr
from drawings import Drawing, wall
from reference import error, haar, matrix, random_errors

import jaxmesh as jm
import onn

BIN = Path(sys.executable).parent
SWEEP = "jaxmesh sweep --n 4 --splitter 0.05,0.1 --methods uncorrected"


def words(command):
    program, *arguments = shlex.split(command)
    return [str(BIN / program), *arguments]


def in_foreground(command):
    """A shell's background job ignores Ctrl-C, and so would the commands that its tests start."""
    code = "import os, signal as s, sys; s.signal(s.SIGINT, s.SIG_DFL); "
    return [sys.executable, "-c", code + "os.execv(sys.argv[1], sys.argv[1:])", *words(command)]


def run(command, **options):
    done = subprocess.run(words(command), capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def expected(draws):
    return jm.sweep(4, splitter=[0.05, 0.1], methods="uncorrected", draws=draws, progress=False)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, jaxmesh._cli, onn._cli; print({'jax', 'numpy', 'xarray'} & set(sys.modules))"
    )
    assert run(f'python -c "{code}"') == "set()\n"
    assert "compare" in run("jaxmesh --help")
    assert "--data" in run("onn train --help")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("off", "runs on JAX alone (JAXMESH_KERNELS turns the kernels off)\non a GPU, JAX alone ("),
        ("avx3", "must be off, auto or"),
        ("cuda", "the CUDA kernels were not built"),
    ],
)
def test_the_version_says_what_runs(setting, words):
    environment = os.environ | {"JAXMESH_KERNELS": setting, "JAXMESH_KERNELS_FOLDER": "."}
    done = subprocess.run([BIN / "jaxmesh", "--version"], capture_output=True, env=environment)
    assert words in (done.stdout + done.stderr).decode()
    assert done.returncode == (0 if setting == "off" else 2)


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")
def test_sweep_with_the_source_of_the_cuda_kernels_on_cpu_threads():
    run(f"{SWEEP} --draws 7 --out run.nc", env=os.environ | {"JAXMESH_KERNELS": "threads"})
    data = xr.load_dataset("run.nc")
    assert "(threads)" in data.arithmetic
    np.testing.assert_allclose(data.error, expected(7).error, rtol=1e-10)


def test_sweep_on_three_devices():
    settings = {"JAX_NUM_CPU_DEVICES": "3", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    report = json.loads(run(f"{SWEEP} --draws 7 --out run.nc --json", env=os.environ | settings))
    np.testing.assert_allclose(xr.load_dataset("run.nc").error, expected(7).error, rtol=1e-12)
    assert report["results"][1]["rms"] == pytest.approx(jm.summary(expected(7)).rms[0, 0, 1].item())
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert any(Path(os.environ["XDG_CACHE_HOME"], "jaxmesh/compiled").iterdir())


def test_batches_on_every_core_do_not_deadlock():
    assert "0 of 400" in run("jaxmesh sweep --n 32 --methods uncorrected --draws 400")


@pytest.mark.parametrize(
    "stop",
    [
        pytest.param(signal.SIGINT, marks=pytest.mark.long),
        pytest.param(signal.SIGTERM, marks=pytest.mark.long),
        signal.SIGKILL,
    ],
)
def test_a_killed_sweep_resumes(stop):
    command = f"{SWEEP} --draws 20000 --out run.nc"
    with subprocess.Popen(
        in_foreground(f"{command} --memory 1"), stderr=subprocess.PIPE, text=True
    ) as process:
        while not Path("run.nc").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
        said = process.communicate()[1]
    assert "Traceback" not in said
    assert ("resumes" in said) == (stop != signal.SIGKILL)
    assert 0 < xr.load_dataset("run.nc").done.mean() < 1
    assert "0 of 20000" in forked.run(command)[1]
    np.testing.assert_allclose(xr.load_dataset("run.nc").error, expected(20000).error, rtol=1e-10)


def test_configure_for_a_saved_chip():
    mesh = jm.reck(4)
    errors = random_errors(mesh, splitter=0.01, phase=2)
    jm.save("chip.npz", mesh, jm.Chip(**errors))
    np.savetxt("u.txt", 3 * haar(4))
    report = json.loads(
        run("jaxmesh configure u.txt --nearest-unitary --chip chip.npz --out p.csv --json")
    )
    assert error(matrix(mesh, jm.load("p.csv").phases, **errors), haar(4)) < 1e-12
    assert report["error_after"] < 1e-12 < 0.5 < report["error_before"]
    assert (report["method"], report["measurements"]) == ("program", 0)


def test_a_drawn_chip_gets_the_result_of_a_bench():
    np.save("u.npy", haar(32))
    command = "jaxmesh configure u.npy --splitter 0.02 --phase 1.5 --method tracked --out c.npz"
    status, out, err = forked.run(f"{command} --json")
    assert (status, json.loads(out)["failed"]) == (0, True)
    assert json.loads(out)["error_after"] > 1
    assert "tracked failed" in err
    assert "--detector-noise" in err


def test_a_sweep_says_what_is_doubtful_and_drops_no_option():
    np.save("u.npy", haar(2))
    flags = "--splitter 2 --splitter 0.01,0.02 --seed 1 --seed 2 --methods local --draws 3"
    status, out, err = forked.run(f"jaxmesh sweep --target u.npy {flags} --out run.csv")
    rows = [line.split() for line in out.splitlines()[1:]]
    assert (status, [row[2] for row in rows]) == (0, ["2.0", "0.01", "0.02"])
    assert "needs 93,750 draws" in out
    for words in ("splitter = 2 is implausibly", "--seed takes one value", "too few draws"):
        assert err.count(words) == 1
    assert Path("run.csv").read_text().startswith("method,n,target,splitter,draw,error")


def test_configure_embeds_a_row():
    Path("row.csv").write_text("3;4i")
    assert "scale                5\n" in run(
        "jaxmesh configure row.csv --embed --method local --out p.npz"
    )
    mesh, phases, _ = jm.load("p.npz")
    np.testing.assert_allclose(matrix(mesh, phases)[0, :2], [0.6, 0.8j], atol=1e-12)


def test_compare():
    command = "jaxmesh compare --n 4 --methods local,rellim --draws 1"
    lines = run(command).splitlines()
    assert lines[0].split()[:5] == ["method", "error", "measurements", "flops", "seconds"]
    assert lines[2].split()[2] == "40"
    assert "internal detectors" in lines[2]
    figure = Path("compare.png").read_bytes()
    status, _, err = forked.run(f"{command} --seed 1")
    assert (status, Path("compare.png").read_bytes()) == (2, figure)
    assert "would replace compare.png" in err
    assert forked.run(command)[0] == 0


def test_train_then_evaluate():
    trained = json.loads(run("onn train --n 16 --data sample --epochs 3 --out m.npz --json"))
    assert trained["held_out"] == pytest.approx(
        onn.accuracy(onn.load("m.npz"), "sample"), abs=1.1e-3
    )
    assert not Path("m.npz.checkpoint").exists()
    report = json.loads(
        run(
            "onn evaluate --model m.npz --data sample --splitter 0 --methods local --draws 2 --json"
        )
    )
    assert report["results"][0]["accuracy"] == pytest.approx(trained["held_out"], abs=1.1e-3)
    assert "small" in report["note"]


def test_a_table_is_read_for_evaluation_as_it_was_for_training():
    x = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    rows = (f"sample {i};{u:.3f};{v:.3f};{50 + u - v:.3f}" for i, (u, v) in enumerate(x))
    Path("t.csv").write_text("\n".join(["name;u;v;depth", *rows]).replace(".", ","))
    table = "--data t.csv --label depth --ignore name --held-out 0.3"
    status, out, _ = forked.run(f"onn train {table} --n 4 --epochs 100 --out m.npz --json")
    trained = json.loads(out)
    assert (status, trained["metric"]) == (0, "r2")
    assert trained["test"] > 0.9
    chips = "--splitter 0 --methods uncorrected --draws 1 --inference-noise 0,0.3"
    report = json.loads(forked.run(f"onn evaluate --model m.npz --data t.csv {chips} --json")[1])
    quiet, noisy = (row["r2"] for row in report["results"])
    assert noisy + 0.1 < quiet == pytest.approx(trained["test"], abs=1e-3)
    assert report["note"].startswith("30 rows")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("jaxmesh sweep --n 5000", "from 1 to 4096"),
        ("jaxmesh sweep --n 4,x", "'x' is not a valid integer"),
        ("jaxmesh sweep --splitter -0.1", "must not be negative"),
        ("jaxmesh sweep --methods nuling", "method must be one of"),
        ("jaxmesh sweep --out nowhere/run.nc", "no directory"),
        ("jaxmesh sweep --plot figure.doc", "--plot must end in"),
        ("jaxmesh sweep --join nowhere 2 1", "HOST:PORT"),
        ("jaxmesh sweep --listen 127.0.0.1", "needs --join"),
        ("jaxmesh configure absent.csv", "no file absent.csv"),
        ("jaxmesh configure lossy.csv", "--nearest-unitary, or --embed"),
        ("jaxmesh configure lossy.csv --out lossy.csv", "--overwrite"),
        ("jaxmesh configure lossy.csv --out p.tsv", "must end in .csv"),
        ("jaxmesh frobnicate", "No such command"),
        ("onn train --out m.npz --n 50", "square"),
        ("onn evaluate --model lossy.csv", "not an .npz"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, message):
    Path("lossy.csv").write_text("0.5,0\n0,0.5")
    status, out, err = forked.run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_every_command_takes_another_drawing_or_a_mesh_from_a_file():
    def report(command):
        status, out, err = forked.run(f"{command} --json")
        assert status == 0, err
        return json.loads(out)

    np.save("u.npy", haar(4))
    drawing = Drawing(4, wall(4, 6), theta_on="lower", phi_on="lower")
    options = "--depth 6 --theta-on lower --phi-on lower"
    found = report(f"jaxmesh configure u.npy {options} --out p.csv")
    assert (found["method"], found["depth"], jm.load("p.csv").mesh) == ("lbfgs", 6, drawing.mesh)
    assert error(drawing.matrix(jm.load("p.csv").phases), haar(4)) < 1e-6

    jm.save("mine.npz", mine := jm.layout(4, [1, 0, 2, 1, 0, 2], cell="symmetric"))
    rows = report("jaxmesh sweep --mesh mine.npz,reck --methods uncorrected --draws 2")["results"]
    assert [(row["mesh"], row["n"]) for row in rows] == [("mine.npz", 4), ("reck", 4)]
    data = jm.sweep(mesh=mine, splitter=0.02, methods="uncorrected", draws=2, progress=False)
    assert rows[0]["rms"] == pytest.approx(float((data.error**2).mean() ** 0.5))
    (row,) = report("jaxmesh compare --mesh mine.npz --methods uncorrected --no-plot")["results"]
    assert row["mesh"] == repr(mine)

    report("onn train --n 16 --data sample --epochs 1 --mesh-depth 3 --cell splitter --out m.npz")
    assert onn.load("m.npz").layers[1].mesh == jm.clements(16, depth=3, cell="splitter")
    for command, message in (
        ("configure u.npy --mesh mine.npz --depth 3", "has the whole mesh"),
        ("configure u.npy --mesh clemens", "there is no file clemens"),
        ("configure u.npy --mesh reck --depth 3", "depth is for a Clements mesh"),
        ("sweep --mesh mine.npz --n 8", "has 4 modes"),
        ("sweep --mesh butterfly --n 8", "Use one of solve, lbfgs, sgd"),
    ):
        status, _, err = forked.run(f"jaxmesh {command}")
        assert (status, message in err, err.count("\n")) == (2, True, 1), err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("jaxmesh configure u.npy --mesh m.npz --cell mzi", "drop --cell"),
        ("jaxmesh configure u.npy --mesh m.npz", "pass that file as --chip"),
        ("jaxmesh configure u.npy --cell splitter --theta-on lower", "--theta-on has no effect"),
        ("jaxmesh configure u.npy --overwrite", "--overwrite has no effect"),
        ("jaxmesh sweep --mesh m.npz --cell mzi", "drop --cell"),
        ("jaxmesh sweep --n 2 --overwrite", "--overwrite has no effect"),
        ("jaxmesh sweep --n 2 --dispersion 2", "--dispersion has no effect"),
        ("jaxmesh sweep --n 2 --methods local --detector-noise 1", "nothing is measured"),
        ("onn evaluate --methods uncorrected --detector-noise 1", "nothing is measured"),
        ("jaxmesh sweep --n 2 --draws 1000000000", "draws must be at most"),
        ("jaxmesh compare --n 2 --draws 1000000000", "draws must be at most"),
        ("jaxmesh compare --n 2 --methods nulling --steps 5", "--steps has no effect"),
        ("jaxmesh compare --n 2 --no-plot --plot a.png", "--plot has no effect"),
        ("onn train --out o.npz --depth 1 --activation modrelu", "--activation has no effect"),
    ],
)
def test_an_option_with_no_effect_or_no_end_is_refused(command, message):
    np.save("u.npy", np.eye(4))
    jm.save("m.npz", jm.clements(4), jm.Chip(output_phase=1.0))
    status, _, err = forked.run(command)
    assert (status, message in err, err.count("\n")) == (2, True, 1), err


def test_training_shares_no_checkpoint_and_replaces_no_file_that_appears():
    Path("t.csv").write_text("x,label\n" + "".join(f"{i / 7},{'ab'[i % 2]}\n" for i in range(60)))
    command = "onn train --data t.csv --n 3 --epochs 300 --out m.npz"
    with subprocess.Popen(words(command), stderr=subprocess.PIPE, text=True) as process:
        while not Path("m.npz.checkpoint").exists() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        second = forked.run(command)
        Path("m.npz").write_text("another job's")
        process.send_signal(signal.SIGCONT)
        err = process.communicate()[1]
    assert (second[0], "in use by another run" in second[2]) == (2, True)
    assert (process.returncode, "its result is in m-1.npz" in err) == (2, True)
    assert (Path("m.npz").read_text(), onn.load("m-1.npz").n) == ("another job's", 3)
