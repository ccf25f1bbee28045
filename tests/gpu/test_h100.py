"""What XLA makes of our programs for an H100, with the CUDA kernels and without them."""

import dataclasses
import importlib
import importlib.util
import re

import h100
import jax
import numpy as np
import pytest
from click.testing import CliRunner

import jaxmesh as jm
from jaxmesh import _cli
from jaxmesh._kernels import library
from jaxmesh._studies import batches, draws
from jaxmesh._studies.sweep import _trial
from jaxmesh._studies.trial import Call
from onn import _cli as onn_cli

pytestmark = [pytest.mark.cuda, pytest.mark.optimised]

PROCESS, BATCH = jm.ErrorModel(splitter=0.02), 500
KERNELS = {
    "uncorrected": {"orthonormalise", "eliminate", "match", "chain", "propagate"},
    "tracked": {"orthonormalise", "eliminate"},
    "nulling": {"orthonormalise", "simulate", "chain", "propagate"},
}


def choose(monkeypatch, setting):
    monkeypatch.setenv("JAXMESH_KERNELS", setting)
    library._gpu_choice.cache_clear()
    jax.clear_caches()


@pytest.fixture(autouse=True)
def _with_the_kernels(monkeypatch):
    choose(monkeypatch, "cuda")
    yield
    library._gpu_choice.cache_clear()


def chunk(method, n, errors=PROCESS, batch=BATCH, **keywords):
    call = Call.of("clements", None, n, method, errors, **keywords)
    devices = jax.sharding.Mesh(np.array([h100.device()]), ("draw",))
    return draws.Program(draws.jitted(_trial), call, devices, batch)


def ours(cost):
    """The kernels that do more than one thing to each entry."""
    matches = (re.fullmatch("jaxmesh_(.*)_gpu", name) for name in cost.called)
    return {found[1] for found in matches if found} - {"argument", "fold_in", "phasor", "uniform"}


@pytest.mark.parametrize("name", KERNELS)
def test_a_chunk_is_a_few_launches_whatever_the_size(name):
    method = getattr(jm.methods, name.title())()
    batch = {n: 2**25 // n**2 for n in (16, 64, 256)}  # as many as fill the same memory
    costs = {n: h100.cost(chunk(method, n, batch=batch[n]).lowered().compile()) for n in batch}
    launches, matrices = [x.launches for x in costs.values()], costs[64].written / 16 / 2**25
    print(f"{name}: {launches} launches, and {matrices:.1f} matrices written for a draw")
    assert max(launches) <= 100
    # At n = 256 XLA takes the sum for the error in two stages. Nothing else may add a launch.
    assert launches[1] <= launches[0]
    assert launches[2] <= launches[0] + 1
    assert matrices < 20
    for cost in costs.values():
        assert ours(cost) == KERNELS[name]
        assert all(target.startswith("jaxmesh") for target in cost.called)


def test_so_is_one_with_other_cells_and_every_error_but_the_heaters():
    errors = jm.ErrorModel(0.02, phase=0.01, loss_db=0.1, dac_noise=0.01, detector_noise=1e-3)
    for process, kernel in [(PROCESS, "eliminate_in_place"), (errors, "simulate")]:
        program = chunk(jm.methods.Tracked(), 33, process, cell="3mzi")
        cost = h100.cost(program.lowered().compile())
        assert kernel in ours(cost)
        assert cost.launches <= 100


def test_a_butterfly_on_the_jax_path(monkeypatch):
    choose(monkeypatch, "auto")
    mesh = jm.butterfly(256)
    phases = jm.Phases(np.zeros(mesh.size), np.zeros(mesh.size), np.zeros(mesh.n))
    cost = h100.cost(h100.compiled(lambda phases: jm.transfer_matrix(mesh, phases), phases))
    print(f"butterfly: {cost.launches} launches")
    assert cost.launches <= 100
    assert not cost.called


def test_the_counter_sees_the_loop_that_a_complex128_scatter_becomes():
    def launches(dtype):
        scatter = h100.compiled(
            lambda x, i: x.at[i].set(x[:200]), np.zeros(999, dtype), np.arange(200)
        )
        return h100.cost(scatter).launches

    assert launches(np.complex64) < 10 < 200 < launches(np.complex128)


class Compiled(BaseException):
    """Ends a command where it would first need the GPU itself."""


def test_the_sweep_command_fills_the_card_and_compiles_once(monkeypatch):
    sizes, usual = [], draws.Program.working_memory

    def working_memory(program):
        sizes.append((program.batch, usual(program)))
        return sizes[-1][1]

    def launch(program, seed, first):
        raise Compiled(program.batch, h100.cost(program.lowered().compile()))

    monkeypatch.setattr(draws, "study_devices", lambda: [h100.device()])
    monkeypatch.setattr(type(h100.device()), "memory_stats", lambda _: {"bytes_limit": h100.MEMORY})
    monkeypatch.setattr(draws.Program, "working_memory", working_memory)
    monkeypatch.setattr(draws.Program, "launch", launch)
    monkeypatch.setattr(_cli.common, "start_jax", lambda *_, **__: None)
    with pytest.raises(Compiled) as end:
        words = "sweep --n 64 --methods nulling --splitter 0.01,0.02 --draws 100000"
        CliRunner().invoke(_cli.group, words, catch_exceptions=False)
    batch, cost = end.value.args
    assert ours(cost) == KERNELS["nulling"]
    assert sizes == [(batch, sizes[0][1])]
    assert batch > 5000
    assert 2e9 < sizes[0][1] <= h100.MEMORY / 2


@pytest.mark.parametrize(
    ("method", "n", "errors"),
    [
        (jm.methods.LBFGS(), 48, PROCESS),
        (jm.methods.Nulling(), 4, dataclasses.replace(PROCESS, dac_noise=0.01)),
    ],
    ids=["lbfgs", "dac_noise"],
)
def test_the_first_guess_of_a_chunk_fits_where_draws_hold_far_more(method, n, errors):
    program = chunk(method, n, errors)
    assert program.working_memory() > 64 * 16 * n**2 * BATCH
    assert program.working_memory() <= BATCH * batches._guess_for_gpu(program)


def test_a_step_of_the_training_command(monkeypatch):
    training = importlib.import_module("onn._training.train")
    usual = training.run_steps

    def run_steps(graph, objective, *arrays):
        # With no card to try tiles on, JAX 0.10 finds none for a product that it gives to Triton.
        options = {"xla_gpu_enable_triton_gemm": False} if jax.__version_info__ < (0, 11) else {}
        program = usual.lower(graph, objective, *h100.placed(arrays)).compile(options)
        raise Compiled(len(arrays[-2]), h100.cost(program))

    monkeypatch.setattr(training, "run_steps", run_steps)
    monkeypatch.setattr(_cli.common, "start_jax", lambda *_, **__: None)
    images = np.random.default_rng(0).integers(0, 256, (30000, 28, 28), np.uint8)
    labels = np.arange(len(images)) % 10
    np.savez("digits.npz", x_train=images, y_train=labels, x_test=images[:9], y_test=labels[:9])
    with pytest.raises(Compiled) as end, jax.enable_x64(False):
        words = "train --n 64 --data digits.npz --out model.npz"
        CliRunner().invoke(onn_cli.group, words, catch_exceptions=False)
    steps, cost = end.value.args
    print(f"training: {cost.launches / steps:.1f} launches a step")
    assert ours(cost) == {"propagate", "pull_back"}
    assert cost.launches / steps <= 120
