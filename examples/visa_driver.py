"""A `PowerDevice` over PyVISA, for a lab to copy. As it stands it runs on simulated instruments.

To adapt it, change the SCPI commands in `VisaChip` to those of your source, switch and power meter,
and open it with `pyvisa.ResourceManager()` and their addresses. It needs the `visa` extra, and the
simulation needs `pyvisa-sim`.
"""

import contextlib
import itertools
import re
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pyvisa

import jaxmesh as jm

OVERLOAD = 9.9e37  # what SCPI reads for infinity. 9.91e37 is for no number at all
SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class VisaChip:
    """Use it in a `with` block, in the main thread. However that ends, the heaters ramp to zero.

    No program can act on `kill -9` or a power cut. Set the source's own limit and watchdog too.
    A command that an instrument rejects, or a reading that is out of range, raises `DeviceError`.

    Args:
        manager: A `pyvisa.ResourceManager`.
        source: The address of the voltage source, and likewise `switch` and `meter`.
        channels: The source's channel for each heater, in the order of a drive.
        limit: The largest safe voltage: one number, or one for each channel.
        step: The most that a voltage changes at once.
        settling: The seconds that the heaters need.
    """

    def __init__(self, manager, source, switch, meter, *, channels, limit, step=1.0, settling=0.1):
        self.manager, self.addresses = manager, (source, switch, meter)
        self.channels, self.limit, self.step, self.settling = list(channels), limit, step, settling

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            ends = {"read_termination": "\n", "write_termination": "\n"}
            self.source, self.switch, self.meter = (
                stack.enter_context(self.manager.open_resource(address, **ends))
                for address in self.addresses
            )
            for number in SIGNALS:
                stack.callback(signal.signal, number, handler := signal.getsignal(number))
                # By default it ends Python with no clean-up. One that `nohup` ignores stays so.
                if handler == signal.SIG_DFL:
                    signal.signal(number, lambda number, _: sys.exit(128 + number))
            for instrument in (self.source, self.switch, self.meter):
                errors_of(instrument)  # those of earlier programs are not ours
            with checked(self.source):
                self.volts = np.array(
                    [float(self.source.query(f"SOUR{c}:VOLT?")) for c in self.channels]
                )
            stack.callback(self._shut_down)
            self._ramp(0 * self.volts)
            with checked(self.source):
                self.source.write("OUTP 1")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def set_drive(self, drive):
        drive = np.asarray(drive, float)
        if drive.shape != self.volts.shape or not ((drive >= 0) & (drive <= self.limit)).all():
            raise ValueError(f"drive must be {len(self.volts)} voltages from 0 to {self.limit}")
        self._ramp(drive)
        with checked(self.source):
            self.source.query("*OPC?")
        time.sleep(self.settling)

    def measure_power(self, port):
        with checked(self.switch):
            self.switch.write(f"ROUT:CLOS {port + 1}")
            self.switch.query("*OPC?")
        with checked(self.meter):
            answer = self.meter.query("READ:POW:ALL?")  # in watts, and not dBm
        try:
            powers = np.array(answer.split(","), float)
        except ValueError:
            raise jm.DeviceError(f"{self.meter.resource_name} answers {answer!r}") from None
        for output in np.flatnonzero(abs(powers) >= OVERLOAD):
            raise jm.DeviceError(
                f"{self.meter.resource_name} reads {powers[output]:.3G} on output {output}, which "
                "is an overload: raise its range, or lower the laser's power"
            )
        return powers

    def _ramp(self, drive):
        for level in self._levels(drive):
            with checked(self.source):
                for index, volts in enumerate(level):
                    self._write(index, volts)

    def _levels(self, drive):
        steps = max(1, int(np.ceil(abs(drive - self.volts).max() / self.step)))
        return np.linspace(self.volts, drive, steps + 1)[1:]

    def _write(self, index, volts):
        """Rounded down, so that the last digit cannot pass the limit."""
        self.source.write(f"SOUR{self.channels[index]}:VOLT {np.floor(volts * 1e5) / 1e5:.5f}")
        self.volts[index] = volts

    def _shut_down(self):
        for number in SIGNALS:  # a second Ctrl-C must not cut the ramp short
            signal.signal(number, signal.SIG_IGN)
        with checked(self.source):  # only at the end, so that no fault cuts it short either
            try:
                for level in self._levels(0 * self.volts):
                    for index, volts in enumerate(level):
                        with contextlib.suppress(pyvisa.Error, OSError):
                            self._write(index, volts)
            finally:
                self.source.write("OUTP 0")


def errors_of(instrument):
    """Empty its queue of errors. That is the only place where SCPI tells of a rejected command."""
    answers = (instrument.query("SYST:ERR?").strip() for _ in range(100))
    return list(itertools.takewhile(lambda answer: not re.match(r"[+-]?0+\b", answer), answers))


@contextlib.contextmanager
def checked(instrument):
    """Raise what the instrument has to say of the commands in a block."""
    lost = None
    try:
        yield
    except pyvisa.VisaIOError as error:  # a query that it rejects gets no answer
        lost = error
    if errors := errors_of(instrument):
        said = "; ".join(dict.fromkeys(errors))
        raise jm.DeviceError(f"{instrument.resource_name} reports {said}") from lost
    if lost:
        raise lost


def simulated_bench():
    """The first arguments of `VisaChip`, for the instruments in `visa_bench.yaml`."""
    manager = pyvisa.ResourceManager(f"{Path(__file__).with_name('visa_bench.yaml')}@sim")
    return manager, *(f"GPIB0::{address}::INSTR" for address in (1, 2, 3))


class WithSimulatedOptics(VisaChip):
    """Simulated instruments hold no chip, so this works out what the meter should show."""

    optics = None

    def measure_power(self, port):
        self.optics.set_drive([float(self.source.query(f"SOUR{c}:VOLT?")) for c in self.channels])
        powers = self.optics.measure_power(port)
        self.meter.write("SIM:POW " + ",".join(f"{1e-3 * power:.6e}" for power in powers))
        return super().measure_power(port)


if __name__ == "__main__":
    import common
    import jax

    options = common.start(__doc__)
    mesh, limit = jm.clements(4), 12.0
    process = jm.ErrorModel(reflectivity=0.55, phase=3.0, heater_spread=0.03, crosstalk=0.01)
    hidden = process.sample(jax.random.key(0), mesh)
    wiring = {"channels": range(1, 2 * mesh.size + 1), "limit": limit, "step": 12, "settling": 0}

    with WithSimulatedOptics(*simulated_bench(), **wiring) as device:
        device.optics = jm.SimulatedPowerDevice(
            mesh, hidden, limit=limit, noise=0.01, key=jax.random.key(1)
        )
        # Once for each chip. If this is interrupted, running it again resumes from the checkpoint.
        checkpoint = options.out / "twin.journal"
        twin = jm.Twin.learn(
            mesh, device, limit=limit, key=jax.random.key(2), checkpoint=checkpoint
        )
        twin.save(options.out / "twin.npz")

        # Then for each target, with no measurement. These ones only confirm it.
        target = np.fft.fft(np.eye(mesh.n), norm="ortho")
        device.set_drive((result := twin.solve(target)).drive)
        powers = np.array([device.measure_power(port) for port in range(mesh.n)]).T

    fidelity = jm.amplitude_fidelity(np.sqrt(powers / powers.sum(axis=0)), target)
    print(f"a {mesh.n}-mode Fourier transform, with an amplitude fidelity of {fidelity:.2%}")
    print(f"the twin expects an error of {result.error:.3f}, up to the ports' phases")
