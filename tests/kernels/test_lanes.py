"""With a draw in each lane of a vector, every draw gets what it would get alone."""

import shutil

import jax
import numpy as np
import pytest
from degenerate import TARGETS
from reference import error, haar, matrix, random_errors
from two_ways import cast, each_set

import jaxmesh as jm

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")

NOISY = {"loss": 0.02, "phase": 0.05, "output_phase": 1, "detector_noise": 1e-3}
DRAWS = 19  # which leaves lanes to spare at every width


def together_and_alone(mesh, method, targets, chips):
    def both(*problems):
        def one(target, chip, key):
            return jm.configure(mesh, target, chip, method, key=key)

        return jax.vmap(one)(*problems), jax.lax.map(lambda each: one(*each), problems)

    return each_set(both, targets, chips, jax.random.split(jax.random.key(0), len(targets)))


def stacked(chips):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *chips)


@pytest.mark.parametrize(
    ("mesh", "method", "errors", "real"),
    [
        (jm.clements(13), "tracked", {"phase": 1}, np.float64),
        (jm.reck(6, screen="input"), "tracked", {}, np.float32),
        (jm.clements(7, cell="3mzi"), "tracked", {}, np.float64),
        (jm.clements(14), "nulling", NOISY, np.float64),
        (jm.clements(5), "nulling", {}, np.float32),
        (jm.clements(9), "tracked", {"dac_bits": 7}, np.float64),
        (jm.clements(6, screen="input"), jm.methods.Nulling(9), {"dac_noise": 0.01}, np.float64),
        (jm.reck(7, cell="mzi+x"), "tracked", NOISY, np.float64),
    ],
    ids=str,
)
def test_a_draw_does_not_depend_on_its_batch(mesh, method, errors, real):
    each = [random_errors(mesh, seed, splitter=0.1, **errors) for seed in range(DRAWS)]
    targets = np.stack([haar(mesh.n, seed) for seed in range(DRAWS)])
    problems = cast((targets, stacked(jm.Chip(**x) for x in each)), real)
    tolerance = 1e-10 if real == np.float64 else 1e-4
    for together, alone in together_and_alone(mesh, method, *problems):
        assert together.unreachable.tolist() == alone.unreachable.tolist()
        assert len(set(together.unreachable)) > 1
        np.testing.assert_allclose(together.error, alone.error, atol=tolerance)
        for i in (0, 9, DRAWS - 1):
            true = {name: x for name, x in each[i].items() if not name.endswith("noise")}
            found = matrix(mesh, jm.Phases(*(x[i] for x in together.phases)), **true)
            assert error(found, targets[i]) == pytest.approx(alone.error[i], abs=tolerance)


@pytest.mark.parametrize("method", ["tracked", "nulling"])
def test_a_degenerate_draw_or_a_nan_leaves_its_neighbours_alone(method):
    mesh = jm.clements(5)
    targets = np.stack([np.full((5, 5), np.nan), *TARGETS.values(), haar(5)])
    chips = stacked([jm.Chip(**random_errors(mesh, splitter=0.03))] * len(targets))
    for together, alone in together_and_alone(mesh, method, targets, chips):
        assert np.isnan(together.error).tolist() == [True] + [False] * (len(targets) - 1)
        np.testing.assert_allclose(together.error[1:], alone.error[1:], atol=1e-7)
