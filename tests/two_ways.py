"""Running a function with each set of kernels, and with JAX alone."""

import jax
import numpy as np
import pytest
from hypothesis import strategies as st

from jaxmesh._kernels import library

PRECISIONS = st.sampled_from([np.float32, np.float64])
SEEDS = st.integers(0, 2**16)


def compiled_with(name, function, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(library, "in_use", lambda: name)
        lowered = jax.jit(lambda *arguments: function(*arguments)).lower(*arguments)
    calls = [line for line in lowered.as_text().splitlines() if "custom_call @jaxmesh" in line]
    assert bool(calls) == bool(name)
    assert all(f"_{name}(" in line for line in calls)
    return lowered.compile()


def with_kernels(name, function, *arguments):
    return jax.device_get(compiled_with(name, function, *arguments)(*arguments))


def each_set(function, *arguments):
    assert library.available(), "the kernels were not built"
    return [with_kernels(name, function, *arguments) for name in library.available()]


def both_ways(function, *arguments):
    """Pairs of results: that of one instruction set, and that of JAX alone."""
    jax.clear_caches()
    defined = with_kernels(None, function, *arguments)
    jax.clear_caches()
    return [(compiled, defined) for compiled in each_set(function, *arguments)]


def assert_close(actual, expected, roundings):
    for a, b in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        assert (a.dtype, a.shape) == (b.dtype, b.shape)
        tolerance = roundings * np.finfo(b.dtype).eps if b.dtype.kind in "fc" else 0
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance * max(1, abs(b).max(initial=0)))


def cast(tree, real):
    kind = {"f": real, "c": np.result_type(real, np.complex64)}
    return jax.tree.map(lambda x: np.asarray(x, kind[np.asarray(x).dtype.kind]), tree)
