"""Rows of features, labels of any kind, regression, and a run that learns nothing."""

import functools

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from flax import nnx
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from sklearn import datasets, linear_model, metrics, model_selection, preprocessing

import jaxmesh as jm
import onn
from onn._training import defaults

WINE, GRAPE = datasets.load_wine(return_X_y=True)
NAMES = np.array(["Nebbiolo", "Grignolino", "Barbera"])[GRAPE]
train = functools.partial(onn.train, epochs=60, progress=False)
vector = functools.partial(onn.ONN, features="vector")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@functools.cache
def taster():
    return train(vector(14), (WINE[::2], NAMES[::2])).model


@given(st.floats(-12, 12), st.floats(-1e3, 1e3), st.booleans())
def test_features_lose_their_units_and_keep_their_length(exponent, offset, real):
    rows = np.random.default_rng(0).uniform(-1, 1, (20, 3, 2)) @ ([1, 0] if real else [1, 1j])
    raw = (rows + offset) * 10**exponent
    fields = np.asarray(onn.VectorFeatures(6, power=5).fit(raw)(raw))
    np.testing.assert_allclose((abs(fields) ** 2).sum(axis=1), 5)
    standard = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    np.testing.assert_allclose(3**0.5 * fields[:, :3] / fields[:, 3:4], standard, atol=1e-9)


def test_an_offset_that_float32_cannot_resolve_is_refused():
    with pytest.raises(ValueError, match="feature 1 varies"):
        onn.VectorFeatures(3, 1).fit(np.float32([[0, 1e9], [1, 1e9 + 64]]))


def test_wine_in_raw_units_with_names_for_labels():
    model, test = taster(), (WINE[1::2], NAMES[1::2])
    assert model.class_names == ("Barbera", "Grignolino", "Nebbiolo")
    right = np.mean(model.predict(test[0]) == test[1])
    assert onn.accuracy(model, test) == pytest.approx(right)
    assert right > 0.9
    np.testing.assert_array_equal(onn.predict(model, test[0]), model.predict(test[0]))
    # A test split that lacks a class must not renumber the others.
    assert onn.accuracy(model, (WINE[:59], NAMES[:59])) > 0.9
    with pytest.raises(ValueError, match="'Merlot' is none of those"):
        onn.accuracy(model, (WINE[:1], ["Merlot"]))


def test_the_scaling_comes_from_the_training_rows_alone_and_then_stays():
    rows, labels = WINE[::2], GRAPE[::2]
    learnt = np.concatenate([rows[labels == k][: -round(0.1 * sum(labels == k))] for k in range(3)])
    np.testing.assert_allclose(taster().vector.centre[...], learnt.mean(axis=0))
    again = train(taster(), (1.1 * rows, NAMES[::2]), epochs=1).model
    np.testing.assert_array_equal(again.vector.centre[...], taster().vector.centre[...])


def test_complex_features_that_differ_only_in_phase_with_negative_labels():
    random = np.random.default_rng(0)
    signs = random.choice([-1, 1], 200)
    rows = 1e-6 * np.exp(1j * (signs + 0.2 * random.normal(size=200)))[:, None]
    model = train(vector(2), (rows[:100], signs[:100])).model
    np.testing.assert_array_equal(model.predict(rows[100:]), signs[100:])


def test_named_columns_are_matched_by_name():
    frame = pd.DataFrame(WINE, columns=list("abcdefghijklm"))
    model = train(vector(14), (frame[::2], NAMES[::2])).model
    shuffled = frame[frame.columns[::-1]]
    np.testing.assert_array_equal(model(shuffled), model(WINE))
    np.testing.assert_allclose(model(shuffled.assign(note="x").iloc[7]), model(WINE[7]))
    assert onn.accuracy(model, (shuffled, NAMES)) == onn.accuracy(model, (WINE, NAMES))
    with pytest.raises(ValueError, match="must have the column 'a'"):
        model.predict(frame.rename(columns={"a": "z"}))


