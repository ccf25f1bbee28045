"""`Twin`, against a NumPy chip that hides its errors. Most cases share one size, to save time."""

import dataclasses
import functools
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from drawings import Drawing, wall
from hypothesis import given
from hypothesis import strategies as st
from lab import LabChip, fidelity, random_log
from reference import NumpyChip, haar

import jaxmesh as jm
from jaxmesh._calibration.powers.log import Log, held_out
from jaxmesh._calibration.powers.sight import visible

MESH, READINGS, KEY = jm.clements(5), 400, jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def learn(device, mesh=MESH, **options):
    usual = {"limit": 15.0, "key": KEY, "readings": READINGS, "progress": False}
    return jm.Twin.learn(mesh, device, **usual | options)


@functools.cache
def learnt():
    return learn(chip := LabChip(MESH)), chip


def worst_fidelity(twin, chip):
    targets = [haar(twin.mesh.n, seed) for seed in range(3)]
    return min(fidelity(chip.matrix(twin.program(target)), target) for target in targets)


def test_twelve_modes_from_a_tenth_of_the_published_readings():
    mesh = jm.clements(12)
    twin = learn(chip := LabChip(mesh), mesh, readings=None)
    assert chip.readings == len(twin.log.ports) <= 2200
    assert not chip.drive.any()
    assert worst_fidelity(twin, chip) > 0.999


@pytest.mark.parametrize(
    "traits",
    [
        {"turns": 2.5},
        {"limit": 0.024},
        {"reflectivity": (0.5, 0)},
        {"lit": [0, 2, 4]},
        {"floorplan": "folded"},
        {"floorplan": "scattered", "pitch": 6},
        {"dead": [10, 11]},  # they face the inputs, so they are absent and not faulty
        {"dark": 0.005},
        {"loss_db": 0.2},
        {"noise": 0},
    ],
    ids=str,
)
def test_other_chips(traits):
    chip = LabChip(MESH, 1, **traits)
    twin = learn(chip, limit=traits.get("limit", 15), ports=traits.get("lit"))
    assert twin.faulty == ()
    assert worst_fidelity(twin, chip) > 0.999


def test_a_reck_mesh_with_phi_on_its_outputs():
    mesh = jm.reck(4, screen="input")
    assert worst_fidelity(learn(chip := LabChip(mesh), mesh, readings=None), chip) > 0.999


def test_what_is_found_is_what_was_hidden():
    twin, chip = learnt()
    assert np.cos(np.pi / 4 + twin.chip.alpha).mean() ** 2 == pytest.approx(0.568, abs=0.005)
    assert np.diagonal(twin.heating)[:10].mean() / 2 / np.pi == pytest.approx(1.15 * 1.02, abs=0.04)
    assert twin.residual == pytest.approx(0.004, rel=0.3)  # 1% in power is 0.5% in amplitude
    assert twin.noise == pytest.approx(0.004, rel=0.4)
    drives, ports, powers = random_log(chip, 20, 5, seed=5)
    np.testing.assert_allclose(
        twin.powers(drives, ports), powers / powers.sum(1)[:, None], atol=0.015
    )
    actual = chip.matrix(drives[0])
    assert jm.matrix_error(twin.matrix(drives[0]), actual, up_to="port_phases") < 0.005


def test_the_ports_losses_through_the_simulated_device():
    losses = {"input_loss": np.arange(5) / 10, "output_loss": np.arange(5)[::-1] / 8}
    device = jm.SimulatedPowerDevice(MESH, jm.Chip(**losses), limit=15, noise=0.01, key=KEY)
    twin = learn(device)
    for name, loss in losses.items():
        np.testing.assert_allclose(getattr(twin.chip, name), loss, atol=0.01)
    device.set_drive(twin.program(haar(5)))
    assert fidelity(device.matrix(), haar(5)) > 0.9999


def test_predictions_under_jit_and_grad():
    twin, drive = learnt()[0], np.linspace(1, 14, 20)
    slope = jax.jit(jax.grad(lambda drive, port: twin.powers(drive, port)[1]))(drive, 2)
    step = 1e-6 * np.eye(20)
    change = twin.powers(drive + step, 2) - twin.powers(drive - step, 2)
    np.testing.assert_allclose(slope, change[:, 1] / 2e-6, atol=1e-7)
    assert twin.matrix(drive.astype(np.float32)).dtype == np.complex64


