"""No call of LAPACK reaches a CPU as a batch, and what a GPU calls in its place is as accurate."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import haar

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


def test_the_derivative_of_a_complex_svd_is_that_of_jax_and_on_a_gpu_is_batched_too():
    a, change = np.random.default_rng(0).normal(size=(2, 33, 33, 2)) @ [1, 1j]
    ours, theirs = (jax.jvp(svd, (a,), (change,))[1] for svd in (lapack.svd, jnp.linalg.svd))
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)
    traced = jax.jit(jax.vmap(jax.grad(lambda a: largest(lapack.svd)(a).real))).trace(
        np.stack([a, change])
    )
    assert "gesvd" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize("use", USES)
def test_the_library_is_behind_it(use):
    for name in ["vmap", "vmap of grad"][: 1 if use == "SVDLayer" else 2]:
        assert not hangs(TRANSFORMS[name](USES[use])), name


def test_random_targets_are_too(jax_alone):
    keys = jax.random.split(jax.random.key(0))
    assert not hangs(jax.vmap(lambda key: jm.haar_unitary(key, 3)), keys)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_gpus_qr_gives_the_same_target(dtype):
    a = np.random.default_rng(0).normal(size=(131, 131, 2)) @ [1, 1j]
    q, r = np.linalg.qr(a)
    found = jax.jit(lapack._orthonormalise_on_gpu)(a.astype(dtype))
    np.testing.assert_allclose(found, q * np.sign(np.diag(r)), atol=200 * np.finfo(dtype).eps)


@settings(max_examples=12)
@given(
    st.sampled_from([(40, 40), (33, 2), (7, 130)]),
    st.lists(st.sampled_from([0, 1e-17, 1e-12, 1e-7, 1e-3, 0.5, 1]), min_size=1, max_size=5),
    st.sampled_from([np.complex64, np.complex128]),
)
@example((40, 40), [1], np.complex128)
@example((7, 130), [0], np.complex64)
def test_a_gpus_svd_bears_repeated_and_vanishing_values(shape, levels, dtype):
    true, rank = np.sort(np.resize(levels, min(shape)))[::-1], min(shape)
    a = haar(shape[0])[:, :rank] * true @ haar(shape[1], 1)[:rank]
    left, values, right = jax.device_get(jax.jit(lapack._svd_on_gpu)(a.astype(dtype)))
    pairs = [(values, true), (left[:, :rank] * values @ right[:rank], a)]
    pairs += [
        (basis @ basis.conj().T, np.eye(size))
        for basis, size in zip((left, right), shape, strict=True)
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=50 * np.finfo(dtype).eps)


def test_no_other_module_calls_lapack_through_jax():
    root = Path(__file__).parents[2]
    paths = [path for name in ("jaxmesh", "onn") for path in (root / name).rglob("*.py")]
    call = re.compile(r"(jnp|lax|jax\.scipy)\.linalg\.(?!norm)")
    assert [path.name for path in paths if call.search(path.read_text())] == ["lapack.py"]
