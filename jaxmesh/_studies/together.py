"""Compiling the methods of a comparison side by side. On a small mesh that is most of its time."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import joblib
from jax import Array

from .._model.chip import Chip
from .._model.mesh import Mesh
from .._model.result import Result
from ..methods import LBFGS, SGD, InSitu, Method
from ..methods._base import only_drives
from ..methods._configure import configure
from ..methods._registry import resolve
from .own_code import code_digest

Run = Callable[[Array, Chip, Array], Result]


def compiled(jobs: Sequence[tuple[Mesh, Method, tuple]]) -> list[Run]:
    """`configure` for each mesh and method, compiled for a target, a chip and a key like these."""
    programs: dict[Any, Future] = {}
    pool = ThreadPoolExecutor(joblib.cpu_count())

    def begin(function: Callable[..., Result], *arguments: Any) -> tuple[Future, Any]:
        """Python traces the next program while XLA compiles this one."""
        traced = jax.jit(function).trace(*arguments)
        kind = function, traced.in_tree, tuple(traced.jaxpr.in_avals)
        if kind not in programs:
            programs[kind] = pool.submit(traced.lower().compile)
        return programs[kind], traced.out_info

    def prepare(mesh: Mesh, method: Any, problem: tuple) -> Run:
        if only_drives(method):
            return functools.partial(_run, mesh, method)
        # The user's own code may have changed since it was last traced.
        function = _run if code_digest(method) is None else lambda *arguments: _run(*arguments)
        if type(method) not in (LBFGS, SGD, InSitu) or not isinstance(method.init, str):
            whole, _ = begin(function, mesh, method, *problem)
            return lambda *problem: whole.result()(mesh, method, *problem)

        # With the start apart, an optimiser's loop is compiled once for all of its starts.
        resolve(method, mesh)
        first, like = begin(_start, mesh, named := LBFGS(init=method.init), *problem)
        rest, _ = begin(function, mesh, dataclasses.replace(method, init=like), *problem)

        def run(*problem: Any) -> Result:
            start = first.result()(mesh, named, *problem)
            return rest.result()(mesh, dataclasses.replace(method, init=start), *problem)

        return run

    try:
        runs = [prepare(*job) for job in jobs]
        for program in programs.values():
            program.result()
    finally:
        pool.shutdown(cancel_futures=True)
    return runs


def _run(mesh: Mesh, method: Method, target: Array, chip: Chip, key: Array) -> Result:
    return configure(mesh, target, chip, method, key=key)


def _start(mesh: Mesh, method: LBFGS, target: Array, chip: Chip, key: Array) -> Result:
    start = method._start(mesh, target, chip, key)
    flops = jnp.asarray(start.flops, target.real.dtype)
    return Result(start.phases, jnp.asarray(start.measurements, int), flops=flops)
