"""The fast simulation against a run on a NumPy chip that hides its errors."""

import jax
import numpy as np
import pytest
from reference import LAYOUTS, NumpyChip, error, haar, matrix, random_errors, rms
from sealed import simulated_and_driven

import jaxmesh as jm

BOTH = pytest.mark.parametrize("method", ["nulling", "tracked"])


@BOTH
@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_unitary_errors_with_unreachable_mzis(kind, screen, method):
    mesh = jm.Mesh(kind, 9, screen)
    result, _ = simulated_and_driven(
        mesh, method, random_errors(mesh, 0, splitter=0.12, phase=0.1, output_phase=1)
    )
    assert result.unreachable > 0


@BOTH
@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_with_loss_and_a_coarse_dac(kind, screen, method):
    mesh = jm.Mesh(kind, 8, screen)
    simulated_and_driven(
        mesh,
        method,
        random_errors(mesh, splitter=0.08, phase=0.1, loss=0.02, output_phase=1, dac_bits=6),
    )


@BOTH
def test_at_a_size_with_several_corner_products(method):
    mesh = jm.clements(35)
    simulated, driven = simulated_and_driven(mesh, method, random_errors(mesh, splitter=0.04))
    assert driven.error == pytest.approx(simulated.error, rel=0.25)


@BOTH
@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_small_errors_are_corrected_exactly(kind, screen, method):
    mesh = jm.Mesh(kind, 9, screen)
    errors = random_errors(mesh, splitter=0.002, phase=0.1, output_phase=1)
    result = jm.configure(mesh, haar(9), jm.Chip(**errors), method)
    assert error(matrix(mesh, result.phases, **errors), haar(9)) < 1e-11


@pytest.mark.parametrize("method", [jm.methods.Nulling, jm.methods.Tracked])
def test_a_known_dac_makes_the_screen_position_irrelevant(method):
    errors = random_errors(jm.clements(8), splitter=0.03, dac_bits=7)
    at_output, _ = simulated_and_driven(jm.clements(8), method(dac_bits=7), errors)
    diagonal = jm.configure(
        jm.clements(8, screen="diagonal"), haar(8), jm.Chip(**errors), method(7)
    )
    assert at_output.error == pytest.approx(float(diagonal.error), abs=1e-12)


@BOTH
@pytest.mark.parametrize(
    ("screen", "noise"),
    [
        ("output", "detector_noise"),
        pytest.param("output", "dac_noise", marks=pytest.mark.long),
        ("diagonal", "dac_noise"),
    ],
)
def test_noise_agrees_in_distribution(method, screen, noise):
    mesh, errors = jm.clements(7, screen=screen), {noise: 2e-3}
    driven = []
    for seed in range(40):
        device = NumpyChip(mesh, **errors, seed=seed)
        jm.configure(mesh, haar(7, seed), device, method, progress=False)
        driven.append(error(device.matrix(), haar(7, seed)))
    simulated = jm.sweep(7, screen=screen, methods=method, draws=400, progress=False, **errors)
    assert rms(driven) == pytest.approx(rms(simulated.error.values), rel=0.1)


@BOTH
def test_vmap_equals_a_loop(method):
    mesh, keys = jm.clements(9), jax.random.split(jax.random.key(0), 3)
    model = jm.ErrorModel(splitter=0.1, phase=0.05, output_phase=0.3)

    def one(key):
        return jm.configure(mesh, jm.haar_unitary(key, 9), model.sample(key, mesh), method)

    batch = jax.jit(jax.vmap(one))(keys)
    for index, key in enumerate(keys):
        np.testing.assert_allclose(batch.phases.theta[index], one(key).phases.theta, atol=1e-9)
        assert batch.error[index] == pytest.approx(float(one(key).error), abs=1e-12)


@BOTH
def test_a_lost_signal_is_visible(method):
    mesh = jm.clements(16)
    errors = random_errors(mesh, phase=2.0, detector_noise=1e-2)
    assert jm.configure(mesh, haar(16), jm.Chip(**errors), method, key=jax.random.key(0)).failed
    assert jm.configure(mesh, haar(16), NumpyChip(mesh, **errors), method, progress=False).failed
    assert not jm.configure(
        mesh, haar(16), NumpyChip(mesh, alpha=0.02), method, progress=False
    ).failed
