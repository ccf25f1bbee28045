"""A twin that follows a NumPy chip as it drifts."""

import copy
import functools
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lab import LabChip, log_at, random_log, twin_error
from reference import haar

import jaxmesh as jm

MESH, KEY = jm.clements(5), jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@functools.cache
def learnt():
    return jm.Twin.learn(MESH, LabChip(MESH), limit=15.0, key=KEY, readings=400, progress=False)


def relearn(twin, chip, seed=1, **options):
    return twin.relearn(chip, key=jax.random.key(seed), **{"progress": False} | options)


def known(mesh, chip):
    """As good as a learnt twin, in no time."""
    optics = jm.Chip.from_datasheet(chip.reflectivity, output_loss=-np.log(chip.leaving))
    return relearn(
        jm.Twin.from_heaters(mesh, **chip.table(), crosstalk=chip.spill, chip=optics), chip
    )


@pytest.mark.parametrize("n", [12, pytest.param(20, marks=pytest.mark.long)])
def test_four_readings_a_mode_take_out_the_drift(n):
    twin = known(mesh := jm.clements(n), chip := LabChip(mesh))
    for spread in (0.05, 0.2):
        chip.drift(spread, shared=0.1)
        before, chip.readings = twin_error(twin, chip), 0
        twin = relearn(twin, chip)
        assert (chip.readings, chip.drive.any()) == (4 * n, False)
        assert twin_error(twin, chip) < 0.01 < 2 * spread < before


@given(st.integers(0, 2**31), st.floats(0, 0.3), st.floats(-3, 3))
def test_the_drift_that_is_found_is_the_one_that_was_hidden(seed, spread, shared):
    step = (chip := LabChip(MESH)).drift(spread, shared)
    twin = relearn(learnt(), chip, seed)
    seen = (twin.drift - step)[:10]  # of phi, some sums only turn the inputs' phases
    assert abs(np.angle(np.exp(1j * seen))).max() < 0.05
    assert twin_error(twin, chip) < 0.01
    np.testing.assert_allclose(twin.chip.alpha, learnt().chip.alpha)
    np.testing.assert_array_equal(twin.heating, learnt().heating)


def test_refit_on_the_readings_of_other_targets():
    (chip := LabChip(MESH)).drift(0.2)
    drives = np.repeat([learnt().program(haar(5, seed)) for seed in range(4)], 5, axis=0)
    twin = learnt().refit(*log_at(chip, drives, np.arange(20) % 5))
    assert twin_error(twin, chip) < 0.01 < 0.15 < twin_error(learnt(), chip)


def sweeps(chip, heaters=range(20)):
    drives = [15 * level**0.5 * np.eye(20)[h] for h in heaters for level in (0.2, 0.5, 0.8)]
    return log_at(chip, np.repeat(drives, 5, axis=0), np.arange(5 * len(drives)) % 5)


def test_refit_on_sweeps_of_one_heater_at_a_time():
    (chip := LabChip(MESH)).drift(0.2)
    assert twin_error(learnt().refit(*sweeps(chip)), chip) < 0.01
    chip.strengths[6] = 0
    with pytest.raises(jm.CalibrationError, match=r"heater 6, .* has died"):
        learnt().refit(*sweeps(chip))


def test_too_few_readings_move_only_what_they_show_and_say_so():
    (chip := LabChip(MESH)).drift(0.1)
    drives = random_log(chip, 8, 5)[0]
    with pytest.warns(match="in doubt, by an error of about"):
        twin = learnt().refit(*log_at(chip, drives, [0] * 8))
    assert twin_error(twin, chip, [0, 1]) < twin_error(learnt(), chip, [0, 1]) / 3
    assert twin.ports == (0, 1, 2, 3, 4)
    twin.save("twin.npz")
    assert 0.4 < jm.Twin.load("twin.npz").solve(haar(5)).error / twin_error(twin, chip) < 2.5
    assert abs(twin.drift[1]) < 0.01 < twin.drift.std()  # input 0 never meets heater 1


@pytest.mark.parametrize("count", [1, 2])
def test_one_or_two_drives_may_not_show_that_a_heater_died(count):
    (chip := LabChip(MESH)).strengths[4] = 0
    drives = random_log(chip, count, 5)[0]
    drives[:, 4] = 14
    with pytest.warns(match="under 3 drives. That may not tell drift from a heater that"):
        learnt().refit(*log_at(chip, np.repeat(drives, 20, axis=0), np.arange(20 * count) % 5))


