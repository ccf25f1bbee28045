"""The kernels that find phases, against their JAX definitions."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from degenerate import TARGETS
from drawings import Drawing, scattered, triangle, upside_down, wall
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import LAYOUTS, error, haar, matrix, random_errors
from two_ways import SEEDS, assert_close, both_ways, cast, each_set

import jaxmesh as jm
from jaxmesh._optics.decompose import _elimination
from jaxmesh._optics.schedule import Schedule

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")


def outcome(mesh, method):
    return lambda target, chip: jm.configure(mesh, target, chip, method, key=jax.random.key(0))


def assert_same_result(mesh, errors, compiled, defined):
    """Near cross or bar, phi hardly shows in the matrix, and rounding takes half of its digits."""
    errors = {name: value for name, value in errors.items() if not name.endswith("noise")}
    assert error(*(matrix(mesh, x.phases, **errors) for x in (compiled, defined))) < 1e-9
    assert_close(*([np.exp(1j * p) for p in x.phases] for x in (compiled, defined)), 1e9)
    assert compiled.error == pytest.approx(defined.error, abs=1e-10)
    assert compiled.unreachable == defined.unreachable


@settings(max_examples=2)
@given(st.integers(3, 100), st.sampled_from(LAYOUTS), SEEDS)
@example(1, LAYOUTS[0], 0)
@example(2, LAYOUTS[1], 0)
@example(81, LAYOUTS[2], 0)
@example(35, LAYOUTS[3], 0)
@example(32, LAYOUTS[4], 0)
def test_elimination(n, layout, seed):
    mesh = jm.Mesh(layout[0], n, layout[1])
    errors = random_errors(mesh, seed, splitter=0.08, phase=0.1)
    for pair in both_ways(outcome(mesh, "tracked"), haar(n, seed), jm.Chip(**errors)):
        assert_same_result(mesh, errors, *pair)


@pytest.mark.parametrize(
    ("mesh", "errors"),
    [
        (jm.clements(35, cell="3mzi"), {}),
        (jm.reck(18, screen="input", cell="mzi+x"), {}),
        (jm.clements(18, cell="3mzi"), {"loss": 0.02, "detector_noise": 1e-3, "dac_noise": 1e-3}),
    ],
)
def test_tracked_with_a_third_splitter(mesh, errors):
    errors = random_errors(mesh, splitter=0.08, phase=0.05, **errors)
    for pair in both_ways(outcome(mesh, "tracked"), haar(mesh.n), jm.Chip(**errors)):
        assert_same_result(mesh, errors, *pair)
        assert pair[0].unreachable > 0


NOISY = {"loss": 0.02, "phase": 0.05, "output_phase": 1, "detector_noise": 1e-3}


@pytest.mark.parametrize(
    ("n", "layout", "method", "errors"),
    [
        (53, LAYOUTS[0], "nulling", NOISY),
        (18, LAYOUTS[0], "tracked", {"dac_bits": 7}),
        (35, LAYOUTS[1], "nulling", {"dac_noise": 0.01}),
        (34, LAYOUTS[2], jm.methods.Tracked(dac_bits=8), NOISY),
        (2, LAYOUTS[3], jm.methods.Nulling(dac_bits=6), {}),
        (37, LAYOUTS[4], "tracked", NOISY),
    ],
)
def test_simulation(n, layout, method, errors):
    mesh = jm.Mesh(layout[0], n, layout[1])
    errors = random_errors(mesh, splitter=0.05, **errors)
    for pair in both_ways(outcome(mesh, method), haar(n), jm.Chip(**errors)):
        assert_same_result(mesh, errors, *pair)


HEATED = {"heater_strength": 0.02, "heater_bend": 0.01, "loss": 0.02, "output_phase": 1}
UPSIDE_DOWN = Drawing(4, upside_down(4, triangle(4)), "output", "3mzi", "lower", "lower")


@pytest.mark.parametrize(
    ("drawing", "method", "errors", "fields"),
    [
        (Drawing(9, wall(9)), "tracked", HEATED, {"crosstalk": 0.002, "detector_noise": 1e-3}),
        (Drawing(6, wall(6), "input"), "nulling", HEATED, {"dac_bits": 8, "dac_noise": 0.01}),
        (Drawing(5, triangle(5), "input"), "nulling", {"input_loss": 0.1}, {"heater_loss": 0.01}),
        (Drawing(6, wall(6), cell="symmetric"), "tracked", HEATED, {"crosstalk": [0.004, 0.001]}),
        (Drawing(6, wall(6)[::-1], phi_on="lower"), "nulling", {}, {"dac_noise": 0.01}),
        (UPSIDE_DOWN, "tracked", HEATED, {"crosstalk": np.tri(12, k=-1) / 500}),
    ],
    ids=lambda each: repr(each) if isinstance(each, Drawing | str) else "",
)
def test_a_pass_for_each_reading(drawing, method, errors, fields):
    chip = jm.Chip(**drawing.errors(**errors), **fields)
    for compiled, defined in both_ways(outcome(drawing.mesh, method), haar(drawing.n), chip):
        assert_close(*([np.exp(1j * p) for p in x.phases] for x in (compiled, defined)), 1e6)
        assert compiled.error == pytest.approx(defined.error, abs=1e-10)
        assert compiled.unreachable == defined.unreachable


def test_a_pass_for_each_reading_in_single_precision():
    mesh = jm.clements(12)
    errors = random_errors(mesh, splitter=0.02, heater_strength=0.01, crosstalk=1e-4)
    problem = haar(mesh.n), jm.Chip(**errors)
    expected = float(outcome(mesh, "tracked")(*problem).error)
    for found in each_set(outcome(mesh, "tracked"), *cast(problem, np.float32)):
        assert found.error.dtype == np.float32
        assert found.error == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("n", "layout", "real"), [(19, LAYOUTS[0], np.float64), (6, LAYOUTS[4], np.float32)]
)
def test_the_gradient_of_the_elimination(n, layout, real):
    """On a Haar target and on degenerate ones, with MZIs that are clipped or that ignore light."""
    schedule = Schedule(jm.Mesh(layout[0], n, layout[1]))
    targets = np.stack([haar(n), np.eye(n)[::-1], scipy.linalg.block_diag(haar(3), haar(n - 3))])
    floors = np.random.default_rng(0).uniform(0, 0.1, (3, schedule.mesh.size))

    def gradients(target, floors):
        def both(floors):
            outputs, back = jax.vjp(lambda *x: [*_elimination(schedule)(*x)], target, floors)
            return back(
                [
                    jnp.cos(jnp.arange(1, x.size + 1, dtype=real)).reshape(x.shape) + 0 * x
                    for x in outputs
                ]
            )

        return both(floors), both(floors[:0])

    for pair in both_ways(jax.vmap(gradients, (0, None)), *cast((targets, floors), real)):
        assert_close(*pair, 1e4)


@pytest.mark.parametrize(("method", "n"), [("uncorrected", 99), ("tracked", 70), ("nulling", 67)])
def test_configuring_in_single_precision(method, n):
    """A phase can be ill-conditioned where the matrix is not, so the matrices are compared."""
    mesh = jm.clements(n)
    errors = random_errors(mesh, splitter=0.02)
    arguments = cast((haar(n), jm.Chip(**errors)), np.float32)
    for compiled, defined in both_ways(outcome(mesh, method), *arguments):
        assert compiled.phases.theta.dtype == np.float32
        assert error(*(matrix(mesh, x.phases, **errors) for x in (compiled, defined))) < 2e-4
        assert compiled.error == pytest.approx(defined.error, abs=1e-5)


@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_the_degenerate_targets(method):
    """Where the target leaves a phase free, rounding may pick it. Exact zeros must be alike."""
    mesh = jm.clements(5)
    errors = random_errors(mesh, splitter=0.03)
    chips = jax.tree.map(lambda x: np.stack([0 * x, x]), jm.Chip(**errors))

    def one(target, chip):
        return jm.transfer_matrix(mesh, jm.configure(mesh, target, chip, method).phases, chip)

    targets = np.stack(list(TARGETS.values()))
    every = jax.vmap(jax.vmap(one, (0, None)), (None, 0))
    for compiled, defined in both_ways(every, targets, chips):
        np.testing.assert_allclose([compiled[0], defined[0]], [targets] * 2, atol=1e-11)
        for name, a, b in zip(TARGETS, compiled[1], defined[1], strict=True):
            assert error(a, b) < (1e-5 if name.startswith("near") else 1e-8), name


def test_a_nan_stays_in_its_own_draw():
    mesh, targets = jm.clements(6), np.stack([haar(6), np.full((6, 6), np.nan), haar(6)])

    def one(target):
        chip = jm.Chip(alpha=0.01, dac_noise=1e-3)
        return jm.configure(mesh, target, chip, key=jax.random.key(0)).failed

    for failed in each_set(jax.vmap(one), targets):
        assert failed.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("drawing", "columns", "errors", "options", "real"),
    [
        (Drawing(19, wall(19, 6)), 19, {}, {"up_to": "port_phases", "rescale": True}, np.float64),
        (
            Drawing(4, scattered(4, 7), "input", "3mzi"),
            3,
            {"heater_strength": 0.3, "heater_loss": 0.05, "loss": 0.1},
            {"up_to": "all_phases"},
            np.float64,
        ),
        (Drawing(5, wall(5, 4), cell="symmetric"), 1, {}, {}, np.float32),
    ],
    ids=["wide", "heaters", "single"],
)
def test_descent(drawing, columns, errors, options, real):
    """It is stopped early, since rounding sets two descents apart in the end."""

    def descend(target, errors):
        ports = {"inputs": range(columns), "steps": 15 if real == np.float64 else 4}
        result = jm.solve(drawing.mesh, target, jm.Chip(**errors), **ports, **options)
        return [jnp.exp(1j * x) for x in result.phases], result.history.error

    problem = cast((haar(drawing.n)[:, :columns], drawing.errors(**errors)), real)
    for compiled, defined in both_ways(descend, *problem):
        assert_close(compiled, defined, 1e6 if real == np.float64 else 1e3)
        assert compiled[1][-1] < 0.97 * compiled[1][0]
