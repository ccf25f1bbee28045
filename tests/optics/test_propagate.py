"""The forward model, against closed forms and the NumPy chip."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import LAYOUTS, error, matrix, random_errors, random_phases

import jaxmesh as jm

EVERYTHING = {"splitter": 0.1, "phase": 0.3, "loss": 0.05, "output_phase": 0.4}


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
