"""A pytest plugin that makes XLA compile in a hurry.

Most tests are tiny, and would spend three quarters of their time in the compiler. So they, and the
processes that they start, skip LLVM's optimiser and take XLA's simplest code generator. A test that
is marked `optimised` is compiled as a user's program is. With `pytest --optimised`, all are.
"""

import gc
import os

import jax
import pytest
from jax._src import compiler

HURRY = {"xla_cpu_parallel_codegen_split_count": 1, "xla_cpu_use_fusion_emitters": False}
hurried = False


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile every test as users do")


def pytest_collection_finish():
    jax.config.update("jax_traceback_in_locations_limit", 0)  # only a profiler would read them
    # Tracing makes much garbage. Collect it seldom, and pass over all that was imported.
    gc.freeze()
    gc.set_threshold(50_000)


def exists(name, value):
    try:
        jax.jit(lambda: 0, compiler_options={name: value})()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@pytest.fixture(scope="session")
def options_for_hurry():
    """Those that this version of XLA has. One that it lacks, in `XLA_FLAGS`, ends the process."""
    return {name: value for name, value in HURRY.items() if exists(name, value)}


@pytest.fixture(autouse=True)
def _effort(request, monkeypatch, options_for_hurry):
    global hurried
    optimised = request.config.option.optimised or request.node.get_closest_marker("optimised")
    if optimised and hurried:
        jax.clear_caches()  # they do not know how a program was compiled
    hurried = not optimised
    jax.config.update("jax_disable_most_optimizations", hurried)
    if optimised:
        return

    def with_hurry(*arguments, env_options_overrides=None, **keywords):
        overrides = options_for_hurry | (env_options_overrides or {})
        return usual(*arguments, env_options_overrides=overrides, **keywords)

    usual = compiler.get_compile_options
    monkeypatch.setattr(compiler, "get_compile_options", with_hurry)
    flags = [f"--{name}={value}".lower() for name, value in options_for_hurry.items()]
    monkeypatch.setenv("XLA_FLAGS", " ".join([*flags, *os.getenv("XLA_FLAGS", "").split()]))
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
