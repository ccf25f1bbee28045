"""The forward model on any pairs, with every cell, against blocks multiplied in NumPy."""

import jax
import numpy as np
import pytest
from drawings import CELLS, Drawing, drawings, scattered, wall
from hypothesis import given, settings
from reference import error

import jaxmesh as jm

EVERY_ERROR = dict.fromkeys(("phase", "loss", "output_phase", "input_loss", "output_loss"), 0.2)
EVERY_ERROR |= {"heater_strength": 0.1, "heater_bend": 0.1, "crosstalk": 0.03, "dac_bits": 7}


@settings(max_examples=40)
@given(drawings())
def test_the_matrix_with_every_source_of_error(drawing):
    phases, errors = drawing.phases(), drawing.errors(**EVERY_ERROR)
    found = jm.transfer_matrix(drawing.mesh, phases, jm.Chip(**errors))
    assert error(found, drawing.matrix(phases, **errors)) < 1e-13


@pytest.mark.parametrize(
    "drawing",
    [
        Drawing(9, scattered(9, 30), cell="symmetric"),
        Drawing(40, wall(40, 7, first=1), "input", phi_on="upper"),
        Drawing(11, [pair[:: (-1) ** k] for k, pair in enumerate(wall(11, 14))], cell="splitter"),
        Drawing(30, [*wall(30, 1), *[(0, 1)] * 40], cell="3mzi"),
    ],
    ids=repr,
)
def test_jax_alone_and_its_gradient(drawing, jax_alone):
    phases, change, errors = drawing.phases(), drawing.phases(1), drawing.errors(loss=0.1)
    weights = np.exp(1j * np.arange(drawing.n**2) ** 2).reshape(drawing.n, -1)

    def slope(step):
        moved = jm.Phases(*(a + step * b for a, b in zip(phases, change, strict=True)))
        return (weights * drawing.matrix(moved, **errors)).real.sum()

    value, gradient = jax.value_and_grad(
        lambda p: (weights * jm.transfer_matrix(drawing.mesh, p, jm.Chip(**errors))).real.sum()
    )(phases)
    assert value == pytest.approx(slope(0))
    found = np.concatenate(gradient) @ np.concatenate(change)
    assert found == pytest.approx((slope(1e-7) - slope(-1e-7)) / 2e-7, rel=1e-6)


@pytest.mark.parametrize("cell", CELLS)
def test_every_transform(cell):
    drawing = Drawing(5, scattered(5, 8), cell=cell, theta_on="lower")
    mesh, phases, keys = drawing.mesh, drawing.phases(), jax.random.split(jax.random.key(0), 3)
    process = jm.ErrorModel(0.1, phase=0.1, loss_db=0.2, heater_spread=0.03, crosstalk=0.01)

    def power(phases, key):
        return abs(jm.propagate(mesh, phases, np.ones(5), process.sample(key, mesh))[0]) ** 2

    both = (jax.jit(jax.vmap(d(power), (None, 0))) for d in (jax.grad, jax.jacfwd))
    backwards, forwards = (np.hstack(each(phases, keys)) for each in both)
    np.testing.assert_allclose(backwards, forwards, atol=1e-13)
    assert abs(backwards).max() > 0.01
    assert not backwards[:, [name is None for name in mesh.names]].any()
    exported = jax.export.export(jax.jit(jax.grad(power)), platforms=["cuda"])(phases, keys[0])
    assert "stablehlo.while" in exported.mlir_module()
    assert "custom_call" not in exported.mlir_module()


def test_the_program_does_not_grow_with_the_cells(jax_alone):
    def operations(size):
        mesh = jm.layout(16, scattered(16, size))
        phases = jm.Phases(np.zeros(size), np.zeros(size), np.zeros(16))
        gradient = jax.grad(lambda p: abs(jm.transfer_matrix(mesh, p)).sum())
        return jax.jit(gradient).lower(phases).as_text().count("stablehlo.")

    assert operations(3000) < 1.05 * operations(30)


def test_a_chip_of_symmetric_cells_without_output_shifters_keeps_the_others():
    drawing = Drawing(5, wall(5), cell="symmetric")
    phases = drawing.phases()
    found = jm.transfer_matrix(drawing.mesh, phases, jm.Chip(output_shifters=False))
    phases.screen[-5:] = 0
    assert error(found, drawing.matrix(phases)) < 1e-14
