"""The kernels that stand in for `jax.random`. A seed must keep giving the same draws."""

import shutil

import jax
import numpy as np
import pytest
import scipy.special
from hypothesis import example, given, settings
from hypothesis import strategies as st
from two_ways import assert_close, each_set

import jaxmesh as jm
from jaxmesh._support import random

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")

WORDS = st.integers(0, 2**32 - 1)


@settings(max_examples=4)
@given(WORDS, WORDS, WORDS)
@example(2**32 - 1, 2**32 - 1, 2**32 - 1)
def test_keys_are_those_of_jax(first, second, number):
    def derived(module, key, number):
        both = module.split(key, 5), module.fold_in(key, number)
        return [jax.random.key_data(each) for each in both]

    arguments = jax.random.wrap_key_data(np.uint32([first, second])), np.uint32(number)
    for found in each_set(lambda *arguments: derived(random, *arguments), *arguments):
        assert_close(found, jax.device_get(derived(jax.random, *arguments)), 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize(("keys", "shape"), [(1, (301, 1003)), (70, (3,))])
def test_gaussians_are_those_of_jax(dtype, keys, shape):
    keys = jax.random.split(jax.random.key(1), keys)
    expected = np.asarray(jax.vmap(lambda key: jax.random.normal(key, shape, dtype))(keys))
    for found in each_set(jax.vmap(lambda key: random.normal(key, shape, dtype)), keys):
        assert_close(found, expected, 8)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_the_accurate_tails_of_newer_jax(real, monkeypatch):
    key, shape = jax.random.key(2), (10**6,)
    uniform = jax.random.uniform(key, shape, real, np.nextafter(real(-1), real(0)), 1)
    expected = 2**0.5 * scipy.special.erfinv(np.asarray(uniform, float))
    flags = jax.config.values | {"jax_accurate_erf_inv": True}
    monkeypatch.setattr(type(jax.config), "values", flags)
    for found in each_set(lambda key: random.normal(key, shape, real), key):
        np.testing.assert_allclose(found, expected, rtol=8 * np.finfo(real).eps)


@pytest.mark.parametrize(
    ("make", "partitionable"),
    [
        (lambda: jax.random.key(3, impl="rbg"), True),
        (lambda: jax.random.PRNGKey(3), True),
        (lambda: jax.random.key(3), False),
    ],
    ids=["rbg", "raw", "not partitionable"],
)
def test_other_generators_are_left_to_jax(make, partitionable):
    def sample(key):
        return jm.ErrorModel(0.02, heater_spread=0.1).sample(key, jm.clements(4))

    with jax.threefry_partitionable(partitionable):
        assert_close(jax.jit(sample)(make()), jax.device_get(sample(make())), 8)


def test_a_seed_gives_one_target_with_and_without_jit():
    key = jax.random.key(3)
    for found in each_set(lambda key: jm.haar_unitary(key, 37), key):
        assert_close(found, np.asarray(jm.haar_unitary(key, 37)), 1000)
