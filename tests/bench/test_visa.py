"""The PyVISA driver in `examples/`, against pyvisa-sim's instruments."""

import runpy
import signal
from pathlib import Path

import jax
import numpy as np
import pytest
import pyvisa

import jaxmesh as jm

DRIVER = runpy.run_path(str(Path(__file__).parents[2] / "examples/visa_driver.py"))


@pytest.fixture
def chip():
    return DRIVER["VisaChip"](*DRIVER["simulated_bench"](), channels=[3, 1], limit=10, settling=0)


def state(chip):
    """Read through a connection of its own, since the driver's is closed."""
    ends = {"read_termination": "\n", "write_termination": "\n"}
    with chip.manager.open_resource(chip.addresses[0], **ends) as source:
        return [float(source.query(q)) for q in ("SOUR3:VOLT?", "SOUR1:VOLT?", "OUTP?")]


def test_it_is_a_power_device(chip):
    assert isinstance(chip, jm.PowerDevice)
    with chip:
        chip.set_drive(np.array([2.5, 10]))
        assert state(chip) == [2.5, 10, 1]
        chip.meter.write("SIM:POW 1e-3,2e-6")
        assert chip.measure_power(2).tolist() == [1e-3, 2e-6]
        assert chip.switch.query("ROUT:CLOS?") == "3"
        for drive in ([0, 10.01], [-1, 0], [np.nan, 0], [1]):
            with pytest.raises(ValueError, match="2 voltages from 0 to 10"):
                chip.set_drive(drive)
    assert state(chip) == [0, 0, 0]


@pytest.mark.parametrize(
    ("stop", "raised"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: signal.default_int_handler(signal.SIGINT, None), KeyboardInterrupt),
        (lambda: signal.raise_signal(signal.SIGTERM), SystemExit),
    ],
)
def test_any_exit_ramps_to_zero_despite_ctrl_c_and_a_lost_command(chip, stop, raised):
    def spying(command):
        if command.endswith("?"):
            return write(command)
        sent.append(command)
        signal.raise_signal(signal.SIGINT)
        if len(sent) == 2:
            raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
        return write(command)

    def run():
        nonlocal write
        with chip:
            chip.set_drive([4, 2])
            write, chip.source.write = chip.source.write, spying
            stop()

    sent, write, before = [], None, signal.getsignal(signal.SIGTERM)
    with pytest.raises(raised):
        run()
    assert [float(command.split()[1]) for command in sent[:-1:2]] == [3, 2, 1, 0]
    assert (state(chip), signal.getsignal(signal.SIGTERM)) == ([0, 0, 0], before)


def test_what_an_instrument_rejects_is_raised_with_its_message(chip):
    chip.limit = 15  # the source gives at most 12 V
    with chip:
        with pytest.raises(jm.DeviceError, match=r'GPIB0::2::INSTR reports -100,"Command error"$'):
            chip.measure_power(4)
        with pytest.raises(jm.DeviceError, match=r'GPIB0::1::INSTR reports -100,"Command error"$'):
            chip.set_drive([15, 3])
        assert state(chip) == [12, pytest.approx(2.6, abs=1e-4), 1]  # the ramp stopped there
    assert state(chip) == [0, 0, 0]


def test_a_channel_that_is_not_there_is_raised_and_an_earlier_error_is_not(chip):
    with chip:
        chip.switch.write("NONSENSE")
    with chip:
        chip.meter.write("SIM:POW 1,2")
        assert chip.measure_power(0).tolist() == [1, 2]
    chip.channels = [1, 13]
    with pytest.raises(jm.DeviceError, match="Command error"), chip:
        pass


@pytest.mark.parametrize("reading", ["9.9E37", "-9.9E37", "+9.91E+37"])
def test_an_overload_is_no_power(chip, reading):
    with chip:
        chip.meter.write(f"SIM:POW 1e-3,{reading}")
        with pytest.raises(jm.DeviceError, match=r"E\+37 on output 1, which is an overload"):
            chip.measure_power(0)


def test_nor_is_a_word(chip):
    with chip:
        chip.meter.write("SIM:POW 1e-3,OVLD")
        with pytest.raises(jm.DeviceError, match="answers '1e-3,OVLD'"):
            chip.measure_power(0)


def test_a_signal_that_is_ignored_stays_so(chip):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with chip:
            chip.set_drive([4, 2])
            signal.raise_signal(signal.SIGHUP)
            assert state(chip) == [4, 2, 1]
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before)


def test_an_overload_from_any_driver_or_log_is_refused():
    class Careless:
        set_drive = set_phases = staticmethod(lambda _: None)
        measure_power = staticmethod(lambda _: np.array([1e-3, 9.9e37], np.float32))
        measure = staticmethod(lambda _: np.array([1j, 9.9e37]))

    mesh, message = jm.clements(2), "9.9e\\+37 on output 1, which is an instrument's overload"
    with pytest.raises(jm.DeviceError, match=message):
        jm.Twin.learn(mesh, Careless(), limit=1, key=jax.random.key(0), progress=False)
    with pytest.raises(jm.DeviceError, match=message):
        jm.configure(mesh, np.eye(2), Careless(), progress=False)
    with pytest.raises(ValueError, match=f"reading 2, .*{message}"):
        jm.Twin.fit(mesh, np.zeros((3, 2)), [0] * 3, [[1, 1], [1, 9.9e37], [1, 1]], limit=1)
