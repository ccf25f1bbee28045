"""An error that is reported for a real chip is within a factor of two of the true one, or NaN."""

import tracemalloc
import warnings

import jax
import numpy as np
import pytest
from lab import LabChip, log_at, port_error, random_log, twin_error
from reference import NumpyChip, error, haar, matrix, neighbourly, random_errors

import jaxmesh as jm

MESH, KEY = jm.clements(4), jax.random.key(0)
STEP = 2 * np.pi / 2**7
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Behind(NumpyChip):
    """A chip whose driver does something else to the settings than round them."""

    def __init__(self, driver, **errors):
        self.driver = driver
        super().__init__(MESH, **errors)

    def set_phases(self, phases):
        super().set_phases(jax.tree.map(lambda x: self.driver(np.asarray(x)), phases))


@pytest.mark.parametrize(("bits", "noise"), [(5, 0), (8, 1e-3), (10, 3e-4), (16, 0), (None, 1e-3)])
def test_calibrate_finds_the_dac(bits, noise):
    errors = random_errors(MESH, splitter=0.01, phase=0.1) | {"dac_bits": bits}
    device = NumpyChip(MESH, **errors, detector_noise=noise)
    chip = jm.calibrate(MESH, device, key=KEY, progress=False)
    result = jm.program(MESH, haar(4), chip)
    assert chip.dac_bits == bits
    assert 0.5 < result.error / error(matrix(MESH, result.phases, **errors), haar(4)) < 2


@pytest.mark.parametrize(
    "driver",
    [lambda x: STEP * np.floor(x / STEP + 1e-9), lambda x: x + 0.02 * np.sin(16 * x)],
    ids=["truncating", "uneven"],
)
def test_a_dac_that_does_not_round_shows_in_the_residual(driver):
    chip = jm.calibrate(MESH, device := Behind(driver), key=KEY, progress=False)
    device.set_phases((result := jm.program(MESH, haar(4), chip)).phases)
    assert 0.5 < result.error / error(device.matrix(), haar(4)) < 2


@pytest.mark.parametrize("find", [jm.program, jm.solve])
def test_the_noise_of_a_dac_counts_without_a_key(find):
    mesh, random = jm.clements(6), np.random.default_rng(0)
    result = find(mesh, haar(6), jm.Chip(dac_noise=0.02))
    missed = (jax.tree.map(lambda x: random.normal(x, 0.02), result.phases) for _ in range(50))
    squares = [error(matrix(mesh, phases), haar(6)) ** 2 for phases in missed]
    assert result.error == pytest.approx(np.mean(squares) ** 0.5, rel=0.1)


@pytest.mark.parametrize(
    ("mesh", "method"),
    [(MESH, "nulling"), (jm.reck(4), "tracked"), (jm.reck(4, screen="input"), "ratio")],
)
@pytest.mark.parametrize("fault", ["screen", "crosstalk"])
def test_self_configuration_checks_its_last_settings(mesh, method, fault):
    errors = {"crosstalk": neighbourly(mesh, 0.01)}
    if fault == "screen":
        errors = {"heater_strength": np.repeat([1, 0.9], [12, 4])}
    device = NumpyChip(mesh, **errors, detector_noise=1e-4)
    result = jm.configure(mesh, haar(4), device, method, progress=False)
    assert 0.5 < result.error / error(device.matrix(), haar(4)) < 2


def test_a_reck_mesh_with_no_output_shifters_is_judged_without_them():
    device = NumpyChip(jm.reck(4), output_shifters=False, detector_noise=1e-4)
    with pytest.warns(UserWarning, match="up to output phases"):
        result = jm.configure(jm.reck(4), haar(4), device, progress=False)
    assert 0.5 < result.error / port_error(device.matrix(), haar(4)) < 4


@pytest.mark.parametrize("phase", [0.1, 2.0])
def test_tracked_on_a_chip_gives_what_a_bench_would(phase):
    mesh = jm.clements(16)
    device = NumpyChip(mesh, **(errors := random_errors(mesh, splitter=0.05, phase=phase)))
    with warnings.catch_warnings(action="ignore"):
        jm.configure(mesh, haar(16), device, "tracked", progress=False)
        result = jm.configure(mesh, haar(16), jm.Chip(**errors), "tracked")
    assert result.failed == (phase > 1)
    assert result.error == pytest.approx(error(device.matrix(), haar(16)), rel=0.3)


def unknown(twin, target, why):
    with pytest.warns(UserWarning, match=f"cannot know this error.*{why}"):
        result = twin.solve(target)
    assert np.isnan(result.error)
    assert not result.failed
    np.testing.assert_array_equal(twin.program(target), result.drive)
    return result


def test_no_power_shows_the_error_of_a_butterfly():
    chip = LabChip(mesh := jm.butterfly(4), crosstalk=0, reflectivity=(0.5, 0))
    table = jm.Twin.from_heaters(mesh, **chip.table())
    chip.drift(0.3)
    with warnings.catch_warnings(action="ignore"):
        twin = table.relearn(chip, key=KEY, progress=False)
    target = chip.matrix(np.arange(8.0))
    result = unknown(twin, target, "no power shows")
    assert port_error(chip.matrix(result.drive), target) > 0.01 > result.model_error
    assert twin.solve(target, up_to="all_phases").error < 0.01


