"""A complete driver for a chip with thermal phase shifters, run against a simulated bench.

To adapt it, replace `SimulatedBench` with your instruments, and keep its three calls.
"""

import time

import common
import jax
import numpy as np

import jaxmesh as jm

VOLTS_PER_TURN = 5.0
DAC_BITS = 16


class Driver:
    """The `Device`: it turns phases into DAC codes, and fields into modulator settings."""

    def __init__(self, bench, settling_time=0.0):
        self.bench, self.settling_time = bench, settling_time

    def set_phases(self, phases):
        # One channel for each shifter. `mesh.columns` and `mesh.modes` say where MZI k is.
        turns = np.concatenate([phases.theta, phases.phi, phases.screen]) / (2 * np.pi)
        volts = VOLTS_PER_TURN * np.sqrt(turns)  # a heater's phase follows its power
        self.bench.write_codes(np.round(volts / VOLTS_PER_TURN * (2**DAC_BITS - 1)).astype(int))
        time.sleep(self.settling_time)

    def measure(self, field):
        self.bench.set_modulators(amplitude=np.abs(field), phase=np.angle(field))
        in_phase, quadrature = self.bench.read_receivers()
        return in_phase + 1j * quadrature


class SimulatedBench:
    """Instruments around a chip that is fresh from the foundry, with 3 dB of coupling loss."""

    def __init__(self, mesh):
        process = jm.ErrorModel(splitter=0.02, phase=3.0, output_phase=3.0, detector_noise=1e-3)
        self.mesh, self.truth = mesh, process.sample(jax.random.key(0), mesh)
        self.chip = jm.SimulatedDevice(mesh, self.truth, key=jax.random.key(1))

    def write_codes(self, codes):
        phases = 2 * np.pi * (codes / (2**DAC_BITS - 1)) ** 2
        self.chip.set_phases(jm.Phases(*np.split(phases, [self.mesh.size, 2 * self.mesh.size])))

    def set_modulators(self, amplitude, phase):
        self.field = amplitude * np.exp(1j * phase)

    def read_receivers(self):
        out = 0.7 * self.chip.measure(self.field)
        return out.real, out.imag


options = common.start(__doc__)
mesh = jm.clements(4 if options.quick else 12)
bench = SimulatedBench(mesh)
device = Driver(bench)

# Once for each chip. If this is interrupted, running it again resumes from the checkpoint.
checkpoint = options.out / "calibration.journal"
chip = jm.calibrate(mesh, device, key=jax.random.key(2), repeats=2, checkpoint=checkpoint)
jm.save(options.out / "chip.npz", mesh, chip)

# Then for each target, with no measurement.
target = np.fft.fft(np.eye(mesh.n), norm="ortho")
phases = jm.program(mesh, target, jm.load(options.out / "chip.npz").chip).phases
jm.save(options.out / "phases.csv", mesh, phases)
device.set_phases(phases)

actual = jm.transfer_matrix(mesh, bench.chip.phases, bench.truth)
print(f"a {mesh.n}-mode Fourier transform, with error {jm.matrix_error(actual, target):.4f}")