def test_regression_in_the_targets_own_units():
    x = np.random.default_rng(0).uniform(-2, 2, (400, 2))
    y = np.column_stack([1550 + 3 * np.sin(x[:, 0]), 1e-4 * x[:, 0] * x[:, 1]])
    model, test = train(vector(8), (x[:300], y[:300])).model, (x[300:], y[300:])
    r2 = metrics.r2_score(test[1], model.predict(test[0]))
    assert onn.score(model, test) == pytest.approx(r2)
    assert r2 > 0.9
    data = onn.evaluate(
        model, test, splitter=[0, 0.1], methods="uncorrected", draws=3, progress=False
    )
    assert r2 == pytest.approx(data.r2_mean[0, 0].item(), abs=1e-4)
    assert data.r2_mean[0, 1] < r2 - 0.05
    assert jm.plot.accuracy(data).get_ylabel() == "R²"
    with pytest.raises(ValueError, match="no accuracy"):
        onn.accuracy(model, test)
    onn.save("model.npz", model)
    np.testing.assert_array_equal(onn.load("model.npz")(x), model(x))


def test_a_loss_of_ones_own_is_what_is_minimised():
    def pinball(level):
        return lambda out, y: jnp.maximum(level * (y - out), (level - 1) * (y - out))

    x, noise = np.random.default_rng(0).normal(size=(2, 600))
    data = x[:, None], x + noise
    model = train(vector(2), data, loss=pinball(0.9), checkpoint="run").model
    assert np.mean(data[1] < model(data[0])) == pytest.approx(0.9, abs=0.03)
    with pytest.raises(ValueError, match="run with loss at a fixed point"):
        train(vector(2), data, loss=pinball(0.5), checkpoint="run")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"learning_rate": 1e-7}, "too small"),
        ({"loss": lambda logits, labels: 1.0 * (logits.argmax(-1) != labels)}, "gradient is zero"),
    ],
)
def test_a_loss_that_does_not_move_gets_its_cause(options, cause):
    with pytest.raises(UserWarning, match=f"has not moved.* after 100 steps.*{cause}"):
        train(vector(14), (WINE[::2], NAMES[::2]), **options)


def test_jitter_is_in_proportion_and_only_for_images():
    shapes = {(28, 28): 1, (56, 14): [2, 0.5], (2, 2): 0, (1, 40): 0, (784,): 0}
    assert {s: defaults.jitter_pixels(None, np.ones((1, *s))) for s in shapes} == shapes


