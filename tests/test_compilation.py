"""What the compiler is given, and how often."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from reference import haar

import jaxmesh as jm
import onn
from jaxmesh._studies import draws
from jaxmesh._studies.sweep import _trial, bytes_per_draw
from jaxmesh.methods._registry import BY_NAME
from onn._step import Recipe, optimiser, run_steps

pytestmark = pytest.mark.optimised

PROCESS, KEY = jm.ErrorModel(splitter=0.02), jax.random.key(0)


def lowered(method, n):
    mesh = jm.clements(n)
    function = jax.jit(lambda target, chip: jm.configure(mesh, target, chip, method))
    return function.lower(jnp.eye(n, dtype=complex), PROCESS.sample(KEY, mesh))


@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_the_program_does_not_grow_with_the_mesh(method):
    small, large = (lowered(method, n).as_text().count("stablehlo.") for n in (200, 400))
    assert large < 1.05 * small


@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_no_matrix_is_copied_for_each_mzi(method):
    """A loop body that updates two rows of a matrix must not also copy a whole one."""
    computations = lowered(method, 46).compile().as_text().split("\n\n")
    steps = [
        text
        for text in computations
        if re.search(r"c128\[2,46\]\S* fusion\(", text) and "ENTRY" not in text
    ]
    assert steps
    assert not any(re.search(r"c128\[46,46\]\S* copy\(", text) for text in steps)


def test_values_never_recompile():
    traces = []

    class Traced(jm.methods.Nulling):
        def _probe(self, wanted):
            traces.append(1)
            return super()._probe(wanted)

    def work(seed, sigmas):
        mesh = jm.clements(3)
        jm.sweep(3, splitter=sigmas, seed=seed, methods=Traced(), draws=2, progress=False)
        jm.configure(mesh, haar(3, seed), jm.ErrorModel(sigmas[0]).sample(KEY, mesh), Traced())

    work(0, [0.1])
    first, kernels = len(traces), draws.kernel._cache_size()
    work(1, [0, 0.01, 0.3])
    assert 0 < first == len(traces) <= 8
    assert draws.kernel._cache_size() == kernels


def for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    return set(re.findall(r"custom_call @(\w+)", text)), text


@pytest.mark.parametrize("name", BY_NAME)
def test_sweep_kernels_lower_for_cuda_without_callbacks(name):
    method = BY_NAME[name]()
    mesh = jm.Mesh(method.needs.meshes[0], 6, method._dac_screen or "output")
    model = jm.ErrorModel(
        0.02, phase=0.1, loss=0.01, dac_bits=8, dac_noise=0.01, detector_noise=0.01
    )
    calls, text = for_cuda(
        lambda seed: draws.kernel(_trial, 2, seed, seed, (mesh, method, model)), np.uint32(0)
    )
    assert any("cusolver" in call for call in calls)
    assert not any("callback" in call or "lapack" in call for call in calls)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_the_training_step_lowers_for_cuda_without_callbacks():
    graph, parameters, *rest = nnx.split(onn.ONN(16), nnx.Param, ...)
    recipe = Recipe(jnp.float32(0.01), jnp.float32(10), jnp.float32(1), PROCESS)
    state = parameters, optimiser(recipe).init(parameters)
    data, batches = (jnp.zeros((8, 28, 28), jnp.uint8), jnp.zeros(8, int)), jnp.zeros((2, 4), int)

    def step(key):
        return jax.tree.leaves(run_steps(graph, rest, state, recipe, data, batches, key))

    calls, text = for_cuda(step, KEY)
    assert "stablehlo.while" in text
    assert not any("callback" in call for call in calls)


@pytest.mark.parametrize(
    "method", [jm.methods.Nulling(), jm.methods.LBFGS()], ids=["nulling", "lbfgs"]
)
def test_the_memory_estimate_is_an_upper_bound(method):
    arguments = (
        jm.clements(48),
        method,
        jm.ErrorModel(0.02, phase=0.1, loss=0.01, detector_noise=0.01),
    )
    compiled = draws.kernel.lower(_trial, 2, np.uint32(0), np.uint32(0), arguments).compile()
    assert (
        0.1 < compiled.memory_analysis().temp_size_in_bytes / (2 * bytes_per_draw(method, 48)) < 1
    )


def test_the_gradient_at_512_modes_fits_in_2_gb():
    mesh = jm.clements(512)
    phases = jm.Phases(jnp.zeros(mesh.size), jnp.zeros(mesh.size), jnp.zeros(512))
    gradient = jax.grad(lambda p, chip, u: jm.matrix_error(jm.transfer_matrix(mesh, p, chip), u))
    compiled = jax.jit(gradient).lower(phases, PROCESS.sample(KEY, mesh), jnp.eye(512)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 1e9