def test_noise_does_not_hide_a_dead_heater():
    (sound := LabChip(MESH, photons=60)).drift(0.1)
    with pytest.warns(match="in doubt"):
        learnt().refit(*random_log(sound, 30, 5))
    (chip := LabChip(MESH, photons=60)).drift(0.1)
    chip.strengths[14] = 0
    with pytest.raises(jm.CalibrationError, match=r"heater 14, .* has died.* If it is sound"):
        learnt().refit(*random_log(chip, 30, 5))


@functools.cache
def learnt_in_the_dark():
    chip = LabChip(MESH, photons=20_000, dark=0.01)
    return jm.Twin.learn(MESH, chip, limit=15.0, key=KEY, readings=400, progress=False)


@pytest.mark.parametrize(("source", "gain"), [(0.3, 1), (5, 1), (1, 5)])
def test_dark_counts_stay_when_the_source_changes(source, gain):
    (chip := LabChip(MESH, photons=20_000 * gain, dark=0.01)).drift(0.1)
    chip.leaving *= source
    twin = relearn(learnt_in_the_dark(), chip)
    assert twin_error(twin, chip) < 0.015
    twin = relearn(twin, chip, 2)  # the offsets took up a part of the change at first
    assert twin.dark.sum() / learnt_in_the_dark().dark.sum() == pytest.approx(1 / source, rel=0.25)


def test_a_source_that_is_off_is_not_taken_for_drift():
    with pytest.raises(jm.CalibrationError, match="dark currents: check the source"):
        relearn(learnt_in_the_dark(), LabChip(MESH, photons=20_000, dark=0.01, lit=()))


@pytest.mark.parametrize("seed", range(3))
def test_noise_does_not_hide_a_learnt_twins_own_error(seed):
    chip = LabChip(MESH, seed, noise=0.04)
    twin = jm.Twin.learn(MESH, chip, limit=15.0, key=KEY, readings=400, progress=False)
    within_reach = chip.matrix(random_log(chip, 1, 5)[0][0])
    assert 0.5 < twin.solve(within_reach).error / twin_error(twin, chip) < 2


def test_a_drift_that_is_lost_in_the_noise_calls_for_more_readings():
    (chip := LabChip(MESH, photons=60)).drift(0.07)
    assert twin_error(relearn(learnt(), chip), chip) < 0.03
    assert chip.readings == 64 * 5


def test_what_was_known_is_kept_by_a_few_readings_of_a_still_chip():
    twin = learnt().refit(*random_log(chip := LabChip(MESH), 6, 5, seed=3))
    assert twin_error(twin, chip) < twin_error(learnt(), chip) + 0.001


@pytest.mark.parametrize("spread", [0, 0.05])
def test_a_hundred_updates_neither_wander_nor_grow(spread):
    twin, chip, errors, sizes = learnt(), LabChip(MESH), [], []
    for day in range(100):
        chip.drift(spread)
        twin = relearn(twin, chip, day)
        if day % 11 == 0:
            twin.save("twin.npz")
            twin = jm.Twin.load("twin.npz")
            errors.append(twin_error(twin, chip))
            sizes.append(Path("twin.npz").stat().st_size)
    assert max(errors) < (0.008 if spread else 0.0035)
    assert max(sizes) < min(sizes) + 100 < 25_000


def change(chip, strengths=(), factor=0, output=None):
    chip.strengths[list(strengths)] *= factor
    chip.leaving[output or 0] *= 0.5 if output else 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (
            {"strengths": [4]},
            r"changed: heater 4, the theta of MZI 4 [^;]* has died\. .*absent=\[4\]",
        ),
        ({"strengths": [15]}, r"changed: heater 15, [^;]* has died\. "),
        ({"strengths": [3, 17]}, r"changed: heater 3, [^;]* died; heater 17, [^;]* died\. "),
        ({"strengths": [6], "factor": 0.8}, r"changed: heater 6, [^;]* gives 0.8\d times[^;]*$"),
        ({"output": 2}, "More than the offsets has changed: output 2 reads less"),
        ({"strengths": range(20), "factor": 1.04}, "spread over all heaters"),
        ({"strengths": range(20)}, "No offsets near the twin's"),
    ],
    ids=lambda fault: str(fault)[:40],
)
def test_a_change_in_more_than_the_offsets_is_refused(fault, message):
    (chip := LabChip(MESH)).drift(0.05)
    change(chip, **fault)
    before = copy.deepcopy(learnt())
    with pytest.raises(jm.CalibrationError, match=f"(?m){message}") as caught:
        relearn(learnt(), chip)
    assert (caught.value.twin.passed, chip.drive.any()) == (False, False)
    jax.tree.map(np.testing.assert_array_equal, vars(before), vars(learnt()))


