"""Learning other drawings, chips with unlike heaters, and counts of photons."""

import itertools

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from drawings import wall
from lab import LabChip, port_error, random_log, twin_error
from reference import haar

import jaxmesh as jm
from jaxmesh._calibration.readings import Counts

MESH, KEY = jm.clements(5), jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def learn(mesh, chip, **options):
    return jm.Twin.learn(mesh, chip, **{"limit": 15.0, "key": KEY, "progress": False} | options)


@pytest.mark.parametrize(
    "mesh",
    [
        jm.clements(4, depth=7),
        jm.clements(6, depth=3),
        pytest.param(jm.layout(4, wall(4, first=1), phi_on="lower"), marks=pytest.mark.long),
    ],
    ids=repr,
)
def test_deeper_shallower_and_mirrored_meshes(mesh):
    twin = learn(mesh, chip := LabChip(mesh))
    assert (twin.faulty, twin_error(twin, chip) < 0.005) == ((), True)


def test_symmetric_cells_with_some_inputs_lit():
    mesh, lit = jm.clements(6, cell="symmetric"), [0, 2, 3]
    chip = LabChip(mesh, lit=lit, reflectivity=(0.552, 0.038), dead=[30])
    with pytest.warns(match="no effect.*heater 30, the lone shifter on mode 0 beside column 1"):
        twin = learn(mesh, chip, ports=lit)
    assert (len(chip.drive), twin.ports, twin.inputs) == (34, (0, 2, 3), (0, 1, 2, 3))
    chip.drift(0.1)
    relearnt = twin.relearn(chip, key=KEY, progress=False)
    relearnt.save("twin.npz")
    chip.set_drive(drive := jm.Twin.load("twin.npz").program(haar(6)[:, lit]))
    assert port_error(chip.matrix(drive)[:, lit], haar(6)[:, lit]) < 0.01
    with pytest.raises(ValueError, match=r"got \[4\], which no reading shows"):
        twin.solve(haar(6)[:, :2], inputs=[0, 4])
    with pytest.raises(ValueError, match=r"inputs that the twin knows, .* got \[4, 5\]"):
        twin.refit(*random_log(LabChip(mesh), 24, 6))
    lone = jm.plot.drift(relearnt).collections[2]
    np.testing.assert_array_equal(lone.get_offsets(), [[1, 0], [1, 5], [3, 0], [3, 5]])
    assert jm.plot.findings(twin).collections[-1].get_offsets().tolist() == [[1, 0]]
    plt.close("all")


def test_the_simulated_device_takes_the_same_drive():
    mesh = jm.clements(6, cell="symmetric")
    chip = LabChip(mesh, reflectivity=(0.5, 0), crosstalk=0, limit=np.linspace(9, 12, 34))
    table = chip.table()
    heaters = {
        f"heater_{x}": np.insert(table[y], [30] * 6 + [34] * 6, 0)
        for x, y in (("strength", "turns"), ("bend", "bend"))
    }
    device = jm.SimulatedPowerDevice(mesh, jm.Chip(**heaters), limit=table["limit"], turns=1)
    device.offsets = table["offsets"]
    device.set_drive(drive := np.linspace(9, 1, 34))
    np.testing.assert_allclose(device.matrix(), chip.matrix(drive), atol=1e-12)
    with pytest.raises(ValueError, match="limit of 9, got 10 for heater 0"):
        device.set_drive(np.full(34, 10))


def test_a_drive_may_leave_out_a_diagonal_screen():
    device = jm.SimulatedPowerDevice(jm.clements(4, screen="diagonal"), limit=15)
    device.set_drive(np.r_[np.ones(12), 0, 0, 0])
    whole = device.matrix()
    device.set_drive(np.ones(12))
    np.testing.assert_array_equal(device.matrix(), whole)


@pytest.mark.long
def test_powers_do_not_show_the_phases_of_a_butterfly():
    twin = learn(mesh := jm.butterfly(4), chip := LabChip(mesh))
    target = chip.matrix(np.linspace(3, 14, 8))
    with pytest.warns(match="only the target's powers are set"):
        np.testing.assert_allclose(abs(chip.matrix(twin.program(target))), abs(target), atol=0.01)
    with pytest.raises(ValueError, match="shows some of the phases inside"):
        twin.solve(target, up_to="port_phases")
    optics = jm.Chip.from_datasheet(chip.reflectivity)
    table = jm.Twin.from_heaters(mesh, **chip.table(), crosstalk=chip.spill, chip=optics)
    assert port_error(chip.matrix(table.program(target)), target) < 1e-6


def test_single_splitters_start_from_a_table():
    chip = LabChip(mesh := jm.clements(3, cell="splitter"), crosstalk=0)
    table = chip.table()
    chip.drift(0, shared=-table["offsets"] * (table["turns"] == 0))
    optics = jm.Chip.from_datasheet(
        chip.reflectivity[0], cell="splitter", output_loss=-np.log(chip.leaving)
    )
    twin = jm.Twin.from_heaters(mesh, **chip.table(), chip=optics)
    assert twin_error(twin, chip) < 1e-12
    chip.drift(0.1)
    assert twin_error(twin.relearn(chip, key=KEY, progress=False), chip) < 0.01