def test_a_dead_heater_is_named_and_worked_around():
    chip = LabChip(MESH, dead=[4, 16])
    with pytest.warns(match=r"no effect.*theta of MZI 4 \(column 2, modes 0 and 1\).*phi of MZI 6"):
        twin = learn(chip)
    assert twin.faulty == (4, 16)
    with pytest.warns(match="out of reach.*heater 4"):
        drive = twin.program(haar(5))
    assert not drive[[4, 16]].any()
    unaware = chip.matrix(learnt()[0].program(haar(5)))
    errors = [
        jm.matrix_error(m, haar(5), up_to="port_phases") for m in (chip.matrix(drive), unaware)
    ]
    assert errors[0] < errors[1] / 2


def test_heaters_that_make_less_than_half_a_turn():
    twin = learn(chip := LabChip(MESH, turns=0.4))
    with pytest.warns(match=r"out of reach.*make 0.4\d turns.*error of") as said:
        chip.set_drive(drive := twin.program(haar(5)))
    reported = float(str(said[0].message).split("error of ")[1].split(",")[0])
    real = jm.matrix_error(chip.matrix(drive), haar(5), up_to="port_phases")
    assert reported == pytest.approx(float(real), abs=0.01)


def test_inputs_that_no_reading_shows():
    twin = learn(chip := LabChip(MESH, lit=[0]), ports=[0])
    assert (twin.faulty, twin.inputs) == ((), (0, 1))
    with pytest.warns(match=r"only inputs \[0, 1\] are set"):
        actual = chip.matrix(twin.program(haar(5)))
    assert fidelity(actual[:, :2], haar(5)[:, :2]) > 0.999


@given(st.integers(0, 2**31), st.booleans())
def test_no_drive_leaves_its_range(seed, permutation):
    twin, chip = learnt()
    target = np.eye(5)[np.random.default_rng(seed).permutation(5)] if permutation else haar(5, seed)
    with warnings.catch_warnings(action="ignore"):
        chip.set_drive(drive := twin.program(target))
    assert fidelity(chip.matrix(drive), target) > 0.97


@pytest.mark.parametrize("mesh", [MESH, jm.reck(4, screen="input")], ids=repr)
def test_the_heaters_that_powers_can_show(mesh):
    chip, drive = LabChip(mesh, crosstalk=0), np.linspace(3, 12, 2 * mesh.size)
    changes = [
        abs(chip.matrix(drive + step)) - abs(chip.matrix(drive)) for step in np.eye(len(drive))
    ]
    np.testing.assert_array_equal(visible(mesh), abs(np.array(changes)).max(axis=1).T > 1e-12)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=200), st.integers(0, 200))
def test_a_drive_is_held_out_wholly_and_for_good(drives, cut):
    sides = held_out(Log(np.array(drives)[:, None], None, None))
    assert len(set(zip(drives, sides, strict=True))) == len(set(drives))
    assert (
        held_out(Log(np.array(drives)[: cut + 1, None], None, None)).tolist()
        == sides[: cut + 1].tolist()
    )


class Miswired(LabChip):
    def __init__(self, writing=None, reading=None, **traits):
        super().__init__(MESH, **traits)
        self.writing, self.reading, self.before = writing, reading, np.zeros(20)

    def set_drive(self, drive):
        super().set_drive(self.writing(drive, self).clip(0, 15) if self.writing else drive)
        self.before = drive

    def measure_power(self, port):
        powers = super().measure_power(port)
        return self.reading(powers, self.readings) if self.reading else powers


