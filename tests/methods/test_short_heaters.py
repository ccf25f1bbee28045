"""Heaters of less than a turn. A setting that is rounded up to 2 pi gives them no heat at all."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import NumpyChip, error, haar, matrix, neighbourly

import jaxmesh as jm
import onn
from jaxmesh._model.heaters import moved_within_range

MESH = jm.clements(5)
TAU = 2 * np.pi
ROUNDINGS = {
    "float32": lambda x: x.astype(np.float32).astype(float),
    "four decimals": lambda x: x.round(4),
    **{
        f"{bits} bits": lambda x, step=TAU / 2**bits: step * np.round(x / step) % TAU
        for bits in (10, 11, 16, 24)
    },
}
CHIPS = {
    "short": {"heater_strength": 0.6},
    "in volts": {"heater_strength": np.linspace(0.7, 1.1, 25), "heater_bend": 1.0},
    "crosstalk": {"heater_strength": 0.9, "crosstalk": neighbourly(MESH, 0.02)},
}


def assert_survives_rounding(result, target, errors):
    for name, rounding in ROUNDINGS.items():
        phases = jax.tree.map(lambda x, rounding=rounding: rounding(np.asarray(x)), result.phases)
        found = error(matrix(MESH, phases, **errors), target)
        assert found == pytest.approx(float(result.error), abs=0.01), name


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        *(("program", kind) for kind in CHIPS),
        ("local", "short"),
        (jm.methods.LBFGS(100, init="local"), "short"),
        (jm.methods.SGD(200, init="local"), "short"),
    ],
    ids=str,
)
def test_settings_survive_rounding(method, kind):
    chip, highest = jm.Chip(**CHIPS[kind]), 0
    for target in [*(haar(5, seed) for seed in range(6)), np.eye(5), np.eye(5)[::-1]]:
        target = target.astype(complex)
        if method == "program":
            result = jm.program(MESH, target, chip)
        else:
            result = jm.configure(MESH, target, chip, method, key=jax.random.key(0))
        assert_survives_rounding(result, target, CHIPS[kind])
        highest = max(highest, np.concatenate(result.phases).max())
    assert highest > TAU - 0.01  # some heater did reach its end


@pytest.mark.parametrize("method", ["nulling", "tracked"])
@pytest.mark.parametrize("sealed", [False, True])
def test_self_configuration_keeps_the_margin_too(method, sealed):
    errors, highest = {"heater_strength": 0.995, "crosstalk": neighbourly(MESH, 1e-4)}, 0
    for target in (np.eye(5), np.eye(5)[::-1], *(haar(5, seed).real for seed in range(4))):
        target = np.asarray(jm.nearest_unitary(target))
        chip = NumpyChip(MESH, **errors) if sealed else jm.Chip(**errors)
        phases = jm.configure(MESH, target, chip, method, progress=False).phases
        rounded = jax.tree.map(ROUNDINGS["10 bits"], jax.device_get(phases))
        assert abs(np.concatenate(rounded) - np.concatenate(phases)).max() < 0.004
        highest = max(highest, np.concatenate(phases).max())
    assert highest == pytest.approx(TAU * (1 - 2**-10))


def test_after_a_calibration_too():
    device = NumpyChip(MESH, **CHIPS["short"])
    chip = jm.calibrate(MESH, device, key=jax.random.key(0), progress=False)
    for seed in range(4):
        result = jm.program(MESH, haar(5, seed), chip)
        assert_survives_rounding(result, haar(5, seed), CHIPS["short"])


@pytest.mark.parametrize("errors", [{"heater_bend": 0.5}, {"output_shifters": False}])
def test_heaters_of_just_a_turn_lose_no_phase_to_the_margin(errors):
    mesh = jm.clements(2)
    target = matrix(mesh, jm.Phases([1.0], [TAU - 0.003], [TAU - 0.002, 2.0]))
    assert jm.program(mesh, target, jm.Chip(**errors)).error < 1e-10


def test_the_noise_of_a_dac_does_not_carry_a_heater_over_an_end():
    chip, key = jm.Chip(heater_strength=0.85, dac_noise=0.02), jax.random.key(0)
    device = jm.SimulatedDevice(MESH, chip, key=key)
    near = np.linspace(0.001, 0.01, 10)
    device.set_phases(asked := jm.Phases(near, TAU - near, np.ones(5)))
    misses = np.concatenate(device.phases) - np.concatenate(asked)
    assert 0.01 < abs(misses).max() < 0.1
    expected = matrix(MESH, device.phases, heater_strength=0.85)
    assert error(jm.transfer_matrix(MESH, asked, chip, key=key), expected) < 1e-12


@given(st.floats(0.5, 0.95) | st.floats(1.05, 2) | st.just(1.0), st.floats(0, 1))
def test_a_step_past_an_end_goes_round_or_stops(strength, bend):
    def phase(x):
        return strength * (x + bend * x * (x / TAU - 1))

    chip = jm.Chip(heater_strength=np.array(strength), heater_bend=np.array(bend))
    before = jm.Phases(np.array([0.0]), np.array([TAU - 0.007]), np.array([1.0, 2 + TAU]))
    after = jm.Phases(*map(np.add, before, (-0.01, 0.01, 0.01)))
    low, high, *inside = np.concatenate(moved_within_range(chip, before, after))
    assert inside == pytest.approx([1.01, 2.01])
    if strength < 1:
        assert (low, high) == pytest.approx((0, TAU * (1 - 2**-10)))
    else:
        assert (phase(low), phase(high)) == pytest.approx((TAU, phase(TAU) - TAU), abs=0.03)


def test_training_keeps_the_settings_in_range():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 3))
    data = rows, (rows[:, 0] > rows[:, 1]).astype(int)
    model = onn.ONN(4, features="vector", chips=[jm.Chip(heater_strength=0.6)] * 2)
    model.layers[0].phi[...] -= TAU
    frozen = model.layers[1].screen[...] + TAU
    model.layers[1].screen[...] = frozen
    options = {"epochs": 60, "learning_rate": 0.1, "frozen": "layers.1.screen", "progress": False}
    trained, _ = onn.train(model, data, **options)

    np.testing.assert_array_equal(trained.layers[1].screen[...], frozen)
    settings = np.concatenate([*trained.layers[0].phases, *trained.layers[1].phases[:2]])
    assert 0 <= settings.min() < 0.1  # some heater did reach its end
    assert settings.max() < TAU * (1 - 2**-11)
    assert onn.accuracy(trained, data) > 0.9