def test_a_network_of_ones_own_learns_the_scaling_of_what_reaches_it():
    model = nnx.Sequential(
        jnp.log,
        onn.VectorFeatures(14, 10),
        onn.MeshLayer(jm.clements(14), rngs=nnx.Rngs(0)),
        onn.PowerReadout(3),
    )
    model = train(model, (WINE, NAMES), validation=0).model
    np.testing.assert_allclose(model.layers[1].centre[...], np.log(WINE).mean(axis=0))
    assert np.mean(onn.predict(model, WINE) == NAMES) > 0.95


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: train(vector(13), (WINE, GRAPE)), "n of at least 14"),
        (lambda: train(onn.ONN(16), (WINE, GRAPE)), "features='vector'"),
        (lambda: train(vector(14), (WINE, GRAPE), jitter=1), "jitter moves real images"),
        (lambda: train(vector(14), (WINE, np.eye(3)[GRAPE])), "one-hot"),
        (lambda: train(vector(14), (WINE, np.arange(178) % 30)), "30 classes.*task='regression'"),
        (lambda: train(vector(14), (WINE, NAMES), task="regression"), "needs numbers"),
        (lambda: train(vector(14, classes=3), (WINE, GRAPE / 7)), "reads out classes"),
        (lambda: train(vector(14), (WINE[:2], ["a", None])), "must all be strings"),
        (lambda: train(vector(14), (WINE, GRAPE), loss="mse"), "loss must be a function"),
        (lambda: train(vector(14), (WINE, np.float32(1e6 + GRAPE / 8))), "subtract that offset"),
        (lambda: taster()(WINE[:, :5]), r"\(\.\.\., 13\), as in training"),
        (lambda: taster().predict(np.full((1, 13), np.nan)), "must be finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_noisy_regression_does_as_well_as_a_line():
    x, y = datasets.load_diabetes(return_X_y=True)
    gaps = []
    for split in range(5):
        rows, others, values, truth = model_selection.train_test_split(x, y, random_state=split)
        model = onn.train(vector(16), (rows, values), task="regression", progress=False).model
        line = linear_model.LinearRegression().fit(rows, values)
        gaps.append(line.score(others, truth) - metrics.r2_score(truth, model.predict(others)))
    assert np.mean(gaps) < 0.02


def test_a_regression_of_ones_own_is_cut_back_before_it_overfits():
    x, y = (preprocessing.scale(part) for part in datasets.load_diabetes(return_X_y=True))
    rngs, options = nnx.Rngs(0), {"checkpoint": "run", "progress": False}
    start = nnx.Sequential(nnx.Linear(10, 64, rngs=rngs), nnx.relu, nnx.Linear(64, 1, rngs=rngs))
    model, history = onn.train(start, (x[:330], y[:330]), **options)
    linear = linear_model.LinearRegression().fit(x[:330], y[:330]).score(x[330:], y[330:])
    assert onn.score(model, (x[330:], y[330:])) > linear - 0.1
    assert history.validation[-1] == history.validation.max()
    assert len(history.epoch) < 100
    np.testing.assert_array_equal(
        onn.train(start, (x[:330], y[:330]), **options).model(x), model(x)
    )


def test_rows_that_were_folded_into_tiny_images():
    x, y = datasets.load_iris(return_X_y=True)
    x = x.reshape(-1, 1, 4)
    model = onn.train(onn.ONN(16), (x[::2], y[::2]), progress=False).model
    assert onn.accuracy(model, (x[1::2], y[1::2])) > 0.9


@pytest.mark.parametrize("first", [1, 10**10])
def test_whole_numbers_that_do_not_start_at_zero_are_names(first):
    for start in (vector(14), nnx.Linear(13, 3, rngs=nnx.Rngs(0))):
        model = train(start, (WINE, GRAPE + first), epochs=1).model
        assert model(WINE).shape == (178, 3)
        np.testing.assert_array_equal(onn.predict(model, WINE), model(WINE).argmax(1) + first)


@pytest.mark.parametrize(("unit", "loss"), [(1e-25, None), (1e-9, lambda a, b: (a - b) ** 2)])
def test_tiny_targets_are_learnt_in_single_precision(unit, loss):
    x = np.linspace(-1, 1, 200, dtype=np.float32)
    data = x[:, None], x * np.float32(unit)
    assert onn.score(train(vector(4), data, loss=loss).model, data) > 0.95


@pytest.mark.parametrize(
    ("labels", "task"),
    [
        (GRAPE, None),
        (GRAPE.astype(np.float32), None),
        (GRAPE * 10.0, None),
        (np.float32(GRAPE / 10), "classification"),
        (np.float32(WINE[:, 0]), None),
    ],
)
def test_answers_are_numpy_arrays_of_the_labels_own_kind(labels, task):
    onn.save("model.npz", train(vector(14), (WINE, labels), task=task, epochs=3).model)
    model = onn.load("model.npz")
    for answers in model.predict(WINE), onn.predict(model, WINE):
        assert (type(answers), answers.dtype.kind) == (np.ndarray, labels.dtype.kind)
        if len(set(labels)) == 3:
            assert (set(answers), answers.itemsize) == (set(labels), labels.itemsize)
    if model.class_names is None:
        np.testing.assert_allclose(nnx.jit(onn.ONN.predict)(model, WINE), answers, rtol=1e-5)


@pytest.mark.parametrize("kind", [int, float])
def test_a_table_keeps_the_kind_of_its_labels(kind):
    frame = pd.DataFrame({"a": WINE[:, 0], "label": GRAPE.astype(kind)})
    frame.to_csv("wine.csv", index=False)
    for table in frame, "wine.csv":
        assert train(vector(3), table, epochs=1).model.predict(frame[["a"]]).dtype == kind


@pytest.mark.filterwarnings("ignore:the loss has not moved")
def test_a_port_with_no_class_is_never_the_answer():
    images = np.random.default_rng(0).normal(size=(200, 8, 8))
    labels = np.array([3, 7])[np.arange(200) % 2]
    onn.save("model.npz", train(onn.ONN(16), (images, labels), epochs=1).model)
    model = onn.load("model.npz")
    logits = np.array(model(images))
    assert set(logits.argmax(axis=1)) > {3, 7}
    expected = np.where(logits[:, 3] > logits[:, 7], 3, 7)
    np.testing.assert_array_equal(
        [model.predict(images), onn.predict(model, images)], [expected] * 2
    )
    assert onn.accuracy(model, (images, expected)) == 1
    further = train(model, (images, labels % 2 * np.arange(200) % 2), epochs=1).model
    assert set(further.predict(images)) == {0, 1, 3, 7}


@pytest.mark.parametrize("parts", [1, 2])
def test_a_step_of_an_optax_optimiser_is_the_one_that_it_prescribes(parts):
    start = nnx.Linear(13, 3, rngs=nnx.Rngs(0), param_dtype=float)
    rows, decayed = WINE / WINE.max(axis=0), optax.add_decayed_weights(0.5)
    options = {"epochs": 1, "batch_size": 178 // parts, "validation": 0}
    optimizer = optax.chain(decayed, optax.sgd(0.1))
    optimizer = optax.MultiSteps(optimizer, parts) if parts > 1 else optimizer
    model = train(start, (rows, GRAPE), optimizer=optimizer, **options).model
    weights = np.array(start.kernel[...])
    slope = rows.T @ (special.softmax(rows @ weights, axis=1) - np.eye(3)[GRAPE]) / 178
    np.testing.assert_allclose(model.kernel[...], weights - 0.1 * (slope + 0.5 * weights))


def test_an_optimiser_with_a_line_search():
    options = {"batch_size": 178, "epochs": 30, "checkpoint": "run"}
    run = functools.partial(train, vector(14), (WINE, NAMES), **options)
    model = run(optimizer=optax.lbfgs()).model
    assert onn.accuracy(model, (WINE, NAMES)) > 0.97
    with pytest.raises(ValueError, match="run with optimizer = one that goes"):
        run(optimizer=optax.lbfgs(0.1))
    np.testing.assert_array_equal(run(optimizer=optax.lbfgs()).model(WINE), model(WINE))


def test_an_optimiser_must_be_one_and_bring_its_own_rate():
    with pytest.raises(TypeError, match=r"such as optax\.adamw"):
        train(vector(14), (WINE, NAMES), optimizer=optax.adam)
    with pytest.raises(ValueError, match="a rate of its own"):
        train(vector(14), (WINE, NAMES), optimizer=optax.adam(0.1), learning_rate=0.1)


@pytest.mark.parametrize("kind", ["booleans", "objects", "a table", "bytes"])
def test_predictions_have_the_type_of_the_labels(kind):
    rows = np.random.default_rng(0).normal(size=(40, 2))
    labels = np.where(rows[:, 0] > 0, "µ".encode(), b"b") if kind == "bytes" else rows[:, 0] > 0
    data = rows, labels.astype(object) if kind == "objects" else labels
    if kind == "a table":
        data = pd.DataFrame({"u": rows[:, 0], "v": rows[:, 1], "label": labels})
    onn.save(
        "m.npz", onn.train(onn.ONN(3, features="vector"), data, epochs=200, progress=False).model
    )
    found = onn.load("m.npz").predict(rows)
    assert found.dtype.kind == labels.dtype.kind
    assert (found == labels).mean() > 0.9
