import jax
import numpy as np
import pytest
from reference import LAYOUTS, NumpyChip, error, haar, matrix, random_errors, random_phases, rms

import jaxmesh as jm
from jaxmesh._bench.guard import open_bench
from jaxmesh._calibration.survey import survey


def with_offsets(mesh, size, **errors):
    rng = np.random.default_rng(1)
    offsets = {"phase": (mesh.size, 4), "output_phase": mesh.n}
    return errors | {name: rng.uniform(-size, size, shape) for name, shape in offsets.items()}


def calibrated(mesh, errors, **options):
    device = NumpyChip(mesh, **errors, **options)
    return jm.calibrate(mesh, device, key=jax.random.key(0), progress=False), device.measurements


def programmed(mesh, model, errors, method="tracked"):
    targets = [haar(mesh.n, seed) for seed in range(5)]
    settings = (jm.configure(mesh, target, model, method).phases for target in targets)
    return rms(
        [error(matrix(mesh, p, **errors), u) for p, u in zip(settings, targets, strict=True)]
    )


@pytest.mark.parametrize(
    ("offsets", "noise", "budget"), [(0.2, 1e-3, 12 * 32), (np.pi, 1e-4, 6 * 32**2)]
)
def test_programming_after_calibration(offsets, noise, budget):
    mesh = jm.clements(32)
    errors = with_offsets(mesh, offsets, **random_errors(mesh, splitter=0.02))
    chip, spent = calibrated(mesh, errors, detector_noise=noise)
    assert spent <= budget
    assert programmed(mesh, chip, errors) < 1.5 * programmed(mesh, jm.Chip(**errors), errors)


@pytest.mark.parametrize("method", ["tracked", "local", "lbfgs"])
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
def test_the_survey_alone_finds_every_error(kind, screen):
    mesh = jm.Mesh(kind, 6, screen)
    errors = with_offsets(mesh, np.pi, **random_errors(mesh, splitter=0.1))
    with open_bench(mesh, NumpyChip(mesh, **errors, dac_bits=4), "", 1, None, False) as bench:
        model = survey(bench, mesh)
    np.testing.assert_allclose(model[:2], [errors["alpha"], errors["beta"]], atol=1e-12)
    unseen = random_phases(mesh)
    ratio = jm.transfer_matrix(mesh, unseen, model.chip()) @ matrix(mesh, unseen, **errors).conj().T
    assert error(abs(ratio), np.eye(6)) < 1e-12  # all but the output phases


@pytest.mark.parametrize(
    "mesh", [jm.clements(6, screen="diagonal"), jm.reck(6, screen="input")], ids=repr
)
def test_other_layouts_with_a_coarse_dac(mesh):
    errors = with_offsets(mesh, np.pi, **random_errors(mesh, splitter=0.05))
    chip, _ = calibrated(mesh, errors, dac_bits=6)
    unseen = random_phases(mesh)
    assert error(jm.transfer_matrix(mesh, unseen, chip), matrix(mesh, unseen, **errors)) < 1e-9


def test_one_mode():
    assert calibrated(jm.clements(1), {"output_phase": 2.5})[0].output_phase == pytest.approx(2.5)


@pytest.mark.parametrize("fault", [{"loss": 0.3 * np.arange(4)}, {"dac_noise": 0.1}])
def test_a_chip_outside_the_model_is_reported(fault):
    with pytest.raises(jm.CalibrationError, match="the fit failed") as caught:
        calibrated(jm.clements(6), fault)
    assert caught.value.error > 0.02
    assert caught.value.chip.alpha.shape == (15,)


def test_noise_cannot_hide_a_poor_fit():
    with pytest.raises(jm.CalibrationError, match="raise repeats"):
        calibrated(jm.clements(6), {}, detector_noise=0.1)