def drifting(drive, chip):
    return np.sqrt(0.9 * drive**2 + 0.03 * chip.readings * np.cos(np.arange(20)) ** 2)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"writing": lambda drive, _: 0 * drive}, "no fringes"),
        ({"writing": lambda drive, _: np.roll(drive, 10)}, "every theta heater, and then"),
        ({"writing": lambda x, chip: np.hypot(0.99 * x, 0.14 * chip.before)}, "wait longer"),
        ({"writing": drifting}, "drifted"),
        ({"writing": lambda x, chip: x + np.eye(20)[6] * np.sin(chip.readings**2)}, "heater 6,"),
        ({"reading": lambda powers, _: powers[::-1]}, "reverse order"),
        ({"reading": lambda powers, _: np.minimum(powers, [1, 1, 3e-4, 1, 1])}, "output 2"),
        ({"reading": lambda powers, i: powers[::-1] if i % 23 == 0 else powers}, "23, 46.*glitch"),
        ({"lit": [0, 1, 4], "dark": 0.002}, r"Inputs \[2, 3\]"),
        ({"reading": lambda powers, _: powers * [1, 1e3, 1, 1, 1]}, r"Outputs \[1\].*one unit"),
        ({"reading": lambda powers, _: 100 + 10 * np.log10(powers + 1e-7)}, "linear unit"),
        ({"noise": 0.25}, "noise explains"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_the_readings(fault, cause):
    with pytest.raises(jm.CalibrationError, match=f"the fit failed.*{cause}") as caught:
        learn(Miswired(**fault), checkpoint="run")
    assert "400 measurements are kept" in caught.value.__notes__[0]
    caught.value.twin.save("failed.npz")
    with pytest.warns() as said:
        jm.Twin.load("failed.npz").program(np.eye(5))
    assert "failed its check" in str(said[0].message)


def test_a_rare_glitch_is_passed_over():
    chip = Miswired(reading=lambda powers, i: powers[::-1] if i in (1, 200) else powers)
    with pytest.warns(match="ignored: 1, 200$"):
        assert worst_fidelity(learn(chip), chip) > 0.999


def test_a_dead_photodiode_is_named():
    chip = Miswired(reading=lambda powers, _: powers * [1, 1, 1, 1e-3, 1])
    with pytest.warns(match=r"outputs \[3\] pass under 5%"):
        learn(chip)


def test_more_readings_are_taken_while_they_help():
    twin = learn(chip := LabChip(MESH, noise=0.05), readings=None, tolerance=0.005)
    assert chip.readings in (400, 800, 1600)
    assert twin.passed


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda powers: powers * np.nan, "must be finite"),
        (lambda powers: powers * 0, "dark"),
        (lambda powers: powers[:3], r"shape \(5,\)"),
        (lambda powers: powers + 0j, "use calibrate"),
        (lambda powers: 10 * np.log10(powers), "dBm"),
    ],
)
def test_a_bad_reading_stops_the_run_with_the_heaters_off(fault, message):
    chip = Miswired(reading=lambda powers, i: fault(powers) if i == 7 else powers)
    with pytest.raises(jm.DeviceError, match=rf"measurement 7, of input \d: .*{message}"):
        learn(chip)
    assert not chip.drive.any()


def test_resuming_repeats_no_reading(capsys):
    def interrupt(powers, count):
        if count == 151:
            raise KeyboardInterrupt
        return powers

    chip = Miswired(reading=interrupt)
    with pytest.raises(KeyboardInterrupt):
        learn(chip, checkpoint="run")
    assert not chip.drive.any()
    for other in ({"limit": 14}, {"key": jax.random.key(1)}, {"ports": [0]}):
        with pytest.raises(ValueError, match="another run"):
            learn(chip, checkpoint="run", **other)
    twin = learn(chip, checkpoint="run", progress=True)
    assert (chip.readings, Path("run").exists()) == (READINGS + 1, False)
    np.testing.assert_array_equal(twin.log.powers[:150], learnt()[0].log.powers[:150])
    out, err = capsys.readouterr()
    assert (out, "learn" in err, "fitting" in err) == ("", True, True)


def test_a_log_with_every_input_at_each_drive():
    chip, drives = (
        LabChip(MESH),
        np.random.default_rng(0).uniform(0, 15, (80, 20)).repeat(5, axis=0),
    )
    ports = np.arange(400) % 5
    powers = [
        chip.set_drive(d) or chip.measure_power(p)
        for d, p in zip(drives, ports.tolist(), strict=True)
    ]
    drives[drives == drives.max()] = 15.01  # as a meter reads it back
    twin = jm.Twin.fit(MESH, drives, ports, powers, limit=15, progress=False)
    assert twin.log.drives.max() == 15
    assert (twin.noise, worst_fidelity(twin, chip) > 0.999) == (0, True)


def changed(array, index, value):
    array = np.array(array, float)
    array[index] = value
    return array


DRIVES, PORTS, POWERS = random_log(LabChip(MESH), 200, 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drives": DRIVES.T}, r"drives must have shape \(200, 20\)"),
        ({"drives": changed(DRIVES, (8, 3), 15.1)}, "reading 9.*15.1 for heater 3"),
        ({"drives": DRIVES / 2}, "pass limit=7.49"),
        ({"drives": DRIVES[np.arange(200) % 20]}, "30 different drives.*got 20"),
        ({"drives": DRIVES * (np.arange(200)[:, None] % 20 == np.arange(20))}, "own random drive"),
        ({"drives": changed(DRIVES, np.s_[:, 3], DRIVES[:, 5])}, "3 and 5 move together"),
        ({"drives": 0 * DRIVES}, "different drives"),
        ({"ports": PORTS + 1}, "count from 0 to 4, got 5"),
        ({"powers": changed(POWERS, (4, 1), np.inf)}, r"finite.*\[4, 1\]"),
        ({"powers": changed(POWERS, 4, 0)}, "reading 5.*dark"),
        ({"powers": 10 * np.log10(POWERS)}, "dBm"),
        ({"limit": 0}, "limit must be positive"),
        ({"limit": np.r_[-1, np.ones(19)]}, "limit must be positive, got -1 for heater 0"),
        ({"limit": np.full(19, 15)}, r"limit must be a number or have shape \(20,\)"),
        ({"limit": np.r_[np.full(19, 15), 14]}, "limit of 14, got 14.* for heater 19"),
        ({"absent": [20]}, "absent must list heaters by their numbers, from 0 to 19"),
        ({"absent": np.arange(20) % 2}, "pass booleans"),
        ({"mesh": jm.clements(5, screen="diagonal")}, "pass screen='output'"),
        ({"mesh": jm.clements(5, cell="symmetric")}, "then the 3 lone ones inside it"),
        ({"mesh": jm.clements(5, cell="splitter")}, "start from Twin.from_heaters"),
    ],
)
def test_a_log_that_cannot_give_a_twin(change, message):
    log = {"mesh": MESH, "drives": DRIVES, "ports": PORTS, "powers": POWERS, "limit": 15}
    with pytest.raises(ValueError, match=message):
        jm.Twin.fit(**log | change)


