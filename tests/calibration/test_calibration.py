import contextlib
import functools

import jax
import numpy as np
import pytest
from reference import (
    LAYOUTS,
    NumpyChip,
    error,
    haar,
    matrix,
    neighbourly,
    random_errors,
    random_phases,
    rms,
)

import jaxmesh as jm
from jaxmesh._bench.guard import Bench, guarded
from jaxmesh._calibration.fields.each_mzi import survey


def with_offsets(mesh, size, **errors):
    rng = np.random.default_rng(1)
    offsets = {"phase": (mesh.size, 4), "output_phase": mesh.n}
    return errors | {name: rng.uniform(-size, size, shape) for name, shape in offsets.items()}


def calibrated(mesh, errors, **options):
    device = NumpyChip(mesh, **errors, **options)
    return jm.calibrate(mesh, device, key=jax.random.key(0), progress=False), device.measurements


def programmed(mesh, model, errors, method="program"):
    targets = [haar(mesh.n, seed) for seed in range(5)]
    find = jm.program if method == "program" else functools.partial(jm.configure, method=method)
    settings = (find(mesh, target, model).phases for target in targets)
    return rms(
        [error(matrix(mesh, p, **errors), u) for p, u in zip(settings, targets, strict=True)]
    )


@pytest.mark.parametrize(
    ("offsets", "noise", "budget"),
    [(0.2, 1e-3, 12 * 32), pytest.param(np.pi, 1e-4, 32**2, marks=pytest.mark.long)],
)
def test_programming_after_calibration(offsets, noise, budget):
    mesh = jm.clements(32)
    errors = with_offsets(mesh, offsets, **random_errors(mesh, splitter=0.02))
    chip, spent = calibrated(mesh, errors, detector_noise=noise)
    assert spent <= budget
    assert programmed(mesh, chip, errors) < 1.5 * programmed(mesh, jm.Chip(**errors), errors)


@pytest.mark.parametrize(
    "method", ["program", "local", pytest.param("lbfgs", marks=pytest.mark.long)]
)
def test_a_chip_with_couplers_far_from_half(method):
    mesh = jm.clements(12)
    reflectivity = np.random.default_rng(0).normal(0.568, 0.006, (2, mesh.size))
    alpha, beta = np.arccos(np.sqrt(reflectivity)) - np.pi / 4
    errors = with_offsets(mesh, np.pi, alpha=alpha, beta=beta)
    chip, _ = calibrated(mesh, errors, detector_noise=1e-3)
    np.testing.assert_allclose(chip.alpha, alpha, atol=3e-3)
    best = programmed(mesh, jm.Chip(**errors), errors, method)
    assert programmed(mesh, chip, errors, method) < 1.1 * best + 2e-3


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_the_survey_of_each_mzi_alone_finds_every_error(kind, screen):
    mesh = jm.Mesh(kind, 6, screen)
    errors = with_offsets(mesh, np.pi, **random_errors(mesh, splitter=0.1))
    with guarded(Bench, mesh, NumpyChip(mesh, **errors, dac_bits=4), "", 1, None, False) as bench:
        model = survey(bench, mesh)
    np.testing.assert_allclose(model.couplers, [errors["alpha"], errors["beta"]], atol=1e-12)
    unseen, phase = random_phases(mesh), np.zeros((mesh.size, 4))
    phase[:, ::2] = model.offsets.T
    found = matrix(mesh, unseen, alpha=model.couplers[0], beta=model.couplers[1], phase=phase)
    ratio = found @ matrix(mesh, unseen, **errors).conj().T
    assert error(abs(ratio), np.eye(6)) < 1e-12  # all but the output phases


@pytest.mark.parametrize(
    "mesh", [jm.clements(6, screen="diagonal"), jm.reck(6, screen="input")], ids=repr
)
def test_other_layouts_with_a_coarse_dac(mesh):
    errors = with_offsets(mesh, np.pi, **random_errors(mesh, splitter=0.05))
    chip, _ = calibrated(mesh, errors, dac_bits=6)
    unseen = random_phases(mesh)
    true = matrix(mesh, unseen, **errors, dac_bits=6)
    assert error(jm.transfer_matrix(mesh, unseen, chip), true) < 1e-9

    result = jm.program(mesh, haar(6), chip)
    (device := NumpyChip(mesh, **errors, dac_bits=6)).set_phases(result.phases)
    reached = np.array([device.measure(field) for field in np.eye(6)]).T
    assert result.error == pytest.approx(error(reached, haar(6)), abs=1e-8)


def test_one_mode():
    assert calibrated(jm.clements(1), {"output_phase": 2.5})[0].output_phase == pytest.approx(2.5)


