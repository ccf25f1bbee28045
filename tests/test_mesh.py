import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import LAYOUTS, error, haar, matrix, random_errors, random_phases

import jaxmesh as jm

EVERYTHING = {"splitter": 0.1, "phase": 0.3, "loss": 0.05, "output_phase": 0.4}


@given(st.integers(1, 40))
def test_positions(n):
    rectangle = [(c, m) for c in range(n) for m in range(c % 2, n - 1, 2)]
    triangle = sorted((m + 2 * d, m) for d in range(n - 1) for m in range(n - 1 - d))
    for mesh, expected in ((jm.clements(n), rectangle), (jm.reck(n), triangle)):
        assert list(zip(mesh.columns, mesh.modes, strict=True)) == expected
        assert mesh.size == len(expected)
        assert mesh.depth == len({column for column, _ in expected})


def test_meshes_are_values():
    assert len({jm.clements(4), jm.clements(np.int64(4)), jm.reck(4)}) == 2
    with pytest.raises(ValueError, match="read-only"):
        jm.clements(4).modes[0] = 1


def test_one_mzi_in_closed_form():
    theta, phi, screen = 0.7, 1.9, np.array([0.3, -1.1])
    s, c, v = np.sin(theta / 2), np.cos(theta / 2), np.exp(1j * phi)
    expected = np.exp(1j * screen)[:, None] * 1j * np.exp(0.5j * theta) * [[s * v, c], [c * v, -s]]
    assert (
        error(jm.transfer_matrix(jm.clements(2), jm.Phases([theta], [phi], screen)), expected)
        < 1e-15
    )


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
@pytest.mark.parametrize("n", [1, 2, 5, 18])
def test_matrix_equals_the_numpy_model(kind, screen, n):
    mesh = jm.Mesh(kind, n, screen)
    phases, errors = random_phases(mesh), random_errors(mesh, **EVERYTHING, dac_bits=5)
    assert (
        error(jm.transfer_matrix(mesh, phases, jm.Chip(**errors)), matrix(mesh, phases, **errors))
        < 1e-14
    )


@pytest.mark.parametrize("mesh", [jm.clements(37), jm.reck(65), jm.clements(197)], ids=repr)
def test_every_size_of_diamond(mesh):
    phases, errors = random_phases(mesh), random_errors(mesh, splitter=0.1)
    assert (
        error(jm.transfer_matrix(mesh, phases, jm.Chip(**errors)), matrix(mesh, phases, **errors))
        < 1e-13
    )


@pytest.mark.parametrize("batch", [(), (0,), (2, 3)])
def test_propagate(batch):
    mesh = jm.clements(11, screen="diagonal")
    phases, errors = random_phases(mesh), random_errors(mesh, **EVERYTHING)
    fields = np.random.default_rng(0).normal(size=(*batch, 11))
    out = jm.propagate(mesh, phases, fields, jm.Chip(**errors))
    np.testing.assert_allclose(out, fields @ matrix(mesh, phases, **errors).T, atol=1e-13)


def test_scalar_errors_broadcast():
    mesh, errors = (
        jm.reck(4),
        {"alpha": 0.1, "beta": -0.05, "phase": [0.1, 0.2, 0.3, 0.5], "loss": 0.2},
    )
    phases = random_phases(mesh)
    assert (
        error(jm.transfer_matrix(mesh, phases, jm.Chip(**errors)), matrix(mesh, phases, **errors))
        < 1e-14
    )


def test_a_key_draws_the_noise():
    mesh, key = jm.clements(32), jax.random.key(0)
    phases = random_phases(mesh)
    true = matrix(mesh, phases)
    for chip, expected in ((jm.Chip(detector_noise=1e-3), 1e-3), (jm.Chip(dac_noise=1e-3), 1e-3)):
        assert error(jm.transfer_matrix(mesh, phases, chip), true) < 1e-14
        noisy = error(jm.transfer_matrix(mesh, phases, chip, key=key), true)
        assert noisy == pytest.approx(np.sqrt(32) * expected, rel=0.1)
    bright = jm.propagate(mesh, phases, 5 * np.eye(32), jm.Chip(detector_noise=1e-3), key=key)
    assert error(bright.T / 5, true) == pytest.approx(np.sqrt(32) * 1e-3, rel=0.1)


@pytest.mark.parametrize("method", ["uncorrected", "nulling", "tracked"])
def test_float32_stays_float32(method):
    mesh = jm.clements(8)
    target = jm.haar_unitary(jax.random.key(0), 8, jnp.complex64)
    chip = jm.ErrorModel(splitter=1e-7, phase=1e-7).sample(jax.random.key(1), mesh, jnp.float32)
    phases = jm.configure(mesh, target, chip, method).phases
    actual = jm.transfer_matrix(mesh, phases, chip)
    assert {x.dtype for x in phases} == {np.dtype("float32")}
    assert actual.dtype == np.complex64
    assert error(actual, target) < 5e-6


def test_sampled_errors_have_their_spread():
    model = jm.ErrorModel(splitter=0.02, bias=-0.01, phase=0.3, loss=0.004, output_phase=0.5)
    chip = model.sample(jax.random.key(0), jm.clements(200))
    for values, mean, spread in (
        (chip.alpha, -0.01, 0.02),
        (chip.beta, -0.01, 0.02),
        (chip.phase, 0, 0.3),
        (chip.loss, 0, 0.004),
        (chip.output_phase, 0, 0.5),
    ):
        assert abs(values.mean() - mean) < 4 * spread / np.sqrt(values.size)
        assert values.std() == pytest.approx(spread, rel=3 / np.sqrt(values.size))
    assert abs(np.corrcoef(chip.alpha, chip.beta)[0, 1]) < 0.03


def test_haar_moments():
    draws = jax.vmap(lambda key: jm.haar_unitary(key, 5))(jax.random.split(jax.random.key(0), 4000))
    traces = np.trace(draws, axis1=1, axis2=2)
    assert abs(traces.mean()) < 0.05
    assert np.mean(abs(traces) ** 2) == pytest.approx(1, abs=0.06)
    assert np.mean(abs(traces) ** 4) == pytest.approx(2, abs=0.3)


@given(st.integers(1, 3), st.integers(1, 3), st.integers(0, 99), st.sampled_from([0, 1e-9, 1, 1e6]))
def test_embed(rows, columns, seed, size):
    a = size * np.random.default_rng(seed).normal(size=(rows, columns, 2)) @ [1, 1j]
    unitary, scale = map(np.asarray, jm.embed(a))
    assert error(unitary @ unitary.conj().T, np.eye(rows + columns)) < 1e-14
    np.testing.assert_allclose(scale * unitary[:rows, :columns], a, atol=1e-14 * size)
    assert scale == pytest.approx(np.linalg.norm(a, 2) or 1)


def test_nearest_unitary_is_the_polar_factor():
    stretch = haar(4, 1) @ np.diag([0.1, 1, 2, 3]) @ haar(4, 1).conj().T
    assert error(jm.nearest_unitary(haar(4) @ stretch), haar(4)) < 1e-14
