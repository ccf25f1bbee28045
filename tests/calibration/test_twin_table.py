"""A twin from a lab's own table, and the drives that `solve` finds on it."""

import warnings

import jax
import numpy as np
import pytest
from drawings import drawings
from hypothesis import given, settings
from hypothesis import strategies as st
from lab import LabChip, log_at, port_error, random_log, twin_error
from reference import haar

import jaxmesh as jm

MESH, KEY = jm.clements(5), jax.random.key(0)
FIRST_PHI = 10 + np.flatnonzero(MESH.columns < 2)
LIMITS = np.linspace(11, 17, 20)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def whole_table(mesh, chip, **optics):
    couplers = jm.Chip.from_datasheet(chip.reflectivity, **optics)
    return jm.Twin.from_heaters(mesh, **chip.table(), crosstalk=chip.spill, chip=couplers)


@settings(max_examples=12)
@given(drawings(most=4), st.integers(0, 99))
def test_the_table_gives_the_matrix_of_any_drawing(drawing, seed):
    mesh, random = drawing.mesh, np.random.default_rng(seed)
    inside = np.r_[np.ones(2 * mesh.size, bool), [c % 1 == 0 for c, _ in drawing.lone()]]
    limit, offsets, turns, bend, heat = random.uniform(0.1, 1, (5, inside.sum()))
    turns[: mesh.size * (drawing.cell == "splitter")] = 0
    offsets[turns == 0] = 0
    spill = random.random((len(heat),) * 2) / 50 * (1 - np.eye(len(heat)))
    spill[turns == 0] = 0
    errors = drawing.errors(seed, splitter=0.1, phase=0.1, loss=0.02)
    twin = jm.Twin.from_heaters(
        mesh,
        limit=limit,
        offsets=offsets,
        turns=turns,
        bend=bend,
        crosstalk=spill,
        chip=jm.Chip(**errors),
    )
    own, phases = 2 * np.pi * turns * (heat + bend * heat * (heat - 1)), np.zeros(len(inside))
    phases[inside] = offsets + own + spill @ own
    true = drawing.matrix([phases], **errors)
    found = np.asarray(twin.matrix(limit * heat**0.5))
    found = found * np.exp(1j * np.angle((true * found.conj()).sum(axis=1, keepdims=True)))
    np.testing.assert_allclose(found, true * mesh.n**0.5 / np.linalg.norm(true), atol=1e-9)


def test_one_number_of_crosstalk_is_that_of_a_chip():
    twin = jm.Twin.from_heaters(MESH, limit=15, offsets=0, turns=1.15, crosstalk=0.01)
    device = jm.SimulatedPowerDevice(MESH, jm.Chip(crosstalk=0.01), limit=15)
    device.set_drive(drive := np.linspace(1, 15, 20))
    assert port_error(twin.matrix(drive), device.matrix()) < 1e-12


@pytest.mark.parametrize("crosstalk", [0, 0.03])
def test_a_haar_target_is_exact_with_no_phi_in_the_first_two_columns(crosstalk):
    chip = LabChip(MESH, limit=LIMITS, dead=FIRST_PHI, reflectivity=(0.5, 0), crosstalk=crosstalk)
    twin = whole_table(MESH, chip)
    assert (twin.absent, twin.faulty) == (tuple(FIRST_PHI), ())
    for seed in range(4):
        chip.set_drive((result := twin.solve(target := haar(5, seed))).drive)
        assert max(port_error(chip.matrix(result.drive), target), result.error) < 1e-8
        assert not result.drive[FIRST_PHI].any()
    np.testing.assert_array_equal(twin.program(target), result.drive)


@given(st.integers(0, 2**31), st.sampled_from([0.3, 0.7, 1.15]))
def test_no_drive_passes_its_own_limit_and_the_error_is_true(seed, turns):
    chip = LabChip(MESH, seed, limit=np.random.default_rng(seed).uniform(0.01, 20, 20), turns=turns)
    with warnings.catch_warnings(action="ignore"):
        result = whole_table(MESH, chip).solve(target := haar(5, seed))
    chip.set_drive(result.drive)
    assert result.error == pytest.approx(port_error(chip.matrix(result.drive), target), abs=2e-3)


def test_a_gate_on_the_ports_that_suit_it_despite_loss():
    chip = LabChip(MESH, loss_db=0.2)
    result = whole_table(MESH, chip, loss_db=0.2).solve(haar(2), relabel=True, rescale=True)
    block = chip.matrix(result.drive)[np.ix_(result.outputs, result.inputs)]
    assert port_error(block, haar(2)) < 1e-4
    assert result.transmission > 0.99


