"""Automatic derivatives against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import haar, random_errors, random_phases

import jaxmesh as jm


def check(function, *arguments):
    """Along one random direction for each leaf, so that no argument can hide behind another."""
    leaves, structure = jax.tree.flatten(arguments)
    value = jax.jit(lambda leaves: function(*jax.tree.unflatten(structure, leaves)))
    rng = np.random.default_rng(0)
    for index, slope in enumerate(jax.grad(value)(leaves)):
        step = rng.normal(size=(*slope.shape, 2)) @ (
            [1e-6, 1e-6j] if jnp.iscomplexobj(slope) else [1e-6, 0]
        )
        up, down = (
            value([x + sign * step if i == index else x for i, x in enumerate(leaves)])
            for sign in (1, -1)
        )
        assert float((slope * step).sum().real) == pytest.approx(
            float(up - down) / 2, rel=1e-5, abs=1e-13
        )


def scalar(values):
    return sum(
        (jnp.sin(x) * jnp.cos(jnp.arange(x.size).reshape(x.shape))).sum().real for x in values
    )


@pytest.mark.parametrize("mesh", [jm.clements(10, screen="diagonal"), jm.reck(5)], ids=repr)
def test_forward_model(mesh):
    chip = jm.Chip(**random_errors(mesh, splitter=0.1, phase=0.1, loss=0.1, output_phase=0.1))

    def both(phases, chip, fields):
        return scalar(
            [jm.transfer_matrix(mesh, phases, chip), jm.propagate(mesh, phases, fields, chip)]
        )

    check(both, random_phases(mesh), chip, haar(mesh.n)[:2])


@pytest.mark.parametrize("mesh", [jm.clements(5), jm.reck(4, screen="input")], ids=repr)
def test_decompose(mesh):
    check(lambda target: scalar(jm.decompose(mesh, target)), haar(mesh.n))


@pytest.mark.parametrize(
    ("method", "loss"),
    [
        ("nulling", {}),
        ("tracked", {}),
        pytest.param("tracked", {"loss": 0.02}, marks=pytest.mark.long),
    ],
)
def test_self_configuration_with_unreachable_mzis(method, loss):
    mesh = jm.clements(6)
    chip = jm.Chip(**random_errors(mesh, 2, splitter=0.2, phase=0.05, **loss))

    def outcome(target, chip):
        result = jm.configure(mesh, target, chip, method)
        return scalar(result.phases) + result.error

    assert jm.configure(mesh, haar(6), chip, method).unreachable > 0
    check(outcome, haar(6), chip)


@pytest.mark.optimised
def test_a_forward_jacobian_through_nulling():
    """At an odd size, two slices in a step can get names that JAX 0.10 cannot tell apart."""
    mesh, target = jm.clements(5), haar(5)
    chip = jm.ErrorModel(splitter=0.1).sample(jax.random.key(1), mesh)

    def left(angles):
        return jm.configure(mesh, target * jnp.exp(1j * angles), chip, "nulling").error

    differences = [(left(step) - left(-step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(jax.jit(jax.jacfwd(left))(np.zeros(5)), differences, atol=1e-7)


def test_nearest_unitary_at_a_unitary():
    check(lambda a: scalar([jm.nearest_unitary(a)]), haar(3))


def test_gradients_pass_through_the_dac():
    mesh, chip = jm.clements(3), jm.Chip(dac_bits=4)
    phases = random_phases(mesh)
    rounded = jm.Phases(*(np.round(x * 8 / np.pi) * np.pi / 8 for x in phases))
    through = jax.grad(lambda p: scalar([jm.transfer_matrix(mesh, p, chip)]))(phases)
    expected = jax.grad(lambda p: scalar([jm.transfer_matrix(mesh, p)]))(rounded)
    np.testing.assert_allclose(through, expected, atol=1e-12)
