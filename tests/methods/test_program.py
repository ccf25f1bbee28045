"""`program`, and what `configure` says when it is the wrong tool."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from degenerate import TARGETS, N
from hypothesis import given
from hypothesis import strategies as st
from reference import LAYOUTS, NumpyChip, error, haar, matrix, random_errors

import jaxmesh as jm

KEY = jax.random.key(0)


@pytest.mark.parametrize(("kind", "screen"), [LAYOUTS[2], LAYOUTS[4]])
def test_offsets_anywhere_cancel_with_no_measurement(kind, screen):
    mesh = jm.Mesh(kind, 7, screen)
    errors = random_errors(mesh, splitter=0.003, phase=3, output_phase=3)
    result = jm.program(mesh, haar(7), jm.Chip(**errors, detector_noise=0.1, dac_noise=0.1))
    assert error(matrix(mesh, result.phases, **errors), haar(7)) < 1e-12
    assert (result.measurements, result.unreachable) == (0, 0)


@given(
    st.sampled_from(list(TARGETS)),
    st.integers(0, 999),
    st.sampled_from([0, 0.07]),
    st.sampled_from([0, 0.002, 0.1]),
    st.sampled_from([0, 0.05]),
)
def test_it_is_never_worse_than_no_correction(name, seed, bias, splitter, loss):
    mesh, target = jm.clements(N), TARGETS[name]
    errors = random_errors(mesh, seed, splitter=splitter, loss=loss, dac_bits=7)
    errors |= {part: errors[part] + bias for part in ("alpha", "beta")}
    result = jm.program(mesh, target, jm.Chip(**errors))
    assert result.error == pytest.approx(error(matrix(mesh, result.phases, **errors), target))
    plain = matrix(mesh, jm.decompose(mesh, target), **errors)
    assert result.error <= error(plain, target) + 1e-12


@pytest.mark.parametrize("kernels", [True, False])
def test_the_identity_takes_no_detour_on_a_biased_chip(kernels, request):
    if not kernels:
        request.getfixturevalue("jax_alone")
    mesh = jm.clements(12)
    reflectivity = np.round(0.568 + 0.002 * np.random.default_rng(81).normal(size=(2, 66)), 3)
    alpha, beta = np.arccos(np.sqrt(reflectivity)) - np.pi / 4
    phases = jm.program(mesh, np.eye(12), jm.Chip(alpha, beta)).phases
    assert error(matrix(mesh, phases, alpha=alpha, beta=beta), np.eye(12)) < 0.002
    assert abs(phases.theta - np.pi).max() < 0.5


def test_under_vmap_and_grad_in_single_precision():
    mesh, target = jm.clements(4), haar(4).astype(np.complex64)

    def left(bias):
        return jm.program(mesh, target, jm.Chip(bias, bias)).error

    errors, slopes = jax.jit(jax.vmap(jax.value_and_grad(left)))(jnp.float32([0.3, 0.301]))
    assert errors.dtype == np.float32
    assert slopes.mean() == pytest.approx(np.diff(errors)[0] / 0.001, rel=0.01)


def test_a_device_is_refused():
    with pytest.raises(TypeError, match="calibrate it first"):
        jm.program(jm.reck(2), haar(2), NumpyChip(jm.reck(2)))


def test_configure_points_to_program():
    mesh = jm.clements(12)
    errors = random_errors(mesh, splitter=0.1, phase=3)
    with pytest.warns(UserWarning, match=r"nulling failed.*errors are known.*program") as caught:
        assert jm.configure(mesh, haar(12), jm.Chip(**errors)).failed
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match=r"nulling failed.*calibrate.*program"):
        jm.configure(mesh, haar(12), NumpyChip(mesh, **errors), progress=False)
    with warnings.catch_warnings(action="error"):
        jm.configure(mesh, haar(12), jm.Chip(**errors), "uncorrected")
        jm.configure(mesh, haar(12), jm.Chip(**errors | {"phase": errors["phase"] / 30}), "tracked")
