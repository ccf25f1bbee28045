"""The GPU's kernels, with their own source run on CPU threads, against the JAX definitions.

`make cuda` runs this file again under the address and the thread sanitizer.
"""

import ctypes
import functools
import itertools
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.linalg
from degenerate import TARGETS
from drawings import scattered
from reference import error, haar, matrix, random_errors
from two_ways import assert_close, cast, compiled_with

import jaxmesh as jm
from jaxmesh._kernels import call, handlers, library, tiles
from jaxmesh._optics.blocks import apply_blocks
from jaxmesh._support import random

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")

ROOT = Path(__file__).parents[2]
NOISY = {"loss": 0.02, "phase": 0.05, "output_phase": 1, "detector_noise": 1e-3}


@pytest.fixture(autouse=True)
def _small_teams(monkeypatch):
    """So that 70 modes take two warps and two panels, and a team takes several tiles."""
    monkeypatch.setattr(call, "_LARGEST_TEAM", 64)
    monkeypatch.setattr(tiles, "_ENOUGH_TEAMS", 4)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def configuring(mesh, method, real=np.float64, **errors):
    """Two draws, whose threads take their turns in opposite orders."""
    each = [random_errors(mesh, seed, splitter=0.05, **errors) for seed in range(2)]
    problems = stacked((haar(mesh.n, seed), jm.Chip(**each[seed])) for seed in range(2))

    def one(target, chip):
        result = jm.configure(mesh, target, chip, method, key=jax.random.key(0))
        return result.phases, result.error, result.unreachable

    def check(found, defined):
        """A phase can be ill-conditioned where the matrix is not, so the matrices are compared."""
        tolerance = 1e-9 if real == np.float64 else 3e-4
        for i, own in enumerate(each):
            own = {name: x for name, x in own.items() if not name.endswith("noise")}
            pair = (matrix(mesh, jm.Phases(*(x[i] for x in y[0])), **own) for y in (found, defined))
            assert error(*pair) < tolerance
        np.testing.assert_allclose(found[1], defined[1], atol=tolerance / 10, equal_nan=False)
        np.testing.assert_allclose(found[2], defined[2], atol=0 if real == np.float64 else 2)

    return jax.vmap(one), cast(problems, real), check


def propagating(mesh, count, loss, real=np.float64):
    """With no `count`, the fields are a diagonal. A dark arm leaves a block with no inverse."""
    passed = np.random.default_rng(0).random((2, mesh.size, 1, 2))
    passed = passed > 0.05 if loss == "dark" else np.exp(-loss * passed)
    blocks = np.moveaxis(np.linalg.qr(gaussian(0, 2, mesh.size, 2, 2))[0] * passed, 1, -1)
    fields = gaussian(1, 2, mesh.n, count) if count else gaussian(1, 2, mesh.n)

    def one(blocks, fields, cotangent):
        out, back = jax.vjp(functools.partial(apply_blocks, mesh), blocks, fields)
        return out, *back(cotangent)

    def check(found, defined):
        for a, b in zip(found, defined, strict=True):
            assert abs(a - b).max() <= 1000 * np.finfo(real).eps * abs(b).max()

    arguments = blocks, fields, gaussian(2, 2, mesh.n, count or mesh.n)
    return jax.vmap(one), cast(arguments, real), check


def drawing(n, real=np.float64):
    def check(found, defined):
        assert_close(found, defined, 100 * n)
        assert error(found[0].conj().T @ found[0], np.eye(n)) < 30 * np.finfo(real).eps

    keys = jax.random.split(jax.random.key(0), 2)
    return jax.vmap(lambda key: jm.haar_unitary(key, n, real)), [keys], check


# Between them these meet every barrier.
WIDE = {
    "target": lambda: drawing(70),
    "local": lambda: configuring(jm.clements(18), "local", phase=0.1),
    "tracked": lambda: configuring(jm.clements(70), "tracked"),
    "3-MZIs": lambda: configuring(jm.clements(67, cell="3mzi"), "tracked", np.float32),
    "nulling": lambda: configuring(jm.clements(66), "nulling", **NOISY),
    "rewrites": lambda: configuring(jm.clements(35), "tracked", dac_bits=7),
    "lossy matrix": lambda: propagating(jm.clements(67, depth=21), None, 3),
    "wide columns": lambda: propagating(jm.butterfly(256), 21, 0, np.float32),
}
OTHERS = {
    "one mode": lambda: drawing(1),
    "target in float32": lambda: drawing(37, np.float32),
    "two modes": lambda: configuring(jm.reck(2), jm.methods.Nulling(dac_bits=6)),
    "uncorrected": lambda: configuring(jm.reck(33, screen="input"), "uncorrected", np.float32),
    "nulling in float32": lambda: configuring(jm.clements(17), "nulling", np.float32),
    "input rewrites": lambda: configuring(
        jm.clements(12, screen="input"), "nulling", dac_noise=0.01
    ),
    "fifth reading": lambda: configuring(
        jm.reck(9, screen="input", cell="mzi+x"), "tracked", **NOISY
    ),
    "dark arms": lambda: propagating(jm.layout(20, scattered(20, 150)), 1, "dark"),
    "triangle": lambda: propagating(jm.reck(33), None, 0.02, np.float32),
    "one column": lambda: propagating(jm.clements(2), 3, 0),
}
CASES = WIDE | OTHERS


