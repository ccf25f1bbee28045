"""Any matrix on two meshes, and noise on the inference."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import matrix
from scipy import stats

import jaxmesh as jm
import onn

RANDOM = np.random.default_rng(0)


@settings(max_examples=12)
@given(
    st.sampled_from([(1, 3), (3, 3), (5, 3), (3, 5)]),
    st.integers(0, 3),
    st.booleans(),
    st.integers(-9, 9),
)
def test_any_matrix_of_any_rank(shape, rank, real, exponent):
    random = np.random.default_rng(rank)
    left = random.normal(size=(shape[0], rank, 2)) @ ([1, 0] if real else [1, 1j])
    w = left @ random.normal(size=(rank, shape[1])) * 10.0**exponent
    layer, x = onn.SVDLayer.from_matrix(w), random.normal(size=(2, shape[1]))
    close = {"atol": 1e-11 * 10.0**exponent}
    np.testing.assert_allclose(layer(x), x @ w.T, **close)
    np.testing.assert_allclose(layer(1j * x), 1j * x @ w.T, **close)
    np.testing.assert_allclose(layer.matrix(), w, **close)
    assert np.isrealobj(layer(x)) == real
    first, second = (matrix(each.mesh, each.phases) for each in (layer.first, layer.second))
    middle = np.zeros(shape)
    np.fill_diagonal(middle, np.exp(layer.log_gain[...]) * np.sin(layer.attenuators[...]))
    np.testing.assert_allclose(second @ middle @ first, w, **close)


def test_it_is_built_under_jit_and_keeps_float32():
    w, x = np.float32(RANDOM.normal(size=(2, 3, 3)))
    outputs = jax.jit(lambda w: onn.SVDLayer.from_matrix(w, w[0])(x))(w)
    assert outputs.dtype == np.float32
    np.testing.assert_allclose(outputs, x @ w.T + w[0], atol=1e-5)


def test_it_can_be_trained_to_a_matrix():
    w, x = RANDOM.normal(size=(3, 5)), RANDOM.normal(size=(200, 5))
    start = onn.SVDLayer(5, 3, real=True, rngs=nnx.Rngs(0))
    layer = onn.train(start, (x, x @ w.T), epochs=150, progress=False).model
    np.testing.assert_allclose(layer.matrix().real, w, atol=0.02)


def test_a_flax_network_moves_onto_meshes_and_correction_keeps_it():
    x, rngs = np.random.default_rng(0).normal(size=(100, 4)), nnx.Rngs(0)
    plain = nnx.Sequential(nnx.Linear(4, 5, rngs=rngs), jnp.tanh, nnx.Linear(5, 4, rngs=rngs))
    plain.layers[0].bias[...] += 0.5
    optical, y = onn.on_meshes(plain), plain(x)
    np.testing.assert_allclose(optical(x), y, atol=1e-5)
    assert type(plain.layers[0]) is nnx.Linear
    errors = {"splitter": [0, 0.01, 0.02], "phase": [0, 0.02], "draws": 4, "progress": False}
    misfit = 1 - onn.evaluate(optical, (x, y), methods=["uncorrected", "local"], **errors).r2_mean
    uncorrected, corrected = misfit.sel(splitter=0, phase=0.02)
    assert corrected < 1e-9 < 1e-4 < uncorrected
    # A real mesh's splitter errors are in quadrature at first order, and homodyning drops them.
    _, small, large = misfit.sel(method="uncorrected", phase=0).values
    assert large / small == pytest.approx(2**4, rel=0.05)


def noisy(model, data, noise):
    options = {"methods": "uncorrected", "draws": 2, "progress": False}
    result = onn.evaluate(model, data, inference_noise=noise, **options)
    assert result.accuracy[0, -1, 0] != result.accuracy[0, -1, 1]
    return result.accuracy_mean[0]


@pytest.mark.filterwarnings("error::UserWarning")
def test_noise_on_homodyne_detectors_has_its_closed_form():
    # The two outputs differ by the input amplitude, and their difference has the noise's variance.
    data = np.tile([7.0, 0, 0], (6000, 1)), np.zeros(6000)
    found = noisy(onn.SVDLayer.from_matrix(3 * np.eye(2, 3)), data, [0, 1.0])
    np.testing.assert_allclose(found, [1, stats.norm.cdf(1)], atol=0.015)


def test_noise_on_a_power_readout_has_its_closed_form():
    # All the light is in one of two ports. This is the error rate of non-coherent keying.
    mesh = jm.clements(2)
    layer = onn.MeshLayer(mesh, phases=jm.decompose(mesh, np.eye(2)))
    model = nnx.Sequential(onn.VectorFeatures(2, power=9), layer, onn.PowerReadout(2))
    found = noisy(model, (np.zeros((6000, 1)), np.ones(6000)), [0.7])
    np.testing.assert_allclose(found, 1 - np.exp(-0.5 / 0.7**2) / 2, atol=0.015)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: onn.SVDLayer.from_matrix([1, 2]), "must be a matrix"),
        (lambda: onn.SVDLayer.from_matrix([[np.nan]]), "must be finite"),
        (lambda: onn.SVDLayer.from_matrix(np.ones((2, 3)), np.ones(3)), r"shape \(2,\)"),
        (lambda: onn.SVDLayer.from_matrix(np.eye(3))(np.ones(2)), r"shape \(\.\.\., 3\)"),
        (lambda: onn.on_meshes(onn.ModReLU()), "must contain an nnx.Linear"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
