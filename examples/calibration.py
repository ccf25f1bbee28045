"""Beyond the paper: calibrate a chip from outside, then program it with no measurement."""

import time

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
    errors = []
    for key in jax.random.split(jax.random.key(9), 10):
        target = jm.haar_unitary(key, mesh.n)
        phases = jm.program(mesh, target, model).phases
        errors.append(jm.matrix_error(jm.transfer_matrix(mesh, phases, chip), target))
    return np.sqrt(np.mean(np.square(errors)))


# A reflectivity of 56.8 +- 0.6% is a splitter angle of arccos(sqrt(R)), and dR = -d(angle).
published = {"bias": np.arccos(np.sqrt(0.568)) - np.pi / 4, "splitter": 0.006}
cases = [
    (32, 0.2, {"splitter": 0.02, "detector_noise": 1e-3}),
    (64, 0.2, {"splitter": 0.02, "detector_noise": 1e-3}),
    (16, np.pi, {"splitter": 0.02, "detector_noise": 1e-4}),
    (32, np.pi, {"splitter": 0.02, "detector_noise": 1e-4}),
    (12, np.pi, published | {"detector_noise": 1e-3}),
]
print(" n  offsets  noise  measurements  seconds     error  with the true errors")
for n, offsets, errors in [(4, *cases[2][1:])] if options.quick else cases:
    mesh, random = jm.clements(n), np.random.default_rng(n)
    splitters = jm.ErrorModel(**errors).sample(jax.random.key(n), mesh)
    phase, outputs = (random.uniform(-offsets, offsets, shape) for shape in ((mesh.size, 4), n))
    noise = errors["detector_noise"]
    chip = jm.Chip(
        splitters.alpha, splitters.beta, phase, detector_noise=noise, output_phase=outputs
    )

    device, start = Counted(mesh, chip, key=jax.random.key(1)), time.perf_counter()
    fitted = jm.calibrate(mesh, device, key=jax.random.key(2))
    seconds = time.perf_counter() - start
    ours, best = (programmed_error(mesh, m, chip) for m in (fitted, chip))
    row = f"{n:2}  {offsets:7.2f}  {noise:5.0e}  {device.measurements:12}  {seconds:7.0f}"
    print(f"{row}  {ours:8.4f}  {best:.4f}")
