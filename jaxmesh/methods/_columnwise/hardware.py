"""Running `Direct` or `Ratio` on a real device, one measurement at a time."""

import functools
from typing import Any

import jax
import numpy as np

from ..._bench.guard import Bench, without_gain
from ..._model.mesh import Mesh, describe_mzi
from ..._model.phases import Phases
from ..._model.result import Result
from ..._support.numerics import on_host
from .._last_check import checked_on
from .rule import Diagonal, Rule, members, settings


@on_host
@functools.partial(jax.jit, static_argnums=1)
def _call(owner: Any, name: str, *arguments: Any) -> Any:
    return getattr(owner, name)(*arguments)


def drive(method: Rule, mesh: Mesh, target: np.ndarray, bench: Bench) -> Result:
    n, unreachable, realised = mesh.n, 0, np.zeros_like(target)
    stored: list[Any] = [np.ones(shape, complex) for shape in ((n, n), (n, n), n)]
    bench.expect(method._measurements(mesh))

    def hold(d: int, diagonal: Any) -> Phases:
        for array, values in zip(stored, diagonal, strict=True):
            array[d] = values
        return on_host(settings)(mesh, Diagonal(*stored))

    def measure(d: int, trials: Diagonal) -> np.ndarray:
        outputs = []
        for trial in zip(*trials, strict=True):
            bench.set_phases(hold(d, trial))
            outputs.append(bench.measure(np.eye(n)[d]))
        return np.array(outputs).T

    def read(d: int, outputs: np.ndarray, readout: int) -> tuple[np.ndarray, np.ndarray]:
        """The readings, and what the target would give."""
        fields = np.column_stack([outputs, target[:, d]])
        values = _call(method, "_project", fields, target[:, d])[readout]
        return values[:-1], values[-1]

    for d, mzis in reversed(list(enumerate(members(mesh)))):
        diagonal = Diagonal._make(np.array(array[d]) for array in stored)
        for j in range(d):
            m, trials, readout = _call(method, "_ask", diagonal, d, j)
            bench.subject = describe_mzi(mesh, mzis[m])
            *setting, missed = _call(method, "_tell", *read(d, measure(d, trials), readout))
            diagonal, unreachable = _call(diagonal, "set", m, *setting), unreachable + int(missed)
        bench.subject = f"the screen on mode {d}"
        m, readout = _call(method, "_last_phase", n, d)
        outputs = measure(d, _call(diagonal, "both_signs", m))
        factor = _call(method, "_close", *read(d, outputs, readout))
        phases = hold(d, _call(diagonal, "shift", m, factor))
        realised[:, d] = outputs @ [1 + factor, 1 - factor] / 2  # later diagonals leave it alone
    error = np.linalg.norm(without_gain(realised) - target) / np.sqrt(n)
    return checked_on(bench, mesh, target, Result(phases, unreachable=unreachable, error=error))
