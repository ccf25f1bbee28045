"""Every method models lossy ports and real heaters, or refuses them."""

import numpy as np
import pytest
from reference import LAYOUTS, NumpyChip, error, haar, matrix, neighbourly, random_errors

import jaxmesh as jm
import onn

PORTS = {"input_loss": 0.1, "output_loss": 0.1}
HEATERS = {"heater_strength": 0.01, "heater_bend": 0.01, "crosstalk": 0.003}


def on_a_bench(mesh, target, errors, method):
    device = NumpyChip(mesh, **errors)
    jm.configure(mesh, target, device, method, progress=False)
    return device.matrix()


@pytest.mark.parametrize(
    ("mesh", "method", "traits"),
    [
        *(
            (jm.Mesh(kind, 4 + i % 2, screen), ("nulling", "tracked")[i // 2 % 2], PORTS | HEATERS)
            for i, (kind, screen) in enumerate(LAYOUTS)
        ),
        (jm.clements(5), "tracked", PORTS),
        (jm.clements(4, screen="input"), "nulling", PORTS),
        (jm.reck(4, screen="input"), "ratio", PORTS),
    ],
    ids=str,
)
def test_the_simulation_equals_a_run_on_a_bench(mesh, method, traits):
    target, errors = haar(mesh.n), random_errors(mesh, splitter=0.03, phase=0.05, **traits)
    result = jm.configure(mesh, target, jm.Chip(**errors), method)
    expected = on_a_bench(mesh, target, errors, method)
    assert error(matrix(mesh, result.phases, **errors), expected) < 1e-9
    assert result.error == pytest.approx(error(expected, target))


@pytest.mark.parametrize("method", ["progressive", "rellim", "direct", "insitu"])
def test_other_methods_see_the_ports_and_refuse_the_heaters(method):
    mesh, target = jm.reck(3), haar(3)
    errors = random_errors(mesh, splitter=0.03, **PORTS)
    result = jm.configure(mesh, target, jm.Chip(**errors), method)
    assert result.error == pytest.approx(error(matrix(mesh, result.phases, **errors), target))
    assert result.error < 0.2
    with pytest.raises(ValueError, match=f"'{method}' cannot model a chip's crosstalk"):
        jm.configure(mesh, target, jm.Chip(crosstalk=0.01), method)


@pytest.mark.parametrize("method", ["program", "local", "lbfgs"])
def test_known_heaters_are_allowed_for(method):
    mesh, target = jm.clements(5), haar(5)
    errors = random_errors(mesh, splitter=0.005, phase=3, heater_strength=0.03, heater_bend=0.1)
    errors["heater_strength"] += 0.15
    chip = jm.Chip(**errors, crosstalk=0.02)
    if method == "program":
        result = jm.program(mesh, target, chip)
    else:
        method = jm.methods.LBFGS(20, init="local") if method == "lbfgs" else method
        result = jm.configure(mesh, target, chip, method)
    actual = matrix(mesh, result.phases, **errors, crosstalk=neighbourly(mesh, 0.02))
    assert error(actual, target) < 1e-6


def test_a_chip_with_no_output_shifters_is_judged_without_them():
    mesh, target = jm.clements(4), haar(4)
    errors = random_errors(mesh, splitter=0.005, output_phase=2) | {"output_shifters": False}
    result = jm.program(mesh, target, jm.Chip(**errors, residual=0.01))
    actual = matrix(mesh, result.phases, **errors)
    assert error(abs(actual @ target.conj().T), np.eye(4)) < 1e-12 < 0.5 < error(actual, target)
    assert result.error == pytest.approx(0.01)
    with pytest.raises(ValueError, match="needs the output shifters"):
        jm.configure(mesh, target, jm.Chip(**errors))


def test_a_sweep_of_crosstalk():
    data = jm.sweep(4, crosstalk=[0.001, 0.002], methods="uncorrected", draws=4, progress=False)
    weak, strong = data.error.squeeze().values
    np.testing.assert_allclose(strong, 2 * weak, rtol=0.01)
    assert weak.min() > 0.005


def test_a_network_on_chips_with_crosstalk():
    rows = np.random.default_rng(0).normal(size=(16, 3))
    model = onn.ONN(4, features="vector", classes=2)
    options = {"methods": ["uncorrected", "local"], "draws": 2, "progress": False}
    data = onn.evaluate(model, (rows, np.arange(16) % 2), crosstalk=0.01, **options)
    assert data.error.sel(method="local").max() < data.error.sel(method="uncorrected").min() / 3
