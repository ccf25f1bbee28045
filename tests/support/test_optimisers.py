"""Optax's optimisers that keep two copies of the weights, against their own manual's loops."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx
from reference import error, haar, matrix

import jaxmesh as jm
import onn

X = np.random.default_rng(0).normal(size=(16, 3))
Y = X @ [1, -2, 0.5]
STEPS = 7


class Line(nnx.Module):
    def __init__(self):
        self.w = nnx.Param(jnp.ones(3))

    def __call__(self, x):
        return x @ self.w[...]


def loss(w):
    return ((X @ w - Y) ** 2).mean()


def by_hand(optimizer, weights):
    state = optimizer.init(weights)
    for _ in range(STEPS):
        moves, state = optimizer.update(
            jax.grad(loss)(getattr(weights, "fast", weights)), state, weights
        )
        weights = optax.apply_updates(weights, moves)
    return weights, state


def trained(optimizer, model=None, **options):
    options |= {"epochs": STEPS, "batch_size": 16, "validation": 0, "progress": False}
    squares = {"loss": lambda outputs, labels: (outputs - labels) ** 2, "optimizer": optimizer}
    return onn.train(model or Line(), (X, Y), **squares, **options).model


def test_schedule_free_gives_its_averaged_weights():
    optimizer = optax.contrib.schedule_free_adamw(0.3)
    last, state = by_hand(optimizer, jnp.ones(3))
    wanted = optax.contrib.schedule_free_eval_params(state, last)
    assert abs(wanted - last).max() > 0.01
    for each in (optimizer, optax.chain(optax.identity(), optimizer)):
        np.testing.assert_allclose(trained(each).w[...], wanted, rtol=1e-5)


def test_lookahead_gives_its_slow_weights_and_resumes():
    optimizer = optax.lookahead(optax.adam(0.1), 3, 0.5)
    pair, _ = by_hand(optimizer, optax.LookaheadParams.init_synced(jnp.ones(3)))
    for _ in range(2):
        np.testing.assert_allclose(
            trained(optimizer, checkpoint="run").w[...], pair.slow, rtol=1e-6
        )


def test_one_that_cannot_be_driven_is_refused():
    with pytest.raises(TypeError, match=r"optimizer must work from.*obj_fn"):
        trained(optax.contrib.sophia(0.1))
    heated = onn.ONN(4, features="vector", chips=[jm.Chip(heater_strength=0.9)] * 2)
    with pytest.raises(ValueError, match="second copy of the phases"):
        trained(optax.contrib.schedule_free_sgd(0.1), heated)


@pytest.mark.parametrize(
    "optimizer", [optax.lookahead(optax.adam(0.02), 3, 0.5), optax.contrib.schedule_free_sgd(0.3)]
)
def test_sgd_on_a_mesh_takes_them_too(optimizer):
    mesh, method = jm.clements(3), jm.methods.SGD(300, "ideal", optimizer=optimizer)
    result = jm.configure(mesh, haar(3), jm.Chip(alpha=0.05), method, key=jax.random.key(0))
    assert error(matrix(mesh, result.phases, alpha=0.05), haar(3)) < 0.01
    assert result.history.error[-1] == pytest.approx(float(result.error), abs=1e-6)
