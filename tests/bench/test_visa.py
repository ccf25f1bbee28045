"""The PyVISA driver in `examples/`, against pyvisa-sim's instruments."""

import runpy
import signal
from pathlib import Path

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
        sent.append(command)
        signal.raise_signal(signal.SIGINT)
        if len(sent) == 2:
            raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
        write(command)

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
