"""A subclass of `ErrorModel`, wherever one is taken."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from scipy.stats import unitary_group

import jaxmesh as jm
import onn

OPTIONS = {"methods": "uncorrected", "draws": 3, "progress": False}
sweep = functools.partial(jm.sweep, 4, **OPTIONS)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def tilted(chip, by):
    return dataclasses.replace(chip, alpha=chip.alpha + by, beta=chip.beta + by)


class Plain(jm.ErrorModel):
    def sample(self, key, mesh):
        return tilted(super().sample(key, mesh), 0.1)


@dataclasses.dataclass(frozen=True, eq=False)
class WithFields(jm.ErrorModel):
    splitter: float = 0.02
    tilt: float = -1.0
    wafer: str = "A"

    def sample(self, key, mesh, dtype=None):
        return tilted(super().sample(key, mesh, dtype), self.tilt)


class WithInit(jm.ErrorModel):
    def __init__(self, tilts):
        super().__init__(splitter=0.02)
        self.tilts = {"first": np.array(tilts)}

    def sample(self, key, mesh):
        return tilted(super().sample(key, mesh), self.tilts["first"].sum())


@jax.tree_util.register_pytree_with_keys_class
class Registered(Plain):
    pass


@pytest.mark.parametrize(
    "process", [Plain(0.02), WithFields(tilt=0.1), WithInit([0.05, 0.05]), Registered(0.02)]
)
def test_its_sample_is_used(process):
    same = jm.ErrorModel(0.02, bias=0.1)
    for fields in ({}, {"splitter": [0, 0.05]}):
        found = sweep(process, **fields)
        np.testing.assert_allclose(found.error, sweep(same, **fields).error, rtol=1e-12)
    compared = (jm.compare(4, each, **OPTIONS).error for each in (process, same))
    np.testing.assert_allclose(*compared, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:too few draws")
def test_it_has_no_law_and_its_file_takes_no_other_process():
    assert jm.summary(sweep(WithFields(tilt=0.1), out="run.nc")).law.isnull().all()
    for other in (WithFields(tilt=0.2), Plain(0.02), jm.ErrorModel(0.02)):
        with pytest.raises(ValueError, match="was run with errors = WithFields"):
            sweep(other, out="run.nc")
    assert sweep(WithFields(tilt=0.1), draws=4, out="run.nc").done.all()


def test_networks_use_it_too():
    rows = np.random.default_rng(0).normal(size=(40, 2))
    model, data = onn.ONN(3, features="vector", classes=2), (rows, rows[:, 0] > 0)
    processes = Plain(), jm.ErrorModel(bias=0.1)
    np.testing.assert_allclose(*(onn.evaluate(model, data, x, **OPTIONS).error for x in processes))
    losses = (onn.train(model, data, epochs=2, errors=x, progress=False) for x in processes)
    np.testing.assert_allclose(*(each.history.loss for each in losses), rtol=1e-5)


class FromNumpy(jm.ErrorModel):
    def sample(self, key, mesh):
        return jm.Chip(alpha=np.random.default_rng().normal(0, 0.1, mesh.size))


@pytest.mark.parametrize(
    "call",
    [
        lambda: sweep(FromNumpy()),
        lambda: jm.compare(4, FromNumpy(), **OPTIONS),
        lambda: onn.train(onn.ONN(3, features="vector"), (np.eye(2), [0, 1]), errors=FromNumpy()),
        lambda: sweep(bias=0.1, targets=[np.eye(4), lambda key, n: unitary_group.rvs(n)]),
    ],
)
def test_random_numbers_that_every_draw_would_share_are_refused(call):
    with pytest.raises(ValueError, match="NumPy's random numbers"):
        call()