PLACES = [
    jm.clements(3, screen=screen, phi_on=arm)
    for screen in ("output", "input")
    for arm in ("upper", "lower")
]


def test_a_fit_on_the_wrong_arms_names_the_mesh_that_fits():
    for true, told in itertools.permutations(PLACES, 2):
        with pytest.raises(jm.CalibrationError) as caught:
            learn(told, LabChip(true))
        assert f"The readings fit {true}, " in str(caught.value)
        assert "heater" not in str(caught.value)


def test_absent_heaters_are_not_faulty_and_each_limit_is_kept():
    limit, absent = np.linspace(12, 16, 20), [10, 11, 12, 13]
    chip = LabChip(MESH, limit=limit, turns=1.3 * (limit / 14) ** 2, dead=absent)
    learn(MESH, chip, limit=limit, absent=absent, readings=400).save("twin.npz")
    twin = jm.Twin.load("twin.npz")
    assert (twin.absent, twin.faulty, twin_error(twin, chip) < 0.005) == (tuple(absent), (), True)
    assert not twin.log.drives[:, absent].any()
    assert (twin.log.drives.max(axis=0)[:10] > 0.99 * limit[:10]).all()
    again = jm.Twin.fit(MESH, *twin.log, limit=limit * twin.log.drives.any(0), progress=False)
    assert (again.absent, twin_error(again, chip) < 0.005) == (tuple(absent), True)


def test_a_heater_that_is_called_absent_and_is_driven():
    log = random_log(LabChip(MESH), 20, 5)
    with (
        pytest.warns(match="absent and yet driven.*heater 7,"),
        pytest.raises(ValueError, match="drives"),
    ):
        jm.Twin.fit(MESH, *log, limit=15, absent=[7])


def test_the_differences_of_counts_are_poissons_deviance():
    counts = np.array([[0.0, 3, 40, 101, 856]]).T
    means = np.array([[2.0, 0.5, 41, 130, 826.5]]).T
    readings = Counts(None, None, counts / 1000, np.ones(1), np.full(1, 1e-13))
    deviance = 2 * (means - counts + counts * np.log((counts + 1e-300) / means))
    found = np.asarray(readings.deviance(means / 1000))
    np.testing.assert_allclose(4000 * found**2, deviance, rtol=1e-4)
    np.testing.assert_array_equal(np.sign(found), np.sign(means - counts))


def test_counts_of_photons_with_dark_counts():
    chip = LabChip(MESH, photons=1000, dark=0.005)
    twin = jm.Twin.fit(MESH, *random_log(chip, 400, 5), limit=15, progress=False)
    shot = (4 / 4000) ** 0.5  # n - 1 shares, each with a variance of 1 / 4N in its root
    assert (twin.noise, twin.residual) == pytest.approx((shot, shot), rel=0.15)
    assert twin_error(twin, chip) < 0.015
    assert twin.dark.mean() == pytest.approx(0.005, rel=0.25)
    chip.drift(0.1)
    assert twin_error(twin.relearn(chip, key=KEY, progress=False), chip) < 0.02
    chip.strengths[5] = 0
    with pytest.raises(jm.CalibrationError, match=r"heater 5, .* has died"):
        twin.relearn(chip, key=KEY, progress=False)


def test_averaged_counts_through_the_simulated_device():
    device = jm.SimulatedPowerDevice(MESH, limit=15, photons=250, dark=1, key=KEY)
    counts = np.array([device.measure_power(0) for _ in range(2000)])
    np.testing.assert_allclose([counts.mean(0), counts.var(0)], [[1, 1, 1, 1, 251]] * 2, rtol=0.15)
    twin = learn(MESH, device, readings=400, repeats=4)
    assert twin.noise == pytest.approx(twin.residual, rel=0.1)


def test_the_whole_numbers_of_a_converter_are_no_excuse_for_a_misfit():
    class Digital(LabChip):
        def measure_power(self, port):
            return np.round(super().measure_power(port) * 1e6)

    twin = learn(MESH, Digital(MESH), readings=400)
    assert twin.noise < 0.006  # as photons, 1,400 would have 0.027
    assert jm.Twin.fit(MESH, *(x[::2] for x in twin.log), limit=15, progress=False).noise == 0


def test_the_loss_in_a_triangle_is_not_taken_for_the_ports():
    twin = learn(mesh := jm.reck(5), chip := LabChip(mesh, loss_db=0.3))
    assert twin_error(twin, chip) < 0.005


def test_unequal_losses_of_an_mzis_inputs_show_in_a_rectangle_and_not_in_a_triangle():
    def matrices(mesh):
        lossy = jm.Chip(loss=np.tile([0, 0, 0.03, 0], (mesh.size, 1)))
        device = jm.SimulatedPowerDevice(mesh, lossy, limit=15, noise=0.01, key=KEY)
        twin = learn(mesh, device)
        device.set_drive(drive := np.linspace(3, 14, 20))
        return np.array(twin.matrix(drive)), np.array(device.matrix())

    assert port_error(*matrices(MESH)) < 0.005
    found, true = matrices(jm.reck(5))
    assert port_error(found, true) > 0.015
    for axis in (0, 1) * 50:
        wanted, seen = (np.linalg.norm(x, axis=axis, keepdims=True) for x in (true, found))
        found = found * wanted / seen
    assert port_error(found, true) < 0.005