def test_each_kind_of_device_is_sent_to_its_own_call():
    with pytest.raises(TypeError, match="use calibrate"):
        learn(NumpyChip(MESH))
    with pytest.raises(TypeError, match=r"use Twin\.learn"):
        jm.calibrate(MESH, LabChip(MESH), key=KEY)


def test_a_saved_twin_is_the_same():
    twin = learnt()[0]
    twin.save("twin.npz")
    again = jm.Twin.load("twin.npz")
    for field in dataclasses.fields(twin):
        jax.tree.map(
            np.testing.assert_array_equal, *(getattr(t, field.name) for t in (twin, again))
        )
    with pytest.raises(ValueError, match=r"use Twin\.load"):
        jm.load("twin.npz")


def test_the_figures_show_what_was_found():
    twin = dataclasses.replace(learnt()[0], faulty=(4,))
    measured, predicted = jm.plot.predictions(twin).collections[0].get_offsets().T
    assert (len(measured) >= 40 * 5, 0 < abs(measured - predicted).max() < 0.02) == (True, True)
    percent = jm.plot.crosstalk(twin).images[0].get_array()
    assert percent[4, 14] == pytest.approx(3, abs=0.3)
    assert np.flatnonzero(percent.mask[:, 0]).tolist() == [10, 11]
    _, boxes, crosses = jm.plot.findings(twin).collections
    np.testing.assert_allclose(boxes.get_array()[10:], np.diagonal(twin.heating)[:10] / 2 / np.pi)
    np.testing.assert_allclose(crosses.get_offsets(), [[2.16, 0.5]])
    percent = jm.plot.findings(twin, color="reflectivity").collections[1].get_array()
    np.testing.assert_allclose(percent, 56.8, atol=2)


@pytest.mark.parametrize(
    ("screen", "traits", "conjugates"),
    [
        ("output", {"theta_arm": 1}, False),
        ("input", {"theta_arm": 1}, False),
        ("output", {"turns": -1.15}, True),
    ],
    ids=str,
)
def test_only_heat_that_takes_phase_away_calls_for_the_conjugate(screen, traits, conjugates):
    mesh, target = jm.clements(5, screen=screen), haar(5)
    twin = learn(chip := LabChip(mesh, reflectivity=(0.5, 0.005), **traits), mesh)
    advised, other = (target.conj(), target) if conjugates else (target, target.conj())
    right, wrong = (chip.matrix(twin.program(asked)) for asked in (advised, other))
    assert jm.matrix_error(right, target, up_to="port_phases") < 0.02
    assert jm.matrix_error(wrong, target, up_to="port_phases") > 0.3
    assert jm.amplitude_fidelity(wrong, target) > 0.999


def test_phi_on_the_other_waveguide_is_learnt_once_the_mesh_says_so():
    drawing = Drawing(4, wall(4, first=1), "input", theta_on="lower", phi_on="upper")
    offsets = drawing.phases()._replace(screen=np.zeros(4))

    class Chip:
        def set_drive(self, drive):
            heat = np.split(7 * drive**2, 2)
            self.matrix = drawing.matrix(
                [offsets.theta + heat[0], offsets.phi + heat[1], offsets.screen]
            )

        def measure_power(self, port):
            return abs(self.matrix[:, port]) ** 2

    with pytest.raises(jm.CalibrationError, match="on the other waveguide, pass phi_on='upper'"):
        learn(Chip(), drawing._replace(phi_on=None).mesh, limit=1.0, readings=240)
    twin = learn(chip := Chip(), drawing.mesh, limit=1.0, readings=240)
    chip.set_drive(twin.program(haar(4)))
    assert jm.matrix_error(chip.matrix, haar(4), up_to="port_phases") < 0.002
