"""Beyond the paper: calibrate a chip from its fields, then program it with no measurement."""

import dataclasses
import time
import warnings

import common
import jax
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)


class Counted(jm.SimulatedDevice):
    measurements = 0

    def measure(self, field):
        self.measurements += 1
        return super().measure(field)


def programmed_error(mesh, model, chip):
    """The RMS error on `chip` of ten targets that `program` works out on `model`."""
    errors, up_to = [], None if chip.output_shifters else "output_phases"
    for key in jax.random.split(jax.random.key(9), 10):
        target = jm.haar_unitary(key, mesh.n)
        actual = jm.transfer_matrix(mesh, jm.program(mesh, target, model).phases, chip)
        errors.append(jm.matrix_error(actual, target, rescale=True, up_to=up_to))
    return np.sqrt(np.mean(np.square(errors)))


six, thirty_two = jm.clements(6), jm.clements(32)
real = {"port_loss_db_spread": 0.3, "loss_db": 0.05, "heater_spread": 0.03, "crosstalk": 0.01}
# The mesh, the largest offset, more of the process, and more of the chip.
cases = {
    "n = 6": (six, np.pi, {}, {}),
    "1 dB between ports": (six, np.pi, {}, {"output_loss": np.linspace(0, 0.23, 6)}),
    "0.2 dB an MZI": (six, np.pi, {"loss_db": 0.2}, {}),
    "0.1 dB between arms": (six, np.pi, {}, {"loss": np.array([0.023, 0, 0, 0])}),
    "1% crosstalk": (six, np.pi, {"crosstalk": 0.01}, {}),
    "3% heater spread": (six, np.pi, {"heater_spread": 0.03}, {}),
    "a dead heater": (six, np.pi, {}, {"heater_strength": 1.0 * (np.arange(36) != 7)}),
    "no output shifters": (six, np.pi, {}, {"output_shifters": False}),
    "heaters in volts": (six, np.pi, {}, {"heater_bend": 1.0}),
    "n = 32, 0.2 rad": (thirty_two, 0.2, {}, {}),
    "n = 64, 0.2 rad": (jm.clements(64), 0.2, {}, {}),
    "n = 32": (thirty_two, np.pi, {}, {}),
    "n = 32, Reck": (jm.reck(32), np.pi, {}, {}),
    "n = 64": (jm.clements(64), np.pi, {}, {}),
    "n = 32, four traits": (thirty_two, np.pi, real, {}),
}
warnings.filterwarnings("ignore", ".*no effect")
print("chip                 measurements  seconds  residual   error  with the true errors")
for name, (mesh, offsets, process, traits) in list(cases.items())[: 1 if options.quick else None]:
    random = np.random.default_rng(mesh.n)
    phase, outputs = (random.uniform(-offsets, offsets, x) for x in ((mesh.size, 4), mesh.n))
    chip = jm.ErrorModel(splitter=0.02, detector_noise=1e-3, **process)
    chip = chip.sample(jax.random.key(mesh.n), mesh)
    chip = dataclasses.replace(chip, phase=phase, output_phase=outputs, **traits)

    device, start = Counted(mesh, chip, key=jax.random.key(1)), time.perf_counter()
    fitted = jm.calibrate(mesh, device, key=jax.random.key(2), progress=False)
    seconds = time.perf_counter() - start
    ours, best = (programmed_error(mesh, model, chip) for model in (fitted, chip))
    row = f"{name:20} {device.measurements / mesh.n:11.0f}n {seconds:8.0f} {fitted.residual:9.4f}"
    print(f"{row} {ours:7.4f}  {best:.4f}", flush=True)
