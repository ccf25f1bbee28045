"""A `PowerDevice` over PyVISA, for a lab to copy. As it stands it runs on simulated instruments.

To adapt it, change the SCPI commands in `VisaChip` to those of your source, switch and power meter,
and open it with `pyvisa.ResourceManager()` and their addresses. It needs the `visa` extra, and the
simulation needs `pyvisa-sim`.
"""

import contextlib
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pyvisa

SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class VisaChip:
    """Use it in a `with` block, in the main thread. However that ends, the heaters ramp to zero.

    No program can act on `kill -9` or a power cut. Set the source's own limit and watchdog too.

    Args:
        manager: A `pyvisa.ResourceManager`.
        source: The address of the voltage source, and likewise `switch` and `meter`.
        channels: The source's channel for every `theta` heater, and then for every `phi` heater.
        limit: The largest safe voltage.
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
                stack.callback(signal.signal, number, signal.getsignal(number))
                if number != signal.SIGINT:  # these would end Python with no clean-up
                    signal.signal(number, lambda number, _: sys.exit(128 + number))
            self.volts = np.array(
                [float(self.source.query(f"SOUR{c}:VOLT?")) for c in self.channels]
            )
            stack.callback(self._shut_down)
            self._ramp(0 * self.volts)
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
        self.source.query("*OPC?")
        time.sleep(self.settling)

    def measure_power(self, port):
        self.switch.write(f"ROUT:CLOS {port + 1}")
        self.switch.query("*OPC?")
        return np.array(self.meter.query_ascii_values("READ:POW:ALL?"))  # in watts, and not dBm

    def _ramp(self, drive, despite=()):
        steps = max(1, int(np.ceil(abs(drive - self.volts).max() / self.step)))
        for level in np.linspace(self.volts, drive, steps + 1)[1:]:
            for index, channel in enumerate(self.channels):
                with contextlib.suppress(*despite):
                    # Rounded down, so that the last digit cannot pass the limit.
                    self.source.write(
                        f"SOUR{channel}:VOLT {np.floor(level[index] * 1e5) / 1e5:.5f}"
                    )
                    self.volts[index] = level[index]

    def _shut_down(self):
        for number in SIGNALS:  # a second Ctrl-C must not cut the ramp short
            signal.signal(number, signal.SIG_IGN)
        try:
            self._ramp(0 * self.volts, despite=[pyvisa.Error, OSError])
        finally:
            self.source.write("OUTP 0")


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

    import jaxmesh as jm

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
        device.set_drive(twin.program(target))
        powers = np.array([device.measure_power(port) for port in range(mesh.n)]).T

    fidelity = jm.amplitude_fidelity(np.sqrt(powers / powers.sum(axis=0)), target)
    print(f"a {mesh.n}-mode Fourier transform, with an amplitude fidelity of {fidelity:.2%}")
