"""No call of LAPACK reaches a CPU as a batch, under any transformation."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmesh as jm
import onn
from jaxmesh._support import lapack

MATRICES = np.random.default_rng(0).normal(size=(2, 3, 3))
USES = {
    "nearest_unitary": lambda a: jm.nearest_unitary(a)[0, 1].real,
    "embed": lambda a: jm.embed(a)[0][0, 4].real,
    "SVDLayer": lambda a: onn.SVDLayer.from_matrix(a).attenuators[1],
}
TRANSFORMS = {
    "vmap": jax.vmap,
    "vmap of grad": lambda f: jax.vmap(jax.grad(f)),
    "grad of vmap": lambda f: jax.grad(lambda x: jax.vmap(f)(x).sum()),
    "vmap of hessian": lambda f: jax.vmap(jax.hessian(f)),
}


def hangs(function, inputs=MATRICES):
    return lapack.may_deadlock(jax.jit(function).lower(inputs))


def largest(svd):
    return lambda a: svd(a)[1][0] + svd(a)[0][0, 1] ** 2


@pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)
def test_the_guard_changes_no_value_or_derivative(transform):
    guarded, bare = (transform(largest(svd)) for svd in (lapack.svd, jnp.linalg.svd))
    assert (hangs(guarded), hangs(bare)) == (False, True)
    np.testing.assert_allclose(jax.jit(guarded)(MATRICES), jax.jit(bare)(MATRICES), atol=1e-10)


@pytest.mark.parametrize("use", USES)
def test_the_library_is_behind_it(use):
    for name in ["vmap", "vmap of grad"][: 1 if use == "SVDLayer" else 2]:
        assert not hangs(TRANSFORMS[name](USES[use])), name


def test_random_targets_are_too(jax_alone):
    keys = jax.random.split(jax.random.key(0))
    assert not hangs(jax.vmap(lambda key: jm.haar_unitary(key, 3)), keys)


def test_no_other_module_calls_lapack_through_jax():
    root = Path(__file__).parents[2]
    paths = [path for name in ("jaxmesh", "onn") for path in (root / name).rglob("*.py")]
    call = re.compile(r"(jnp|lax|jax\.scipy)\.linalg\.(?!norm)")
    assert [path.name for path in paths if call.search(path.read_text())] == ["lapack.py"]
