"""What a network meets on chips: loss, imperfect attenuators, and its own noise."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from reference import haar, matrix, splitter

import jaxmesh as jm
import onn

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(200, 3))
VALUES = np.array([1, 0.5, 0.1, 0.01])
QUIET = {"draws": 4, "progress": False}
pytestmark = pytest.mark.filterwarnings("error:loss_db")


def test_a_common_loss_is_made_up_and_reported(capsys):
    data = ROWS, ROWS @ [1, -2, 0.5]
    model = onn.train(onn.ONN(6, features="vector"), data, epochs=60, progress=False).model
    chip, ideal = jm.Chip.from_datasheet(loss_db=0.3), onn.score(model, data)
    moved = onn.on_chips(model, [chip] * 2)
    assert onn.score(moved, data) > ideal - 0.02 > 0.9
    gains = []
    for layer in moved.layers:
        made = matrix(layer.mesh, jax.device_get(layer.phases), loss=np.asarray(chip.loss))
        gains.append(-10 * np.log10((abs(made) ** 2).sum() / 6))
        assert layer.gain_db == pytest.approx(gains[-1], abs=1e-4)
    assert f"{sum(gains):.2f} dB of loss is made up" in capsys.readouterr().err

    onn.save("moved.npz", moved)
    back = onn.on_chips(onn.load("moved.npz"), [None, None])
    assert onn.score(onn.load("moved.npz"), data) == onn.score(moved, data)
    assert abs(back.layers[0].gain_db) < 1e-4

    found = onn.evaluate(model, data, loss_db=0.3, methods="uncorrected", **QUIET)
    np.testing.assert_allclose(found.gain_db, sum(gains), rtol=0.02)
    assert found.r2.min() > ideal - 0.02
    assert found.error.max() < 0.05

    process = jm.ErrorModel(loss_db=0.3)
    further = onn.train(model, data, errors=process, epochs=20, progress=False).model
    assert onn.evaluate(further, data, process, methods="uncorrected", **QUIET).r2.min() > 0.9


def test_the_gain_multiplies_the_noise():
    layer = onn.SVDLayer.from_matrix(np.ones((2, 2)) + np.eye(2))
    inputs = RANDOM.normal(size=(4000, 2))
    data, options = (inputs, np.asarray(layer(inputs))), {"inference_noise": 0.02, **QUIET}
    found = onn.evaluate(layer, data, loss_db=[0, 2], methods="uncorrected", **options)
    clear, lossy = (1 - found.r2_mean).values.ravel()
    assert found.gain_db.values[0, 1, 0] == pytest.approx(6)  # two MZIs and an attenuator
    assert lossy / clear == pytest.approx(10**0.6, rel=1e-3)


def singular_values(chip, method):
    moved = onn.on_chips(onn.SVDLayer.from_matrix(haar(4) * VALUES), [chip] * 2, method)
    return np.linalg.svd(np.asarray(moved(np.eye(4, dtype=complex))), compute_uv=False)


def test_attenuators_meet_the_dac():
    step = 2 * np.pi / 2**4
    expected = np.sin(np.round(2 * np.arcsin(VALUES) / step) * step / 2)
    found = singular_values(jm.Chip(dac_bits=4), "uncorrected")
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["uncorrected", "tracked", "solve"])
def test_attenuators_meet_the_splitters(method):
    def bar(theta):
        return abs((splitter(np.pi / 4 + 0.01) @ np.diag([np.exp(1j * theta), 1]) @ first)[0, 0])

    first = splitter(np.pi / 4 + 0.03)
    expected = [bar(2 * np.arcsin(value) + 0.2) for value in VALUES]
    if method != "uncorrected":
        expected = VALUES.clip(bar(0), bar(np.pi))
    found = singular_values(jm.Chip(alpha=0.03, beta=0.01, phase=np.array([0.2, 0, 0, 0])), method)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_dead_heater_of_a_mesh_is_not_taken_for_an_attenuators():
    found = singular_values(jm.Chip(heater_strength=1.0 * (np.arange(16) != 1)), "uncorrected")
    np.testing.assert_allclose(found, VALUES, atol=1e-9)


def test_evaluate_and_train_give_attenuators_errors_too():
    layer = onn.SVDLayer.from_matrix(np.diag([1, 0.2]))
    data = ROWS[:, :2], ROWS[:, :2] * [1, 0.2]
    found = onn.evaluate(layer, data, dac_bits=2, methods="uncorrected", **QUIET)
    assert found.r2.max() < 0.55  # the weak one is rounded to nothing
    options = {"epochs": 1, "learning_rate": 1e-9, "progress": False}
    history = onn.train(layer, data, errors=jm.ErrorModel(dac_bits=2), **options).history
    assert history.loss.item() == pytest.approx(0.5, abs=0.1)


class Noisy(nnx.Module):
    def __init__(self):
        self.layer, self.rngs = onn.SVDLayer.from_matrix(np.eye(2)), nnx.Rngs(0)

    def __call__(self, x):
        return self.layer(x) + jax.random.normal(self.rngs(), jnp.shape(x))


def test_a_models_own_noise_is_new_in_every_draw_batch_and_call():
    model, inputs = Noisy(), np.tile([1.0, 0], (5000, 1))
    data, options = (inputs, np.zeros(5000, int)), {"splitter": 1e-9, "methods": "uncorrected"}
    scores = [onn.evaluate(model, data, seed=seed, **options, **QUIET).accuracy for seed in (0, 1)]
    assert len(np.unique(scores)) > 6
    assert np.mean(scores) == pytest.approx(0.760, abs=0.01)  # of a normal variable under 0.707
    assert model.rngs.default.count[...] == 0
    halves = np.split(np.concatenate([onn.predict(model, inputs) for _ in range(2)]), 4)
    assert abs(np.corrcoef(halves) - np.eye(4)).max() < 0.1
