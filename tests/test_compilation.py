"""What the compiler is given, and how often."""

import dataclasses
import os
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from reference import haar

import jaxmesh as jm
import onn
from jaxmesh._kernels import library
from jaxmesh._studies import batches, draws
from jaxmesh._studies.sweep import _trial
from jaxmesh._studies.trial import Call
from jaxmesh.methods._registry import BY_NAME
from onn._training.step import Objective, Recipe, optimiser, run_steps

PROCESS, KEY = jm.ErrorModel(splitter=0.02), jax.random.key(0)


def lowered(method, n):
    mesh = jm.clements(n)
    function = jax.jit(lambda target, chip: jm.configure(mesh, target, chip, method))
    return function.lower(jnp.eye(n, dtype=complex), PROCESS.sample(KEY, mesh))


@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_the_program_does_not_grow_with_the_mesh(method, jax_alone):
    small, large = (lowered(method, n).as_text().count("stablehlo.") for n in (200, 400))
    assert large < 1.05 * small


@pytest.mark.optimised
@pytest.mark.parametrize("method", ["uncorrected", "tracked", "nulling"])
def test_a_step_copies_no_matrix(method, jax_alone):
    computations = lowered(method, 46).compile().as_text().split("\n\n")
    steps = [
        text
        for text in computations
        if re.search(r"c128\[(4,)?2,46\]\S* fusion\(", text) and " while(" not in text
    ]
    assert steps
    for text in steps:
        assert not re.search(r"46,46\]\S* copy\(", text)


def test_values_never_recompile():
    traces = []

    class Traced(jm.methods.Nulling):
        def _probe(self, wanted):
            traces.append(1)
            return super()._probe(wanted)

    def work(seed, sigmas):
        mesh = jm.clements(3)
        jm.sweep(3, splitter=sigmas, seed=seed, methods=Traced(), draws=2, progress=False)
        jm.sweep(3, splitter=sigmas, seed=seed, methods="uncorrected", draws=2, progress=False)
        jm.configure(mesh, haar(3, seed), jm.ErrorModel(sigmas[0]).sample(KEY, mesh), Traced())

    work(0, [0.1])
    first, kernels = len(traces), draws.jitted(_trial)._cache_size()
    work(1, [0, 0.01, 0.3])
    assert 0 < first == len(traces) <= 8
    assert draws.jitted(_trial)._cache_size() == kernels > 0


def for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    return set(re.findall(r"custom_call @(\w+)", text)), text


OPTICS = {"phase": 0.1, "loss": 0.01, "output_phase": 0.1, "reflectivity": 0.51, "bias": 0.01}
OPTICS |= {"reflectivity_spread": 0.01, "loss_db": 0.1, "loss_db_spread": 0.01}
OPTICS |= {"port_loss_db_spread": 0.1, "dac_bits": 8, "dac_noise": 0.01, "detector_noise": 0.01}
HEATERS = {"heater_spread": 0.01, "crosstalk": 1e-3, "heater_loss": 0.01, "detuning": 0.01}
HEATERS |= {"dispersion": 2.0}
SEARCHES = ("lbfgs", "insitu", "solve")  # these stop when they have converged


def test_those_are_all_the_sources_of_error():
    assert {"splitter", *OPTICS, *HEATERS} == {x.name for x in dataclasses.fields(jm.ErrorModel)}


@pytest.mark.parametrize(
    ("name", "heaters"),
    [(name, False) for name in BY_NAME]
    + [(name, True) for name in BY_NAME if not BY_NAME[name]._needs_ideal_heaters],
)
def test_a_sweep_on_a_gpu_neither_calls_the_host_nor_makes_it_wait(name, heaters):
    method = BY_NAME[name]()
    mesh = jm.Mesh(method.needs.meshes[0], 6, method._dac_screen or "output")
    model = jm.ErrorModel(0.02, **OPTICS, **(HEATERS if heaters else {}))
    call, devices = Call.of(mesh.kind, mesh.screen, mesh.n, method, model), draws.devices_for(1)
    chunk = jax.jit(lambda seed: draws.chunk(_trial, devices, 2, seed, seed, call))
    lowered = chunk.trace(np.uint32(0)).lower(lowering_platforms=("cuda",))

    text = lowered.as_text()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert any("cusolver" in call for call in calls)
    assert not any(re.search("callback|lapack|jaxmesh", call) for call in calls)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)
    assert bool(set(waits(lowered.compiler_ir().operation))) == (name in SEARCHES)
    assert not looped_scatters(lowered)


