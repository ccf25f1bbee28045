"""Chips, and the processes that they are drawn from."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxmesh as jm
from jaxmesh import _cli
from onn import _cli as onn_cli

SOURCES = [field.name for field in dataclasses.fields(jm.ErrorModel)]


def test_sampled_errors_have_their_spread():
    model = jm.ErrorModel(splitter=0.02, bias=-0.01, phase=0.3, loss=0.004, output_phase=0.5)
    chip = model.sample(jax.random.key(0), jm.clements(200))
    for values, mean, spread in (
        (chip.alpha, -0.01, 0.02),
        (chip.beta, -0.01, 0.02),
        (chip.phase, 0, 0.3),
        (chip.loss, 0, 0.004),
        (chip.output_phase, 0, 0.5),
    ):
        assert abs(values.mean() - mean) < 4 * spread / np.sqrt(values.size)
        assert values.std() == pytest.approx(spread, rel=3 / np.sqrt(values.size))
    assert abs(np.corrcoef(chip.alpha, chip.beta)[0, 1]) < 0.03


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_is_drawn_and_saved(source):
    mesh, size = jm.reck(3), 5 if source == "dac_bits" else 0.1
    chip = jm.ErrorModel(**{source: size}).sample(jax.random.key(0), mesh)
    assert chip.dac_bits or any(np.any(leaf) for leaf in jax.tree.leaves(chip))
    jm.save("chip.npz", mesh, chip)
    loaded = jm.load("chip.npz").chip
    for field in dataclasses.fields(chip):
        np.testing.assert_array_equal(getattr(loaded, field.name), getattr(chip, field.name))


def test_every_source_can_be_swept():
    def trial(key, errors):
        return sum(getattr(errors, source) for source in SOURCES)

    sizes = {source: [2**place] for place, source in enumerate(SOURCES)}
    data = jm.study(trial, draws=1, progress=False, **sizes)
    assert data.value.dims == (*SOURCES, "draw")
    assert data.value.item() == 2 ** len(SOURCES) - 1


def test_every_source_is_a_flag_of_every_command():
    for command in (*_cli.group.commands.values(), *onn_cli.group.commands.values()):
        assert set(SOURCES) <= {parameter.name for parameter in command.params}, command.name
