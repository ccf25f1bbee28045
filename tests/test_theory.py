"""Seeded Monte-Carlo runs against the laws. Every band is too narrow for a factor of sqrt 2."""

import jax
import numpy as np
import pytest
from reference import rms

import jaxmesh as jm
from jaxmesh import theory

N = 64


def measured(method, draws=60, **settings):
    return rms(jm.sweep(N, methods=method, draws=draws, progress=False, **settings).error.values)


@pytest.mark.parametrize(
    ("method", "settings", "law", "low", "high"),
    [
        ("uncorrected", {"splitter": 0.005}, np.sqrt(2 * N) * 0.005, 0.96, 1.02),
        ("uncorrected", {"splitter": 0.005, "mesh": "reck"}, np.sqrt(2 * N) * 0.005, 0.96, 1.02),
        ("nulling", {"splitter": 0.03}, np.sqrt(2 / 3) * N * 0.03**2, 0.86, 0.98),
        ("nulling", {"splitter": 0.03, "mesh": "reck"}, np.sqrt(2 / 3) * N * 0.03**2, 0.80, 0.98),
        ("tracked", {"splitter": 0.03}, 2 / 3 * N * 0.03**2, 0.92, 1.06),
        ("tracked", {"splitter": 0.03, "mesh": "reck"}, 2 / 3 * N * 0.03**2, 0.90, 1.06),
        ("local", {"splitter": 0.03}, np.sqrt(2 / 3) * N * 0.03**2, 0.88, 1.06),
        ("uncorrected", {"bias": 0.005}, 2 * np.sqrt(N) * 0.005, 0.72, 0.80),
        ("nulling", {"bias": 0.02}, np.sqrt(8 / 9) * N * 0.02**2, 0.86, 1.0),
        ("uncorrected", {"phase": 0.005}, np.sqrt(2 * N) * 0.005, 0.97, 1.03),
        ("uncorrected", {"loss": 1e-3}, np.sqrt(N / 2) * 1e-3, 0.95, 1.02),
        ("nulling", {"loss": 1e-3}, np.sqrt(N) * 1e-3, 0.87, 1.0),
        ("nulling", {"dac_noise": 1e-3, "screen": "diagonal"}, np.sqrt(N) * 1e-3 / 2, 0.93, 1.06),
        (
            "nulling",
            {"dac_bits": 12, "screen": "diagonal"},
            np.sqrt(N / 12) * np.pi / 2**12,
            0.93,
            1.06,
        ),
    ],
)
def test_error_law(method, settings, law, low, high):
    data = jm.sweep(N, methods=method, draws=60, progress=False, **settings)
    assert low < rms(data.error.values) / law < high
    assert jm.summary(data).law.item() == pytest.approx(law)


def test_bias_law_needs_random_signs_of_theta():
    mesh, chip = jm.clements(N), jm.Chip(alpha=0.005, beta=0.005)

    def error(key):
        phases = jm.decompose(mesh, jm.haar_unitary(key, N))
        phases = phases._replace(theta=phases.theta * jax.random.rademacher(key, (mesh.size,)))
        return jm.matrix_error(
            jm.transfer_matrix(mesh, phases, chip), jm.transfer_matrix(mesh, phases)
        )

    errors = jax.vmap(error)(jax.random.split(jax.random.key(0), 10))
    assert 0.92 < rms(errors) / theory.uncorrected_error(N, bias=0.005) < 1.02


def test_a_large_bias_does_not_swamp_the_signal():
    assert 0.8 < measured("nulling", bias=0.06) / theory.corrected_error(N, bias=0.06) < 1.05


def test_splitter_and_bias_combine():
    law = theory.corrected_error(N, 0.015, bias=0.015)
    assert 0.86 < measured("nulling", splitter=0.015, bias=0.015) / law < 1.0


@pytest.mark.optimised
@pytest.mark.parametrize(("source", "size"), [("splitter", 0.009), ("bias", 0.0065)])
def test_coverage(source, size):
    data = jm.sweep(32, methods="tracked", draws=1500, progress=False, **{source: size})
    exponent = -np.log((data.error < 1e-11).mean().item())
    assert exponent == pytest.approx(-np.log(theory.coverage(32, **{source: size})), rel=0.17)


def test_phase_threshold():
    data = jm.sweep(
        N, methods="nulling", splitter=0.03, phase=[0, 0.15, 0.45], draws=12, progress=False
    )
    without, below, above = jm.summary(data).rms.values.ravel()
    assert 0.15 < theory.phase_threshold(N) < 0.45
    assert below == pytest.approx(without, rel=0.15)
    assert above > 0.9
    assert data.failed.sum("draw").values.ravel().tolist() == [0, 0, 12]


def test_detector_noise_is_linear_and_lowers_the_threshold():
    data = jm.sweep(
        32,
        methods="nulling",
        phase=[0, 0.45],
        detector_noise=[1e-8, 1e-4, 1e-2],
        draws=12,
        progress=False,
    )
    clean, rough = jm.summary(data).rms.squeeze().values
    assert clean[1] / clean[0] == pytest.approx(1e4, rel=0.02)
    assert rough[0] < 1e-3 < clean[2] < 0.2 < 0.5 < rough[2]


def test_table_1():
    lengths = [50, 100, 200, 400]
    np.testing.assert_allclose(
        theory.scattering_spread(lengths), [0.106, 0.080, 0.060, 0.044], atol=1e-3
    )
    np.testing.assert_allclose(1e4 * theory.loss_sigma(lengths), [2.5, 3.7, 5.5, 8.2], atol=0.1)


def test_dac_sigma_is_the_rounding_error():
    x = np.random.default_rng(0).uniform(0, 2 * np.pi, 10**5)
    assert theory.dac_sigma(6) == pytest.approx(
        np.std(x - np.round(x * 32 / np.pi) * np.pi / 32), rel=0.01
    )


def test_the_boundary_is_where_coverage_falls_to_one_over_e():
    assert theory.coverage(50, theory.exact_boundary(50)) == pytest.approx(1 / np.e)


def test_the_nulling_signal_is_the_fourth_root_of_the_papers():
    mesh, model = jm.clements(N), jm.ErrorModel(phase=0.2)
    cross = jm.Phases(np.zeros(mesh.size), np.zeros(mesh.size), np.zeros(N))
    corner = jax.vmap(
        lambda key: jm.propagate(mesh, cross, np.eye(N)[0], model.sample(key, mesh))[-1]
    )
    amplitude = abs(corner(jax.random.split(jax.random.key(0), 100))).mean()
    assert amplitude == pytest.approx(theory.nulling_transmission(N, 0.2) ** 0.25, rel=0.05)
