"""Settings shared by the tests and the docstring examples."""

import os
import tempfile

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import jaxmesh as jm
from jaxmesh._kernels import library

pytest_plugins = ["compiling"]

jax.config.update("jax_enable_x64", True)
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],  # no test may depend on how busy the machine is
    max_examples=25,
    database=None,
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch, doctest_namespace):
    """Keep what a test writes out of the checkout, and out of the user's folders.

    A test that asks for MNIST by mistake finds no mirror, and so never reaches the network.
    """
    doctest_namespace.update(jax=jax, jnp=jnp, np=np, jm=jm)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setitem(os.environ, "XDG_CACHE_HOME", str(tmp_path.parent / "cache"))
    monkeypatch.setitem(os.environ, "ONN_MNIST_MIRROR", str(tmp_path / "no mirror"))
    monkeypatch.setitem(os.environ, "MPLCONFIGDIR", matplotlib.get_cachedir())


@pytest.fixture
def jax_alone(monkeypatch):
    """Run without the kernels. What was traced before or meanwhile must not be used again."""
    monkeypatch.setattr(library, "in_use", lambda: None)
    jax.clear_caches()
    yield
    jax.clear_caches()