def looped_scatters(lowered):
    """The types of those in complex128 that have more than one index."""
    found = []
    for each in nested(lowered.compiler_ir().operation):
        if each.name == "stablehlo.scatter" and "complex<f64>" in str(each.result.type):
            numbers = str(each.attributes["scatter_dimension_numbers"])
            axis = re.search(r"index_vector_dim = (\d+)", numbers)  # it is left out if it is 0
            lengths = np.delete([*each.operands[1].type.shape, 1], int(axis[1]) if axis else 0)
            found += [str(each.result.type)] * int(lengths.prod() > 1)
    return found


def nested(operation):
    for inner in (x.operation for region in operation.regions for block in region for x in block):
        yield inner
        yield from nested(inner)


def lowered_for_cuda(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",))


def test_such_a_scatter_is_seen():
    def scatters(dtype):
        return looped_scatters(
            lowered_for_cuda(lambda z: z.at[np.array([2, 0])].set(1), np.ones(3, dtype))
        )

    assert (scatters(np.complex64), scatters(np.complex128)) == ([], ["tensor<3xcomplex<f64>>"])


@pytest.mark.parametrize(
    ("mesh", "method"),
    [
        (jm.butterfly(8), None),
        (jm.clements(6, cell="symmetric"), "tracked"),
        (jm.clements(5, cell="3mzi"), "local"),
        (jm.layout(4, jm.clements(4).pairs[::-1], phi_on="lower"), "nulling"),
    ],
    ids=str,
)
def test_nor_has_a_gradient_a_scatter_that_a_gpu_would_loop_over(mesh, method):
    def error(sigma, key):
        target, chip = jm.haar_unitary(key, mesh.n), jm.ErrorModel(sigma).sample(key, mesh)
        if method:
            return jm.configure(mesh, target, chip, method).error
        phases = jm.Phases(chip.alpha, chip.beta, jnp.full(mesh.n, sigma))
        return jm.matrix_error(jm.transfer_matrix(mesh, phases, chip), target)

    gradients = jax.vmap(jax.grad(error), (None, 0))
    assert not looped_scatters(lowered_for_cuda(gradients, 0.02, jax.random.split(KEY, 3)))


def test_a_large_solve_calls_only_those_factorisations_that_a_gpu_batches():
    def one(key):
        mesh, ports = jm.clements(130), {"inputs": [0, 1], "outputs": range(40)}
        return jm.solve(mesh, jm.haar_unitary(key, 130)[:40, :2], steps=2, **ports).error

    lowered = lowered_for_cuda(jax.vmap(one), jax.random.split(KEY, 3))
    calls = re.findall(
        r"@cusolver_(\w+)_ffi.*-> \(?tensor<(?:\d+x)*(\d+)x\d+xcomplex", lowered.as_text()
    )
    assert {name for name, rows in calls if int(rows) > 128} == {"geqrf", "syevd"}
    assert not any("svd" in name and int(rows) > 32 for name, rows in calls)
    assert not looped_scatters(lowered)


@pytest.mark.skipif(not library.available(), reason="the kernels were not built")
def test_the_cpu_keeps_its_kernels_when_a_gpu_is_the_default(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    library._choice.cache_clear()
    assert ("@jaxmesh_simulate" in lowered("nulling", 11).as_text()) == (
        os.getenv("JAXMESH_KERNELS") != "off"
    )


def waits(operation):
    """The conditionals, and the loops whose length is not known when they are compiled."""
    for inner in (x.operation for region in operation.regions for block in region for x in block):
        if inner.name in ("stablehlo.case", "stablehlo.if"):
            # The choice of a platform is a conditional on a constant, which XLA takes away.
            if "stablehlo.constant" not in str(inner.operands[0].owner)[:80]:
                yield inner.name
        elif inner.name == "stablehlo.while" and turns_of(inner) is None:
            yield inner.name
        yield from waits(inner)


def turns_of(loop):
    """The condition of a loop of fixed length compares its counter with a constant."""
    condition = [str(each) for each in loop.regions[0].blocks[0]]
    found = len(condition) == 3 and re.search(r"constant dense<(\d+)>", condition[0])
    return int(found[1]) if found else None


def loops(operation, functions, repeats=1):
    """For each loop, innermost last: how many loops are around it, and its turns in all."""
    for region in operation.regions:
        for inner in (each.operation for block in region for each in block):
            if inner.name == "func.call":
                yield from loops(functions[inner.attributes["callee"].value], functions, repeats)
            elif inner.name == "stablehlo.while":
                turns = repeats * turns_of(inner)
                yield 0, turns
                yield from ((depth + 1, t) for depth, t in loops(inner, functions, turns))
            else:
                yield from loops(inner, functions, repeats)


@pytest.mark.parametrize(
    ("method", "n", "passes"),
    [
        ("uncorrected", 7, 1),
        ("tracked", 200, 1),
        ("nulling", 33, 1),
        ("local", 64, 1),
        ("direct", 21, 2),
        ("ratio", 40, 2),
    ],
)
def test_on_a_gpu_loops_have_fixed_lengths_and_few_idle_steps(method, n, passes):
    mesh = jm.Mesh(BY_NAME[method].needs.meshes[0], n)
    function = jax.jit(lambda target, chip: jm.configure(mesh, target, chip, method))
    traced = function.trace(jnp.eye(n, dtype=complex), PROCESS.sample(KEY, mesh))
    module = traced.lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {each.name.value: each.operation for each in module.body}
    steps = sum(turns for depth, turns in loops(functions["main"], functions) if depth == 1)
    assert 0.7 <= passes * mesh.size / steps <= 1


def test_the_training_step_lowers_for_cuda_without_callbacks():
    graph, parameters, rest = nnx.split(onn.ONN(16), nnx.Param, ...)
    recipe = Recipe(jnp.float32(0.01), jnp.float32(10), jnp.ones(2, jnp.float32), PROCESS)
    state = parameters, optimiser(recipe).init(parameters), nnx.State({})
    data, batches = (jnp.zeros((8, 28, 28), jnp.uint8), jnp.zeros(8, int)), jnp.zeros((2, 4), int)

    def step(key):
        return jax.tree.leaves(
            run_steps(graph, Objective(), rest, state, recipe, data, batches, key)
        )

    calls, text = for_cuda(step, KEY)
    assert "stablehlo.while" in text
    assert not any("callback" in call for call in calls)


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("method", "n", "errors", "memory"),
    [
        pytest.param(jm.methods.Nulling(), 8, {"dac_noise": 0.01}, 4e6, marks=pytest.mark.long),
        pytest.param(jm.methods.LBFGS(5), 24, {}, 5e6, marks=pytest.mark.long),
        (jm.methods.Tracked(), 32, {}, 4e6),
    ],
    ids=["dac_noise", "lbfgs", "tracked"],
)
def test_memory_is_a_bound_that_is_nearly_reached(method, n, errors, memory):
    call = Call.of("clements", "output", n, method, jm.ErrorModel(0.02, **errors))
    chunk, devices, zero = draws.jitted(_trial), draws.devices_for(1), np.uint32(0)
    batch = batches.fit(draws.Program(chunk, call, devices), n, 10**4, memory).batch
    compiled = chunk.lower(devices, batch, zero, zero, call).compile()
    assert 0.6 < compiled.memory_analysis().temp_size_in_bytes / memory <= 1


def test_only_a_quick_draw_gets_a_large_chunk_on_a_cpu():
    """Progress is shown and saved between chunks, so those of a slow method must stay small."""

    def batch(method):
        call = Call.of("clements", "output", 16, method, PROCESS)
        program = draws.Program(draws.jitted(_trial), call, draws.devices_for(1))
        return batches.fit(program, 16, 2**16, 2e9).batch

    quick = 8 if library.in_use() else 1
    assert batch(jm.methods.Tracked()) == quick * batch(jm.methods.SGD(2)) == quick * 128


@pytest.mark.optimised
def test_the_gradient_at_512_modes_fits_in_2_gb(jax_alone):
    mesh = jm.clements(512)
    phases = jm.Phases(jnp.zeros(mesh.size), jnp.zeros(mesh.size), jnp.zeros(512))
    gradient = jax.grad(lambda p, chip, u: jm.matrix_error(jm.transfer_matrix(mesh, p, chip), u))
    compiled = jax.jit(gradient).lower(phases, PROCESS.sample(KEY, mesh), jnp.eye(512)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 1e9