def test_one_drive_cannot_show_the_error_at_others():
    chip = LabChip(MESH, crosstalk=0, reflectivity=(0.5, 0), dead=[2])
    ports = jm.Chip(output_loss=-np.log(chip.leaving))
    table = jm.Twin.from_heaters(MESH, **LabChip(MESH).table(), chip=ports)
    log = log_at(chip, np.full((8, 12), 15.0) * (np.arange(12) != 2), np.arange(8) % 4)
    with pytest.warns(UserWarning, match="under 3 drives"):
        twin = table.refit(*log, progress=False)
    assert port_error(chip.matrix(unknown(twin, haar(4), "under 3").drive), haar(4)) > 0.1


def test_a_table_knows_its_error_only_on_the_inputs_that_were_lit():
    chip = LabChip(MESH, reflectivity=(0.5, 0.03), crosstalk=0.01)
    drives, ports, _ = random_log(chip, 160, 4)
    table = jm.Twin.from_heaters(MESH, **chip.table())
    twin = table.refit(*log_at(chip, drives, 0 * ports), progress=False)
    unknown(twin, haar(4), "not checked on these inputs")
    result = twin.solve(column := haar(4)[:, :1], inputs=[0])
    assert max(result.error, port_error(chip.matrix(result.drive)[:, :1], column)) < 0.02


def test_whole_numbers_with_no_repeats_may_be_photons_or_not():
    chip = LabChip(MESH, photons=300, reflectivity=(0.5, 0))
    drives, ports, _ = random_log(chip, 400, 4)
    twin = jm.Twin.fit(MESH, *log_at(chip, drives, ports), limit=15, progress=False)
    unknown(twin, haar(4), "whole numbers and no repeats")
    drives[1::40], ports[1::40] = drives[::40], ports[::40]
    result = jm.Twin.fit(MESH, *log_at(chip, drives, ports), limit=15, progress=False).solve(
        haar(4)
    )
    assert 0.5 < result.error / port_error(chip.matrix(result.drive), haar(4)) < 2


@pytest.mark.parametrize("kind", ["alike", "at random", "none"])
def test_a_reck_mesh_that_loses_more_at_one_input(kind):
    mesh, random = jm.reck(5), np.random.default_rng(0)
    loss = {"alike": [0, 0, 0.07, 0], "at random": random.uniform(0, 0.07, (10, 4)), "none": 0.0}
    hidden = jm.Chip(loss=np.array(loss[kind]), input_loss=np.array([0.1, 0.2, 0, 0.2, 0.1]))
    device = jm.SimulatedPowerDevice(mesh, hidden, limit=10, noise=0.005, key=KEY)
    twin = jm.Twin.learn(mesh, device, limit=10, key=KEY, progress=False)
    target = np.asarray(twin.matrix(np.linspace(1, 9, 20)))
    with warnings.catch_warnings(action="ignore"):
        result = twin.solve(target, rescale=True)
    device.set_drive(result.drive)
    true = port_error(device.matrix(), target)
    assert (true > 0.01) == (kind != "none")
    assert 0.5 < result.error / true < 2 or (np.isnan(result.error) and kind != "none")


def with_gaps(chip, count, share, seed):
    """A log from a steady laser, in which one output is read, or else a `share` of them."""
    random = np.random.default_rng(seed)
    drives, ports, _ = random_log(chip, count, 4, seed=seed)
    powers = [abs(chip.matrix(x)[:, port]) ** 2 for x, port in zip(drives, ports, strict=True)]
    powers = 1e-3 * chip.leaving * powers * random.normal(1, 0.01, (count, 4))
    unread = np.arange(4) != random.integers(0, 4, (count, 1))
    return drives, ports, np.ma.array(powers, mask=unread & (random.random((count, 4)) > share))


@pytest.mark.parametrize(("share", "count"), [(0, 1000), (0.8, 300)])
def test_a_twin_from_a_log_with_gaps(share, count):
    chip = LabChip(MESH)
    twin = jm.Twin.fit(MESH, *with_gaps(chip, count, share, 0), limit=15, progress=False)
    assert twin_error(twin, chip) < 0.005
    chip.drift(0.1, shared=0.05)
    drives, ports, powers = with_gaps(chip, count // 6, share, 1)
    twin.refit(drives, ports, list(powers), progress=False).save("twin.npz")
    twin, same = jm.Twin.load("twin.npz"), twin.refit(drives, ports, powers.filled(np.nan))
    np.testing.assert_array_equal(twin.drift, same.drift)
    assert twin_error(twin, chip) < 0.006
    assert len(jm.plot.predictions(twin).collections[0].get_offsets()) == powers.size


def test_a_meter_that_never_moves_cannot_give_a_first_twin():
    drives, ports, powers = random_log(LabChip(MESH), 100, 4)
    powers[:, 1:] = np.nan
    with pytest.raises(ValueError, match=r"outputs \[1, 2, 3\] are never read with input 0"):
        jm.Twin.fit(MESH, drives, ports, powers, limit=15)
    with pytest.raises(ValueError, match="drives has masked entries"):
        jm.Twin.fit(MESH, np.ma.masked_less(drives, 1), ports, powers, limit=15)


def test_a_table_with_no_crosstalk_keeps_no_matrix_of_it():
    mesh = jm.clements(48)
    tracemalloc.start()
    twin = jm.Twin.from_heaters(mesh, limit=1, offsets=0, turns=1.1)
    twin.save("twin.npz")
    jm.Twin.load("twin.npz").matrix(np.ones(2 * mesh.size))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (2 * mesh.size) ** 2 * 8 / 2
