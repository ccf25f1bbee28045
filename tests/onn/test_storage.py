"""Any network into a file, and back."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import jaxmesh as jm
import onn
from onn._training.checkpoint import Checkpoint

ROWS = np.random.default_rng(0).normal(size=(40, 3))
WORDS = np.where(ROWS[:, 0] > 0, "up", "down")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Leaky(onn.ElectroOptic):
    leak = 0.3

    def __call__(self, fields):
        return super().__call__(fields) + self.leak * fields


class Hybrid(nnx.Module):
    def __init__(self, seed, mesh=jm.clements, chip=None, gain=1.0):
        rngs = nnx.Rngs(seed)
        self.linear, self.norm = nnx.Linear(3, 4, rngs=rngs), nnx.BatchNorm(4, rngs=rngs)
        self.dropout, self.gain = nnx.Dropout(0.1, rngs=rngs), gain
        self.mask = jax.random.uniform(rngs.params(), (4,)) + 1
        self.meshes = nnx.Dict(main=onn.MeshLayer(mesh(4), chip, rngs=rngs))

    def __call__(self, rows):
        hidden = self.dropout(self.norm(self.linear(rows))) * self.mask
        return self.gain * self.meshes["main"](hidden).real


def network(activation, seed=0):
    return onn.ONN(4, features="vector", activation=activation, rngs=nnx.Rngs(seed))


def test_a_stock_network_needs_no_help():
    model = onn.train(
        network(onn.ModReLU(trainable=True)), (ROWS, WORDS), epochs=3, progress=False
    ).model
    onn.save("model.npz", model)
    for loaded in (onn.load("model.npz"), onn.load("model.npz", into=network(onn.ModReLU(), 1))):
        np.testing.assert_array_equal(loaded(ROWS), model(ROWS))
        assert (loaded.class_names, loaded.provenance) == (("down", "up"), model.provenance)


@pytest.mark.parametrize("activation", [Leaky(), jnp.tanh], ids=["subclass", "function"])
def test_another_activation_needs_into(activation):
    onn.save("model.npz", model := network(activation))
    with pytest.raises(ValueError, match=r"activations.0 is .*(Leaky|tanh).*into=network"):
        onn.load("model.npz")
    with pytest.raises(ValueError, match="does not fit"):
        onn.load("model.npz", into=network(None))
    np.testing.assert_array_equal(onn.load("model.npz", network(activation, 1))(ROWS), model(ROWS))


def test_a_network_of_ones_own_comes_back_whole():
    start = Hybrid(0, chip=jm.Chip(alpha=0.1), gain=2.0)
    model = onn.train(start, (ROWS, WORDS), epochs=3, progress=False).model
    assert model.norm.mean[...].any()
    assert model.dropout.rngs.count[...] == 3
    onn.save("model.npz", model)
    with pytest.raises(ValueError, match=r"it is Hybrid.*into=network"):
        onn.load("model.npz")

    other = Hybrid(1, jm.reck)
    with pytest.raises(ValueError, match=r"meshes.main.mesh is clements\(4.*not reck"):
        onn.load("model.npz", into=other)
    np.testing.assert_array_equal(other(ROWS), Hybrid(1, jm.reck)(ROWS))

    loaded = Hybrid(1)
    assert onn.load("model.npz", into=loaded) is loaded
    np.testing.assert_array_equal(loaded(ROWS), model(ROWS))  # with the same draw of dropout
    assert set(onn.predict(loaded, ROWS)) <= {"up", "down"}


def test_edited_code_is_noticed(monkeypatch):
    onn.save("model.npz", onn.ONN(4, activation=Leaky()))
    monkeypatch.setattr(Leaky, "leak", 0.5)
    with pytest.warns(UserWarning, match="its code has changed"):
        onn.load("model.npz", into=onn.ONN(4, activation=Leaky()))


def test_arrays_of_another_shape_are_refused():
    onn.save("model.npz", nnx.Linear(3, 2, rngs=nnx.Rngs(0)))
    with pytest.raises(ValueError, match=r"kernel has shape \(3, 2\).*\(4, 2\)"):
        onn.load("model.npz", into=nnx.Linear(4, 2, rngs=nnx.Rngs(0)))


def test_a_checkpoint_in_bfloat16_resumes(monkeypatch):
    rows = np.random.default_rng(0).normal(size=(64, 3))
    model = nnx.Linear(3, 2, dtype=jnp.bfloat16, param_dtype=jnp.bfloat16, rngs=nnx.Rngs(0))

    def run(**options):
        return onn.train(model, (rows, rows[:, 0] > 0), epochs=3, progress=False, **options).model

    def keep_and_stop(self, *state):
        keep(self, *state)
        raise KeyboardInterrupt

    whole, keep = run(), Checkpoint.keep
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "keep", keep_and_stop)
        run(checkpoint="run.npz")
    resumed = run(checkpoint="run.npz")
    assert resumed.kernel.dtype == jnp.bfloat16
    assert (resumed.kernel[...] == whole.kernel[...]).all()
    assert (resumed.kernel[...] != model.kernel[...]).any()
