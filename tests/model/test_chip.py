"""Chips, and the processes that they are drawn from."""

import jax
import numpy as np
import pytest

import jaxmesh as jm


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
