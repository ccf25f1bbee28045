"""Devices that misbehave, and runs that are interrupted."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from reference import NumpyChip, error, haar, random_errors, rms

import jaxmesh as jm

MESH, TARGET = jm.clements(4), haar(4)
ERRORS = random_errors(MESH, splitter=0.1, phase=0.1)


class Faulty(NumpyChip):
    def __init__(self, at, fault):
        super().__init__(MESH, **ERRORS)
        self.at, self.fault = at, fault

    def measure(self, field):
        out = super().measure(field)
        return self.fault(out) if self.measurements == self.at else out


def raising(exception):
    def fault(_):
        raise exception

    return fault


def run(device, target=TARGET, **options):
    return jm.configure(MESH, target, device, **{"progress": False} | options)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda out: out * np.nan, "must be finite"),
        (lambda out: out * 0, "dark"),
        (lambda out: out * 1e-4, "dark"),
        (lambda out: out[:3], r"shape \(4,\), got \(3,\)"),
        (lambda out: None, "must hold numbers"),
        (lambda out: abs(out) ** 2, "real numbers"),
    ],
)
def test_a_bad_reading_names_the_mzi_and_the_measurement(fault, message):
    place = r"measurement 6, of MZI 5 \(column 3, modes 1 and 2\)"
    with pytest.raises(jm.DeviceError, match=f"{place}: .*{message}"):
        run(Faulty(6, fault))


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("checkpoint", [None, "run.journal"])
def test_resuming_repeats_no_measurement(stop, checkpoint):
    with pytest.raises(stop) as caught:
        run(Faulty(11, raising(stop)), checkpoint=checkpoint)
    kept = Path(re.search(r"10 measurements.*checkpoint='(.*)'", caught.value.__notes__[0])[1])
    with kept.open("ab") as file:
        file.write(b"half a record")

    with pytest.raises(ValueError, match="another run") as refused:
        run(NumpyChip(MESH), haar(4, 1), checkpoint=kept)
    assert not hasattr(refused.value, "__notes__")  # to repeat this call would not resume
    run(NumpyChip(MESH), method="uncorrected", checkpoint=kept)
    device, whole = NumpyChip(MESH, **ERRORS), NumpyChip(MESH, **ERRORS)
    assert run(device, checkpoint=kept).measurements == run(whole).measurements == 28
    assert device.measurements == 18
    assert error(device.matrix(), whole.matrix()) == 0
    assert not list(Path().glob("*.journal"))


def test_calibration_resumes():
    options = {"key": jax.random.key(0), "checkpoint": "run.journal", "progress": False}
    with pytest.raises(KeyboardInterrupt):
        jm.calibrate(MESH, Faulty(30, raising(KeyboardInterrupt)), **options)
    device = NumpyChip(MESH, **ERRORS)
    np.testing.assert_allclose(
        jm.calibrate(MESH, device, **options).alpha, ERRORS["alpha"], atol=1e-8
    )
    assert device.measurements == 44 + 8 - 29


def test_another_file_is_not_taken_for_a_checkpoint():
    Path("notes.txt").write_text("precious")
    with pytest.raises(ValueError, match="not a checkpoint"):
        run(NumpyChip(MESH), checkpoint="notes.txt")
    assert Path("notes.txt").read_text() == "precious"


def test_repeats_average_the_noise():
    def errors(repeats):
        for seed in range(12):
            device = NumpyChip(MESH, detector_noise=1e-3, seed=seed)
            assert run(device, repeats=repeats).measurements == device.measurements == 29 * repeats
            yield error(device.matrix(), TARGET)

    assert rms(list(errors(1))) / rms(list(errors(9))) == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize("method", ["nulling", "tracked"])
def test_a_device_gets_numpy_arrays_and_may_read_in_any_unit(method):
    class Strict(NumpyChip):
        def set_phases(self, phases):
            assert all(type(x) is np.ndarray and ((x >= 0) & (x < 2 * np.pi)).all() for x in phases)
            super().set_phases(phases)
            phases.theta[:] = np.nan

        def measure(self, field):
            assert type(field) is np.ndarray
            assert np.linalg.norm(field) == pytest.approx(1)
            out, field[:] = super().measure(field), np.nan
            return 1e-15 * out

    device = Strict(MESH, alpha=1e-3)
    assert run(device, method=method).error < 1e-11
    assert error(device.matrix(), TARGET) < 1e-11


def test_progress_goes_to_standard_error(capsys):
    run(NumpyChip(MESH), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "nulling" in err


def test_the_simulated_device_equals_the_chip():
    chip, key = jm.Chip(**ERRORS, dac_noise=0.01, dac_bits=10), jax.random.key(0)
    device = jm.SimulatedDevice(MESH, chip, key=key)
    run(device)
    np.testing.assert_allclose(
        np.concatenate(device.phases), np.concatenate(run(chip, key=key).phases), atol=1e-9
    )


def test_a_journal_is_locked_while_it_is_used_and_a_temporary_one_is_private():
    def meanwhile(reading):
        (path,) = Path().glob("*.journal")
        assert path.stat().st_mode & 0o077 == 0
        run(NumpyChip(MESH), checkpoint=path)

    with pytest.raises(BlockingIOError, match="in use by another run"):
        run(Faulty(5, meanwhile))
