"""Shifters that lose more light the more phase they give."""

import numpy as np
import pytest
from drawings import Drawing, Sealed, drawings, wall
from hypothesis import given, settings
from reference import error, haar

import jaxmesh as jm

DRAWING = Drawing(3, wall(3))
ERRORS = DRAWING.errors(splitter=0.02) | {"heater_loss": 0.03}


def test_one_shifter_loses_what_its_exponent_says():
    chip = jm.Chip(heater_loss=np.log(10) / 10 / (2 * np.pi), heater_strength=-2.0)
    phases = jm.Phases(np.zeros(0), np.zeros(0), np.array([3 * np.pi]))  # it gives one turn
    assert abs(jm.transfer_matrix(jm.clements(1), phases, chip)) ** 2 == pytest.approx(10**-0.1)


@settings(max_examples=5)
@given(drawings(most=4))
def test_any_mesh_equals_a_numpy_model(drawing):
    phases = drawing.phases()
    errors = drawing.errors(heater_strength=0.2, heater_bend=0.2, crosstalk=0.01)
    errors["heater_loss"] = np.linspace(0, 0.2, len(drawing.mesh.names))
    actual = jm.transfer_matrix(drawing.mesh, phases, jm.Chip(**errors))
    assert error(actual, drawing.matrix(phases, **errors)) < 1e-13


def test_several_shifters_on_one_waveguide_all_lose_light():
    drawing = Drawing(3, [(0, 1)] * 4, cell="symmetric")
    actual = jm.transfer_matrix(drawing.mesh, drawing.phases(), jm.Chip(heater_loss=0.1))
    assert error(actual, drawing.matrix(drawing.phases(), heater_loss=0.1)) < 1e-13


def test_self_configuration_meets_it_as_on_a_bench():
    result = jm.configure(DRAWING.mesh, haar(3), jm.Chip(**ERRORS), "tracked")
    device = Sealed(DRAWING, **ERRORS)
    jm.configure(DRAWING.mesh, haar(3), device, "tracked", progress=False)
    assert error(DRAWING.matrix(result.phases, **ERRORS), device.matrix) < 1e-9
    assert result.error == pytest.approx(error(device.matrix, haar(3)))


@pytest.mark.parametrize("method", ["progressive", "rellim", "direct", "ratio", "insitu"])
def test_a_method_that_cannot_model_it_says_so(method):
    with pytest.raises(ValueError, match=f"'{method}' cannot model a chip's heater_loss"):
        jm.configure(jm.reck(3), haar(3), jm.Chip(heater_loss=0.01), method)


def test_a_bench_of_photodiodes_refuses_it():
    with pytest.raises(ValueError, match="no heater_loss"):
        jm.SimulatedPowerDevice(jm.clements(3), jm.Chip(heater_loss=0.01), limit=10)


def test_a_sweep_tells_the_shared_loss_from_the_rest():
    data = jm.sweep(3, heater_loss=[1e-4, 2e-4], methods="uncorrected", draws=3, progress=False)
    for lost in (data.error, data.scaled_error, 1 - data.transmission):
        weak, strong = lost.squeeze().values
        np.testing.assert_allclose(strong, 2 * weak, rtol=0.01)
    assert (data.scaled_error < data.error / 2).all()


def test_no_method_corrects_it_and_self_configuration_adds_to_it():
    methods = ["uncorrected", "tracked", jm.methods.Solve(rescale=True)]
    data = jm.sweep(6, heater_loss=1e-3, methods=methods, draws=10, progress=False)
    plain, tracked, solved = (data.scaled_error**2).mean("draw").squeeze().values ** 0.5
    assert 0.5 * plain < solved <= plain < tracked / 1.1
