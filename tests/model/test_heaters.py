"""Lossy ports and real heaters in the forward model, against the NumPy chip."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import LAYOUTS, distances, error, haar, matrix, neighbourly, random_errors
from reference import random_phases as phases_for

import jaxmesh as jm
from jaxmesh._model import heaters

TRAITS = {"input_loss": 0.2, "output_loss": 0.2, "heater_strength": 0.05, "heater_bend": 0.1}


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_every_trait_at_once(kind, screen):
    mesh = jm.Mesh(kind, 5, screen)
    errors = random_errors(mesh, splitter=0.05, loss=0.05, crosstalk=0.02, **TRAITS)
    phases = phases_for(mesh)
    expected, chip = matrix(mesh, phases, **errors), jm.Chip(**errors)
    assert error(jm.transfer_matrix(mesh, phases, chip), expected) < 1e-13
    np.testing.assert_allclose(jm.propagate(mesh, phases, haar(5), chip), haar(5) @ expected.T)


@pytest.mark.parametrize("mesh", [jm.clements(6), jm.reck(5)], ids=repr)
def test_the_forms_of_crosstalk(mesh):
    phases, inner = phases_for(mesh), 2 * mesh.size
    profile = np.interp(distances(mesh), np.arange(5), [0, 0.03, 0.02, -0.01, 0])
    corner = np.pad(profile[:inner, :inner], (0, mesh.n))
    forms = [(0.03, neighbourly(mesh, 0.03)), (np.array([0.03, 0.02, -0.01]), profile)]
    for given_as, full in [*forms, (profile[:inner, :inner], corner)]:
        found = jm.transfer_matrix(mesh, phases, jm.Chip(crosstalk=given_as))
        assert error(found, matrix(mesh, phases, crosstalk=full)) < 1e-13


def test_crosstalk_takes_memory_in_proportion_to_the_heaters():
    def memory(n):
        mesh, settings = jm.clements(n), np.zeros(n**2)
        spill = jax.jit(lambda x: heaters.spill(mesh, jm.Chip(crosstalk=0.01), x))
        return spill.lower(settings).compile().memory_analysis().temp_size_in_bytes

    assert memory(128) < 5 * memory(64)  # a matrix would take 16 times as much


def test_a_batch_of_gradients_under_jit():
    mesh, step = jm.clements(4), 1e-6
    phases, target = phases_for(mesh), haar(4)

    def ours(x):
        chip = jm.Chip(crosstalk=x[0], heater_strength=1 + x[1], output_loss=x[2] * np.arange(4))
        return jm.matrix_error(jm.transfer_matrix(mesh, phases, chip), target)

    def theirs(x):
        errors = {"heater_strength": 1 + x[1], "output_loss": x[2] * np.arange(4)}
        return error(matrix(mesh, phases, crosstalk=neighbourly(mesh, x[0]), **errors), target)

    points = np.array([[0.01, 0.02, 0.1], [0.0, 0.0, 0.0]])
    slopes = [[theirs(x + d) - theirs(x - d) for d in step * np.eye(3)] for x in points]
    found = jax.jit(jax.vmap(jax.grad(ours)))(points)
    np.testing.assert_allclose(found, np.array(slopes) / (2 * step), atol=1e-7)


def test_a_process_draws_them_and_leaves_its_other_draws_alone():
    mesh, key = jm.clements(64), jax.random.key(0)
    process = jm.ErrorModel(0.02, port_loss_db_spread=1.0, heater_spread=0.03, crosstalk=0.01)
    chip = process.sample(key, mesh)
    np.testing.assert_array_equal(chip.alpha, jm.ErrorModel(0.02).sample(key, mesh).alpha)
    decibels = 10 * np.log10(np.exp([chip.input_loss, chip.output_loss]))
    assert decibels.std() == pytest.approx(1, rel=0.2)
    assert np.std(chip.heater_strength) == pytest.approx(0.03, rel=0.05)
    assert (np.mean(chip.heater_strength), chip.crosstalk) == pytest.approx((1, 0.01), rel=0.01)


@settings(max_examples=10)
@given(st.integers(0, 2**16), st.floats(1.15, 2.5), st.floats(0, 0.04), st.floats(-0.2, 1))
def test_heaters_of_over_a_turn_reach_every_phase(seed, turns, crosstalk, bend):
    mesh, rng = jm.clements(5), np.random.default_rng(seed)
    strength, wanted = turns * rng.uniform(1, 1.1, 25), rng.uniform(0, 2 * np.pi, 25)
    chip = jm.Chip(
        heater_strength=strength, heater_bend=np.array(bend), crosstalk=np.array(crosstalk)
    )
    x = np.asarray(jax.jit(heaters.settings_for)(mesh, chip, wanted)) / (2 * np.pi)
    assert ((x >= 0) & (x < 1)).all()
    phases = (np.diag(strength) + neighbourly(mesh, crosstalk)) @ (x + bend * x * (x - 1))
    np.testing.assert_allclose(np.exp(2j * np.pi * phases), np.exp(1j * wanted), atol=1e-6)


@pytest.mark.parametrize(
    ("fields", "screen", "message"),
    [
        ({"crosstalk": np.eye(9)}, "output", "zeros on its diagonal"),
        ({"crosstalk": np.zeros((4, 4))}, "output", r"crosstalk must .* shape \(9, 9\)"),
        ({"heater_strength": np.ones(3)}, "output", r"heater_strength must .* shape \(9,\)"),
        ({"output_shifters": False}, "input", "needs screen='output'"),
    ],
)
def test_bad_traits(fields, screen, message):
    mesh = jm.clements(3, screen=screen)
    with pytest.raises(ValueError, match=message):
        jm.transfer_matrix(mesh, phases_for(mesh), jm.Chip(**fields))