def test_a_target_that_the_mesh_cannot_reach_is_not_passed_over():
    twin = jm.Twin.from_heaters(jm.clements(5, depth=1), limit=1, offsets=0, turns=1.2)
    with pytest.warns(match="no nearer to the target than an error of"):
        twin.program(haar(5))
    with pytest.raises(ValueError, match="must be unitary"):
        twin.program(abs(haar(5)) ** 2)
    with pytest.raises(ValueError, match="powers show no phase of a port"):
        twin.solve(haar(5), up_to="output_phases")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"offsets": np.zeros(16)}, r"offsets must .* shape \(20,\).*absent ones too"),
        ({"offsets": np.r_[np.nan, np.zeros(19)]}, r"offsets must be finite, got nan at \[0\]"),
        ({"turns": 0}, "0 for every heater"),
        ({"bend": 2}, "bend must be from -1 to 1"),
        ({"limit": -1}, "limit must be positive"),
        ({"crosstalk": np.eye(20)}, "zeros on its diagonal"),
        ({"crosstalk": np.zeros((16, 16))}, r"shape \(20, 20\)"),
        ({"crosstalk": 3}, "a share of a heater's phase"),
        ({"chip": jm.Chip(crosstalk=0.01, dac_bits=8)}, "got dac_bits, crosstalk"),
    ],
)
def test_a_bad_table(change, message):
    with pytest.raises(ValueError, match=message):
        jm.Twin.from_heaters(MESH, **{"limit": 15, "offsets": 0, "turns": 1.1} | change)


def test_a_table_in_other_units_is_remarked_on():
    with pytest.warns(match="if that is in radians"):
        jm.Twin.from_heaters(MESH, limit=15, offsets=0, turns=7.2)
    with pytest.warns(match="the two are added"):
        jm.Twin.from_heaters(MESH, limit=15, offsets=1, turns=1.1, chip=jm.Chip(phase=2.0))
    with pytest.warns(match="if that is in degrees"):
        jm.Twin.from_heaters(MESH, limit=15, offsets=np.linspace(0, 350, 20), turns=1.1)


def test_a_table_that_lacks_the_couplers_and_the_crosstalk_is_completed():
    mesh = jm.clements(12)
    absent = 66 + np.flatnonzero(mesh.columns < 2)
    chip = LabChip(mesh, dead=absent, limit=np.linspace(13, 16, 132))
    table = jm.Twin.from_heaters(mesh, **chip.table())
    chip.drift(0.05)
    twin = table.relearn(chip, key=KEY, progress=False)
    assert chip.readings <= 900
    assert twin_error(twin, chip) < 0.005 < 0.3 < twin_error(table, chip)
    assert (twin.absent, twin.faulty) == (tuple(absent), ())
    chip.readings = 0
    chip.drift(0.1)
    assert twin_error(twin.relearn(chip, key=KEY, progress=False), chip) < 0.01
    assert chip.readings == 48


def test_a_whole_table_that_is_right_needs_only_its_offsets():
    chip = LabChip(MESH)
    table = whole_table(MESH, chip, output_loss=-np.log(chip.leaving))
    chip.drift(0.2)
    twin = table.relearn(chip, key=KEY, progress=False)
    assert (chip.readings, twin_error(twin, chip) < 0.01) == (20, True)
    np.testing.assert_array_equal(twin.heating, table.heating)
    chip.strengths[4] = 0
    with pytest.raises(jm.CalibrationError, match=r"heater 4, .* has died"):
        table.relearn(chip, key=KEY, progress=False)


def test_noisy_counts_do_not_overrule_a_table_that_is_right():
    chip = LabChip(MESH, photons=1000)
    table = whole_table(MESH, chip, output_loss=-np.log(chip.leaving))
    chip.drift(0.1)
    twin = table.relearn(chip, key=KEY, progress=False)
    assert twin_error(twin, chip) < 0.015
    np.testing.assert_array_equal(twin.heating, table.heating)


def test_a_whole_table_that_is_wrong_is_overruled_with_a_warning():
    table = whole_table(MESH, chip := LabChip(MESH))
    chip.strengths[:] *= np.linspace(0.95, 1.05, 20)
    with pytest.warns(match="more than the offsets differs from the table"):
        assert twin_error(table.relearn(chip, key=KEY, progress=False), chip) < 0.005


def test_sweeps_may_mislead_a_table_and_relearn_mends_that():
    chip = LabChip(MESH, 22, reflectivity=(0.5, 0.03), crosstalk=0.01)
    table = jm.Twin.from_heaters(MESH, **chip.table())
    chip.drift(0.05)
    levels = np.sqrt(np.linspace(0.1, 1, 6))[:, None, None]
    sweeps = (15 * levels * np.eye(20)).reshape(-1, 20).repeat(5, axis=0)
    with pytest.warns(match="cannot know its error until you call its relearn"):
        twin = table.refit(*log_at(chip, sweeps, np.arange(600) % 5), progress=False)
    with pytest.warns(match="cannot know this error.*much alike"):
        assert np.isnan(twin.solve(haar(5)).error)
    with pytest.warns(match="all the rest was fitted too"):
        mended = twin.relearn(chip, key=KEY, progress=False)
    result = mended.solve(haar(5))
    assert 0.5 < result.error / port_error(chip.matrix(result.drive), haar(5)) < 2
    assert twin_error(mended, chip) < 0.01 < 0.05 < twin_error(twin, chip)


def test_a_log_that_cannot_complete_a_table():
    table = jm.Twin.from_heaters(MESH, **(chip := LabChip(MESH)).table())
    with pytest.raises(jm.CalibrationError, match=r"20 different drives are too few .* take 240"):
        table.refit(*random_log(chip, 20, 5))
    other = LabChip(jm.clements(5, phi_on="lower"))
    with pytest.raises(jm.CalibrationError, match="No chip near the table's"):
        table.refit(*random_log(other, 240, 5), progress=False)
