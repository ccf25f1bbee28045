"""The program that runs at each point of a study."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .._model.process import ErrorModel
from .._support.digest import digest
from .._support.lapack import may_deadlock
from ..methods._base import only_drives
from . import batches, draws
from .draws import AnyProgram, PlainProgram, Program
from .grid import Grid, Point
from .own_code import code_digest
from .trial import Trial

Outcomes = dict[str, np.ndarray]


class Plan:
    """The programs of one process.

    Attributes:
        code: The hash of each swept value that holds code of the user's, by `dimension 'label'`.
    """

    def __init__(
        self, trial: Trial, grid: Grid, seed: int, share: int, memory: float | None
    ) -> None:
        """`share` is the number of draws that this process makes at each point."""
        self._grid, self._seed, self._share, self._memory = grid, seed, share, memory
        self.points, self.devices = grid.points(), draws.devices_for(share)
        values = {title(name, k): v for name, each in grid.swept.items() for k, v in each.items()}
        if grid.errors is not None and type(grid.errors.base) is not ErrorModel:
            values[title("errors", type(grid.errors.base).__name__)] = type(grid.errors.base)
        self.code = {k: found for k, v in values.items() if (found := code_digest(v))}

        # A trial under `jit` would keep its programs, and miss a change in the user's code.
        bare = (
            getattr(trial, "__wrapped__", trial) if isinstance(trial, jax.stages.Wrapped) else trial
        )
        self._trial = bare if self.code else trial
        chunk = draws.jitted(self._trial)
        self._programs: dict[Point, AnyProgram] = {
            point: PlainProgram(bare, grid.call(point))
            if any(map(only_drives, (*grid.arguments, *grid.keywords(point).values())))
            else Program(chunk, grid.call(point), self.devices)
            for point in self.points
        }
        self._distinct = {program.call.program: program for program in self._programs.values()}
        self._fitted: dict[Any, Program] = {}

    def outcomes(self) -> list[dict[str, Any]]:
        """The shapes and types that each program gives. A method that refuses does so here."""
        return [program.outcomes() for program in self._distinct.values()]

    def program(self, point: Point) -> AnyProgram:
        """With the chunk size that suits the memory."""
        program = self._programs[point]
        if isinstance(program, PlainProgram):
            return program
        if (kind := program.call.program) not in self._fitted:
            self._fitted[kind] = self._fit(program, self._grid.keywords(point).get("n"))
        return dataclasses.replace(self._fitted[kind], call=program.call)

    def _fit(self, program: Program, n: Any) -> Program:
        fitted = batches.fit(program, n, self._share, self._memory)
        if fitted.devices.size > 1 and may_deadlock(fitted.lowered()):
            # On one device LAPACK has the other cores to itself.
            alone = dataclasses.replace(program, devices=draws.devices_for(1))
            return batches.fit(alone, n, self._share, self._memory)
        return fitted

    def first_draws(self, point: Point, count: int) -> Outcomes:
        """The outcomes of the first few draws, found by this process alone."""
        return self._first(self.program(point), count)

    def rounded_otherwise(self, point: Point, count: int) -> Iterator[Outcomes]:
        """Yield the first draws again and again, each time with other rounding errors.

        The trial's numbers are changed in their seventh digit, and then the chunk size is.
        """
        program = self.program(point)
        for factor in 1 + 2.0**-22 * np.array([1, -1, 2, -2]):
            call = program.call.scaled(float(factor))
            yield self._first(dataclasses.replace(program, call=call), count)
        if isinstance(program, Program):
            other = dataclasses.replace(program, batch=1 if program.batch > 1 else 2)
            yield self._first(other, count)

    def _first(self, program: AnyProgram, count: int) -> Outcomes:
        found = [program.launch(self._seed, first) for first in range(0, count, program.size)]
        return {name: np.concatenate([each[name] for each in found])[:count] for name in found[0]}

    def at(self, labels: Mapping[str, Any], count: int) -> "Plan | None":
        """Return a plan for `count` draws at one other point, if its `labels` say enough."""
        if (grid := self._grid.at(labels)) is None:
            return None
        return Plan(self._trial, grid, self._seed, count, self._memory)

    def check_repeatable(self) -> None:
        """Refuse a trial that draws random numbers as it is traced, which all draws would share."""
        for program in itertools.islice(self._distinct.values(), None if self.code else 1):
            if not isinstance(program, Program):
                continue
            again = dataclasses.replace(program, chunk=draws.jitted(self._trial))
            if digest(again.code()) != digest(program.code()):
                raise ValueError(
                    f"{' or '.join(self.code) or 'trial'} becomes another program each time that "
                    "it is traced, as it does if it uses NumPy's random numbers. Every draw would "
                    "get the same ones: take them from the key, by jax.random"
                )

    def fingerprint(self, points: Iterable[Point]) -> str:
        """A hash of the program at each of these points, and of the numbers that it is given."""
        calls = (self._programs[point].call for point in points)
        return digest([(self._digests[call.program], call.traced) for call in calls])

    def points_by_label(self) -> dict[str, list[Point]]:
        """With the keys of `code`, and those of every other swept value."""
        return {
            title(name, label): [point for point in self.points if point[axis] == index]
            for axis, (name, values) in enumerate(self._grid.swept.items())
            for index, label in enumerate(values)
        }

    @functools.cached_property
    def _digests(self) -> dict[Any, bytes]:
        return {key: digest(program.code()).encode() for key, program in self._distinct.items()}


def title(name: str, label: Any) -> str:
    return f"{name} {label!r}"
