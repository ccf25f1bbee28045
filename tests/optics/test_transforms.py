"""JAX's transformations of the forward model, against differences and plain loops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import haar, matrix, random_errors, random_phases

import jaxmesh as jm

MESH = jm.clements(4, screen="diagonal")
ERRORS, PHASES = random_errors(MESH, splitter=0.1, loss=0.1), random_phases(MESH)
CHIP, FIELDS = jm.Chip(**ERRORS), haar(4)[:3]
THETAS = np.stack([random_phases(MESH, seed).theta for seed in range(3)])


def score(theta, field):
    out = jm.propagate(MESH, PHASES._replace(theta=theta), field, CHIP)
    return jnp.sin(out.real + 2 * out.imag).sum()


def in_numpy(theta, field):
    out = field @ matrix(MESH, PHASES._replace(theta=theta), **ERRORS).T
    return np.sin(out.real + 2 * out.imag).sum()


def differences(function, x, h=1e-4):
    return np.array([function(x + d) - function(x - d) for d in h * np.eye(len(x))]) / (2 * h)


def slope(theta, field):
    return differences(lambda theta: in_numpy(theta, field), theta)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives(outer, inner):
    expected = differences(lambda theta: slope(theta, FIELDS), PHASES.theta)
    found = jax.jit(outer(inner(score)))(PHASES.theta, FIELDS)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("axes", [(0, 0), (0, None), (None, 0)], ids=str)
def test_vmap_inside_and_outside_a_gradient(axes):
    arguments = [x if axis == 0 else x[0] for x, axis in zip((THETAS, FIELDS), axes, strict=True)]
    pairs = zip(*(np.broadcast_to(x, (3, x.shape[-1])) for x in arguments), strict=True)
    expected = np.array([slope(*pair) for pair in pairs])
    np.testing.assert_allclose(jax.vmap(jax.grad(score), axes)(*arguments), expected, atol=1e-7)
    summed = jax.grad(lambda *a: jax.vmap(score, axes)(*a).sum())(*arguments)
    np.testing.assert_allclose(summed, expected if axes[0] == 0 else expected.sum(0), atol=1e-7)


def test_the_transpose_of_a_batch_of_tangents():
    _, linear = jax.linearize(lambda theta: score(theta, FIELDS), PHASES.theta)
    (found,) = jax.linear_transpose(jax.vmap(linear), THETAS)(jnp.ones(3))
    np.testing.assert_allclose(found, [slope(PHASES.theta, FIELDS)] * 3, atol=1e-7)


def test_propagation_can_be_transposed():
    back = jax.linear_transpose(lambda fields: jm.propagate(MESH, PHASES, fields, CHIP), FIELDS)
    expected = FIELDS @ matrix(MESH, PHASES, **ERRORS)
    np.testing.assert_allclose(back(jnp.asarray(FIELDS))[0], expected, atol=1e-13)


def test_a_gradient_can_be_transposed():
    _, back = jax.vjp(lambda theta: score(theta, FIELDS), PHASES.theta)
    (found,) = jax.linear_transpose(back, 1.0)((jnp.asarray(THETAS[1]),))
    assert found == pytest.approx(slope(PHASES.theta, FIELDS) @ THETAS[1], abs=1e-6)


def test_export_with_a_symbolic_batch():
    mesh, phases = jm.clements(9), random_phases(jm.clements(9))
    batch = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b, 9"), complex)
    function = jax.jit(jax.vmap(lambda field: jm.propagate(mesh, phases, field)))
    found = jax.export.export(function)(batch).call(haar(9))
    np.testing.assert_allclose(found, haar(9) @ matrix(mesh, phases).T, atol=1e-13)


def test_checkpointing_inside_a_scan():
    def total(theta):
        return jax.lax.map(jax.checkpoint(lambda field: score(theta, field)), FIELDS).sum()

    expected = slope(PHASES.theta, FIELDS)
    np.testing.assert_allclose(jax.grad(total)(PHASES.theta), expected, atol=1e-7)


def test_an_empty_batch():
    assert jax.vmap(score, (0, None))(THETAS[:0], FIELDS).shape == (0,)


def test_an_exported_program_needs_no_kernel():
    exported = jax.export.export(jax.jit(jax.grad(score)))(PHASES.theta, FIELDS)
    assert "custom_call @jaxmesh" not in exported.mlir_module()
    expected = slope(PHASES.theta, FIELDS)
    np.testing.assert_allclose(exported.call(PHASES.theta, FIELDS), expected, atol=1e-7)