SIX = jm.clements(6)
RANDOM = np.random.default_rng(2)
TRAITS = {
    "1 dB between ports": {
        "input_loss": RANDOM.uniform(0, 0.23, 6),
        "output_loss": np.arange(6) * 0.046,
    },
    "0.2 dB an MZI": {"loss": 0.023},
    "0.1 dB between arms": {"loss": np.array([0.023, 0, 0, 0])},
    "1% crosstalk": {"crosstalk": neighbourly(SIX, 0.01)},
    "crosstalk along a cable": {"crosstalk": 0.01 * (np.eye(36, k=1) + np.eye(36, k=-1))},
    "3% spread": {"heater_strength": RANDOM.normal(1, 0.03, 36)},
    "volts": {"heater_bend": 1.0},
    "a dead heater": {"heater_strength": 1.0 * (np.arange(36) != 7)},
    "no output shifters": {"output_shifters": False},
}
FIELDS = ("loss", "output_loss", "crosstalk", "heater_strength", "heater_bend")
SAID = {
    "a dead heater": r"no effect: heater 7, the theta of MZI 7 \(",
    "no output shifters": "no output",
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * ("cable" in name)) for name in TRAITS]
)
def test_each_trait_of_a_real_chip(name):
    errors = with_offsets(SIX, np.pi, **random_errors(SIX, splitter=0.02)) | TRAITS[name]
    with pytest.warns(match=SAID[name]) if name in SAID else contextlib.nullcontext():
        chip, _ = calibrated(SIX, errors, detector_noise=1e-3)
    device, unseen = NumpyChip(SIX, **errors), random_phases(SIX)
    device.set_phases(unseen)
    actual = device.matrix() * np.sqrt(6) / np.linalg.norm(device.matrix())
    missed = error(jm.transfer_matrix(SIX, unseen, chip), actual)
    assert missed < 0.012  # the share of the light that a lossy chip passes depends on its phases
    assert jm.matrix_error(jm.transfer_matrix(SIX, unseen, chip), actual, rescale=True) < 0.003
    assert 3e-4 < chip.residual < 0.003
    if "cable" not in name:
        assert [f for f in FIELDS if chip.has(f)] == [f for f in FIELDS if f in TRAITS[name]]


def test_the_reported_error_is_the_real_one():
    errors = with_offsets(SIX, 0.1, **TRAITS["0.1 dB between arms"])
    jm.save("chip.npz", SIX, calibrated(SIX, errors, detector_noise=1e-3)[0])
    result = jm.program(SIX, haar(6), chip := jm.load("chip.npz").chip)
    real = jm.matrix_error(matrix(SIX, result.phases, **errors), haar(6), rescale=True)
    assert result.error == pytest.approx(float(real), rel=0.1)
    assert result.error > 0.01 > chip.residual > 0


@pytest.mark.filterwarnings("error")
def test_a_chip_that_is_declared_to_have_no_output_shifters():
    device = NumpyChip(SIX, **with_offsets(SIX, 0.1), output_shifters=False, detector_noise=1e-3)
    chip = jm.calibrate(SIX, device, key=jax.random.key(0), output_shifters=False, progress=False)
    device.set_phases((result := jm.program(SIX, haar(6), chip)).phases)
    assert max(result.error, error(abs(device.matrix() @ haar(6).conj().T), np.eye(6))) < 0.005


def test_noise_is_met_with_more_readings():
    chip, spent = calibrated(SIX, with_offsets(SIX, 0.1), detector_noise=0.03)
    assert (spent > 11 * 6, chip.residual <= 0.02) == (True, True)


class Miswired(NumpyChip):
    def __init__(self, writing=None, reading=None, **errors):
        super().__init__(SIX, **with_offsets(SIX, 0.1), **{"detector_noise": 1e-3} | errors)
        self.writing, self.reading, self.before = writing, reading, np.zeros(36)

    def set_phases(self, phases):
        now = np.concatenate(phases)
        landed = self.writing(now, self) if self.writing else now
        super().set_phases(jm.Phases(*np.split(landed, [15, 30])))
        self.before = now

    def measure(self, field):
        out = super().measure(field)
        return self.reading(out, self.measurements) if self.reading else out


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"reading": lambda out, _: out[::-1]}, "in reverse order"),
        ({"reading": lambda out, i: out * np.exp(1j * i**2)}, "steady the reference"),
        ({"reading": lambda out, i: out * (1 + np.sin(i**2) / 4)}, "steady the laser"),
        ({"reading": lambda out, i: out[::-1] if i % 29 == 0 else out}, r"\(29, 58, 87.*glitches"),
        ({"writing": lambda x, chip: 0.98 * x + 0.02 * chip.before}, "wait longer"),
        pytest.param(
            {"dac_noise": 0.1}, "that the phases land where they are set", marks=pytest.mark.long
        ),
        ({"detector_noise": 0.1}, "raise repeats"),
    ],
)
def test_a_failure_names_its_cause(fault, cause):
    with pytest.raises(jm.CalibrationError, match=f"the fit failed.*{cause}") as caught:
        jm.calibrate(SIX, Miswired(**fault), key=jax.random.key(0), progress=False)
    assert caught.value.error > 0.02
    assert caught.value.chip.alpha.shape == (15,)