@functools.cache
def prepared(name):
    """A function that runs the case on the GPU's source, and checks what that gives."""
    function, arguments, check = CASES[name]()
    defined = jax.device_get(compiled_with(None, function, *arguments)(*arguments))
    jax.clear_caches()
    compiled = compiled_with(library.THREADS, function, *arguments)
    return lambda: check(jax.device_get(compiled(*arguments)), defined)


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_that_of_the_definition(name):
    prepared(name)()


@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_the_degenerate_targets_and_a_nan_beside_them(method):
    mesh = jm.clements(5)
    chips = stacked(jm.Chip(**random_errors(mesh, splitter=x)) for x in (1e-300, 0.03))
    targets = np.stack([*TARGETS.values(), np.full((5, 5), np.nan)])

    def one(target, chip):
        return jm.transfer_matrix(mesh, jm.configure(mesh, target, chip, method).phases, chip)

    every = jax.vmap(jax.vmap(one, (0, None)), (None, 0))
    defined = compiled_with(None, every, targets, chips)(targets, chips)
    jax.clear_caches()
    found = compiled_with(library.THREADS, every, targets, chips)(targets, chips)
    np.testing.assert_allclose(found[0], targets, atol=1e-11)
    for name, a, b in zip(TARGETS, found[1], defined[1], strict=False):
        assert error(a, b) < (1e-5 if name.startswith("near") else 1e-8), name


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_an_ill_conditioned_matrix_still_gives_a_unitary(real):
    """In float32, one Gaussian matrix of 256 modes in some 40,000 is this near to singular."""
    left, values, right = np.linalg.svd(gaussian(0, 40, 40))
    a = left * np.append(values[:-1], values[0] * 1e-5) @ right
    q, r = scipy.linalg.qr(a)
    found = compiled_with(library.THREADS, handlers.orthonormalise, cast(a, real))(cast(a, real))
    assert error(found.conj().T @ found, np.eye(40)) < 30 * np.finfo(real).eps
    assert_close(found, cast(q * np.sign(np.diag(r)), real), 1e5)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_a_seed_gives_the_numbers_of_jax(dtype):
    def draw(module, key):
        key = module.fold_in(module.split(key, 300)[-1], np.uint32(2**32 - 1))
        return jax.random.key_data(key), module.normal(key, (41, 103), dtype)

    key = jax.random.key(5)
    found = compiled_with(library.THREADS, functools.partial(draw, random), key)(key)
    assert_close(jax.device_get(found), jax.device_get(draw(jax.random, key)), 4)


def barriers():
    """The file and line of each barrier that has been met, in the order of their numbers."""
    name = library._load(library.THREADS).jaxmesh_barrier
    name.restype = ctypes.c_char_p
    met = itertools.takewhile(bool, map(name, itertools.count()))
    return [Path(each.decode()).name for each in met]


def fails(name):
    try:
        prepared(name)()
    except (AssertionError, jax.errors.JaxRuntimeError):
        return True
    return False


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_with_any_one_barrier_taken_out_those_tests_fail():
    first_met_in = []
    for name in WIDE:
        assert not fails(name)
        first_met_in += [name] * (len(barriers()) - len(first_met_in))
    written = [
        f"{path.name}:{number}"
        for path in (ROOT / "cpp/gpu").glob("*.h")
        for number, line in enumerate(path.read_text().splitlines(), 1)
        if re.search(r"team_?\.(wait|sum|broadcast)\b", line)
    ]
    assert len(barriers()) == len(written) > 20

    skip, unmissed = library._load(library.THREADS).jaxmesh_skip_barrier, []
    try:
        for number, barrier in enumerate(barriers()):
            skip(number)
            if not any(map(fails, sorted(WIDE, key=lambda name: name != first_met_in[number]))):
                unmissed.append(barrier)
    finally:
        skip(-1)
    assert not unmissed


RACE = """
import ctypes, jax, jaxmesh as jm
from jaxmesh._kernels import library
draw = jax.jit(lambda key: jm.haar_unitary(key, 9))
draw(jax.random.key(0)).block_until_ready()
print("clean", flush=True)
library._load("threads").jaxmesh_skip_barrier(0)
draw(jax.random.key(0)).block_until_ready()
"""


@pytest.mark.skipif("tsan" not in os.getenv("LD_PRELOAD", ""), reason="for `make cuda`")
def test_the_thread_sanitizer_sees_a_missing_barrier():
    environment = os.environ | {"JAXMESH_KERNELS": "threads", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", RACE], capture_output=True, text=True, env=environment
    )
    assert done.stdout == "clean\n"
    assert "ThreadSanitizer: data race" in done.stderr


SQUARE = np.eye(4, dtype=complex)
MISUSES = {
    "the workspace is too small": {"threads": 4},
    "result 0 must have shape": {"threads": 4, "workspace": 4096, "results": [((4, 3), complex)]},
}


@pytest.mark.parametrize("message", MISUSES)
def test_a_launch_checks_what_it_is_given(message):
    options = {"results": [((4, 4), complex)]} | MISUSES[message]
    launch = compiled_with(
        library.THREADS, lambda: call.call_teams("orthonormalise", [SQUARE], **options)
    )
    with pytest.raises(jax.errors.JaxRuntimeError, match=message):
        jax.block_until_ready(launch())