def test_going_on_without_a_heater_that_died():
    (chip := LabChip(MESH)).drift(0.05)
    change(chip, [15])
    twin = relearn(learnt(), chip, absent=[15])
    assert (twin.absent, twin_error(twin, chip) < 0.01) == ((15,), True)
    assert not twin.log.drives[:, 15].any()


def test_one_glitch_is_passed_over():
    (chip := LabChip(MESH)).drift(0.1)
    drives, ports, powers = random_log(chip, 20, 5)
    powers[7] = powers[7, ::-1]
    with pytest.warns(match="ignored: 8$"):
        assert twin_error(learnt().refit(drives, ports, powers), chip) < 0.01


def test_noisy_readings_call_for_more():
    (chip := LabChip(MESH, noise=0.06)).drift(0.1)
    assert twin_error(relearn(learnt(), chip), chip) < 0.015
    assert chip.readings > 20


def test_an_interrupted_update_resumes():
    class Flaky(LabChip):
        def measure_power(self, port):
            powers = super().measure_power(port)
            return powers * (np.nan if self.readings == 9 else 1)

    with pytest.raises(jm.DeviceError, match="measurement 9"):
        relearn(learnt(), chip := Flaky(MESH), checkpoint="run")
    assert len(relearn(learnt(), chip, checkpoint="run").log.ports) == 20
    assert chip.readings == 21


def test_the_figure_of_the_drift():
    chip, steps, twins = LabChip(MESH), [], [learnt()]
    for _ in range(2):
        steps.append(chip.drift(0.1))
        twins.append(relearn(twins[-1], chip))
    for since, step in (None, sum(steps)), (twins[1], steps[1]):
        drawn = jm.plot.drift(twins[2], since=since).collections[1].get_array()
        np.testing.assert_allclose(drawn[10:], step[:10], atol=0.03)  # phi comes first
        assert drawn.mask[:2].all()
    assert len(jm.plot.predictions(twins[2]).collections[0].get_offsets()) == 20 * 5
    stranger = jm.Twin.from_heaters(MESH, **chip.table())
    with pytest.raises(ValueError, match="that this one came from"):
        jm.plot.drift(twins[2], since=stranger)
    with pytest.raises(ValueError, match="no readings"):
        jm.plot.predictions(stranger)
    plt.close("all")


def test_the_simulated_device_drifts_as_a_random_walk():
    device = jm.SimulatedPowerDevice(MESH, limit=15, key=KEY)
    path = np.array([device.drift(0.03, shared=0.02) or device.offsets for _ in range(400)])
    covariance = np.cov(np.diff(path, axis=0).T)
    assert np.diagonal(covariance).mean() == pytest.approx(0.03**2 + 0.02**2, rel=0.1)
    assert covariance[~np.eye(20, dtype=bool)].mean() == pytest.approx(0.02**2, rel=0.25)
    ideal = LabChip(MESH, reflectivity=(0.5, 0))
    ideal.drift(0, shared=device.offsets - ideal.table()["offsets"])
    np.testing.assert_allclose(device.matrix(), ideal.matrix(device.drive), atol=1e-12)
    with pytest.raises(ValueError, match="key is needed because the device is to drift"):
        jm.SimulatedPowerDevice(MESH, limit=15).drift(0.1)


def test_drift_leaves_the_noise_of_a_seed_as_it_was():
    still, moved = (jm.SimulatedPowerDevice(MESH, limit=15, noise=0.1, key=KEY) for _ in range(2))
    moved.drift(0)
    np.testing.assert_array_equal(still.measure_power(1), moved.measure_power(1))
