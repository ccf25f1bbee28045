"""Every method on the degenerate targets."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from degenerate import EYE, TARGETS, N, near
from hypothesis import given
from hypothesis import strategies as st
from reference import LAYOUTS, NumpyChip, error, haar, matrix, random_errors, rms

import jaxmesh as jm


def check(mesh, phases, target, tolerance=1e-11):
    assert error(matrix(mesh, phases), target) < tolerance
    assert all(((x >= 0) & (x < 2 * np.pi)).all() for x in phases)


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_exact_on_an_ideal_chip(kind, screen, method):
    mesh = jm.Mesh(kind, N, screen)
    for target in TARGETS.values():
        result = jm.configure(mesh, target, jm.Chip(), method)
        check(mesh, result.phases, target)
        assert result.unreachable == 0
        assert result.phases.theta.max() <= np.pi + 1e-12


@pytest.mark.optimised
@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_exact_with_every_optimisation(method):
    """Fused multiply-adds round differently, which matters where a sum cancels."""
    mesh = jm.clements(7)
    for exponent in range(-17, -2):
        for target in (near(np.eye(7), 10.0**exponent), near(np.eye(7)[::-1], 10.0**exponent)):
            check(mesh, jm.configure(mesh, target, jm.Chip(), method).phases, target, 1e-13)


@pytest.mark.parametrize("method", ["nulling", "tracked"])
def test_exact_on_an_ideal_device(method):
    mesh = jm.clements(N)
    for target in TARGETS.values():
        check(
            mesh, jm.configure(mesh, target, NumpyChip(mesh), method, progress=False).phases, target
        )


@pytest.mark.parametrize("method", ["local", "lbfgs", "insitu", "progressive", "rellim", "ratio"])
def test_the_other_methods(method):
    for name, target in TARGETS.items():
        # A power of 1e-18 is below the rounding of the others that it is read with.
        blind = method in ("progressive", "rellim", "ratio") and name.startswith("near")
        result = jm.configure(jm.reck(N), target, jm.Chip(), method)
        check(jm.reck(N), result.phases, target, 2e-8 if blind else 1e-11)


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
@pytest.mark.parametrize("method", ["nulling", "tracked"])
def test_the_reported_error_is_true_on_an_imperfect_chip(kind, screen, method):
    mesh = jm.Mesh(kind, N, screen)
    errors = random_errors(mesh, splitter=0.03)
    for name, target in TARGETS.items():
        result = jm.configure(mesh, target, jm.Chip(**errors), method)
        true = error(matrix(mesh, result.phases, **errors), target)
        assert result.error == pytest.approx(true, abs=1e-11), name


@pytest.mark.parametrize("method", ["nulling", "tracked"])
@pytest.mark.parametrize("name", ["identity", "reversal", "cycle", "blocks", "dft"])
def test_a_device_breaks_ties_as_the_simulation_does(name, method):
    mesh, target = jm.clements(N), TARGETS[name]
    errors = random_errors(mesh, splitter=0.03)
    device = NumpyChip(mesh, **errors)
    jm.configure(mesh, target, device, method, progress=False)
    phases = jm.configure(mesh, target, jm.Chip(**errors), method).phases
    assert error(matrix(mesh, phases, **errors), device.matrix()) < 1e-8


@pytest.mark.parametrize("method", ["local", "tracked"])
def test_correction_does_no_harm_where_nothing_is_reachable(method):
    mesh = jm.clements(N)
    chips = [jm.Chip(**random_errors(mesh, seed, splitter=0.02)) for seed in range(400)]
    before, after = (
        rms([jm.configure(mesh, EYE, c, m).error for c in chips]) for m in ("uncorrected", method)
    )
    assert after < 1.1 * before


def test_direct_reports_its_error_where_a_bar_state_blocks_its_light():
    mesh, targets = jm.reck(N), [np.roll(TARGETS["sparse"], k, axis=0) for k in range(N)]
    for chip in (jm.Chip(), NumpyChip(mesh)):
        results = [jm.configure(mesh, u, chip, "direct", progress=False) for u in targets]
        actual = [error(matrix(mesh, r.phases), u) for r, u in zip(results, targets, strict=True)]
        np.testing.assert_allclose([result.error for result in results], actual, atol=1e-9)
        assert max(actual) > 0.1  # rounding sets the dark MZIs, so one target may be lucky


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_the_smallest_meshes(n, method):
    for target in (haar(n), np.eye(n, dtype=complex)[::-1], -np.eye(n, dtype=complex)):
        check(
            jm.clements(n), jm.configure(jm.clements(n), target, jm.Chip(), method).phases, target
        )


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_the_identity_is_all_bar(kind, screen):
    np.testing.assert_array_equal(jm.decompose(jm.Mesh(kind, N, screen), EYE).theta, np.pi)


@given(st.permutations(range(N)), st.integers(1, N), st.integers(-18, 0), st.sampled_from(LAYOUTS))
def test_permuted_blocks_with_any_perturbation(order, block, exponent, layout):
    target = near(scipy.linalg.block_diag(haar(block), EYE[block:, block:])[order], 10.0**exponent)
    mesh = jm.Mesh(layout[0], N, layout[1])
    check(mesh, jm.decompose(mesh, target), target, 1e-13)
    check(mesh, jm.configure(mesh, target, jm.Chip()).phases, target, 1e-13)


@pytest.mark.parametrize("kind", [bool, np.uint8, int, float, list, scipy.sparse.csr_array])
def test_any_type_of_array(kind):
    cycle = np.eye(3)[[1, 2, 0]]
    target = (
        cycle.tolist()
        if kind is list
        else kind(cycle)
        if kind is scipy.sparse.csr_array
        else cycle.astype(kind)
    )
    check(jm.clements(3), jm.decompose(jm.clements(3), target), cycle)


@pytest.mark.parametrize("digits", [4, 8])
@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_a_rounded_unitary_loses_no_more_than_its_rounding(digits, method):
    rounded = haar(N).round(digits)
    phases = jm.configure(jm.clements(N), rounded, jm.Chip(), method).phases
    check(jm.clements(N), phases, rounded, 1.5 * error(rounded, haar(N)))


def test_inputs_are_not_modified():
    mesh, target = jm.clements(N), haar(N)
    target.flags.writeable = False
    jm.configure(mesh, target, NumpyChip(mesh), progress=False)
    on_device = jnp.asarray(target)
    jm.configure(mesh, on_device, jm.Chip())
    np.testing.assert_array_equal(on_device, haar(N))


@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_gradients_are_finite(method):
    @jax.jit
    @jax.grad
    def slope(target):
        return sum(
            jnp.sin(x).sum() for x in jm.configure(jm.clements(N), target, jm.Chip(), method).phases
        )

    for name, target in TARGETS.items():
        assert np.isfinite(slope(target)).all(), name


def nudged(mesh, target, splitter, method):
    """The errors on one chip, for targets that differ only in their last digits."""
    chip = jm.Chip(**random_errors(mesh, splitter=splitter))
    scales = 1 + np.finfo(float).eps * np.arange(12)
    return np.array([jm.configure(mesh, target * scale, chip, method).error for scale in scales])


@pytest.mark.parametrize("method", ["nulling", "tracked"])
def test_the_last_digit_moves_the_error_of_a_large_dft_and_not_of_a_haar_target(method):
    mesh, dft = jm.clements(128), np.fft.fft(np.eye(128), norm="ortho")
    moved, firm = (nudged(mesh, target, 0.01, method) for target in (dft, haar(128)))
    assert np.ptp(moved) > moved.max() / 10
    assert np.ptp(firm) < 1e-10
    assert moved.max() < nudged(mesh, dft, 0.01, "uncorrected").min() / 10


@pytest.mark.filterwarnings("ignore:tracked failed")
def test_a_large_sigma_enlarges_rounding():
    mesh, target = jm.clements(64), haar(64)
    small, large = (np.ptp(nudged(mesh, target, sigma, "tracked")) for sigma in (0.02, 0.15))
    assert small < 1e-13
    assert large > 1e-11
