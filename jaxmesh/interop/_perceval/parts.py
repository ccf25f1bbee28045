"""A Perceval circuit as its splitters, and the phases on the waveguides into each.

A waveguide keeps the number of its input through any permutation, so that only the order of the
outputs is left of those.
"""

import dataclasses
import re
from typing import Any

import numpy as np

from ..._support import checks
from .._packages import package

_ROUNDING = 1e-12
_NOISES = "phase_error phase_imprecision transmittance brightness indistinguishability g2"
_OURS = re.compile(r"(theta|phi|screen)_\d+")  # `to_perceval` names its constants so


@dataclasses.dataclass
class Stretch:
    """A waveguide between two splitters: its fixed phase, and the names of its variable ones."""

    fixed: float = 0.0
    names: list[str] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Splitter:
    angle: float
    inputs: tuple[Stretch, ...]  # upper, then lower


def _check_noiseless(noise: Any, perfect: Any) -> None:
    if given := [
        x for x in _NOISES.split() if noise is not None and getattr(noise, x) != getattr(perfect, x)
    ]:
        raise ValueError(
            f"the processor's noise model has {', '.join(given)}, which would be lost: pass it "
            "without one, and give the chip dac_noise = phase_error / sqrt(3), dac_bits = "
            "log2(2 pi / phase_imprecision) and any loss. A chip has no photon source"
        )


class Parts:
    """All that a circuit holds.

    Attributes:
        splitters: Each with its two modes, and the first of the unbroken run that it is in.
        exits: The mode that leads to each output.
        last: What lies on each mode behind its last splitter.
        values: Each variable's phase, which is 0 if it has none.
    """

    def __init__(self, circuit: Any) -> None:
        self._perceval = perceval = package("perceval", "perceval-quandela")
        if hasattr(circuit, "flatten") and hasattr(circuit, "circuit_size"):  # a Processor
            _check_noiseless(getattr(circuit, "noise", None), perceval.NoiseModel())
            self.n, components = circuit.circuit_size, circuit.flatten()
        elif isinstance(circuit, perceval.components.ACircuit):
            self.n, components = circuit.m, list(circuit)
        else:
            raise TypeError(f"circuit must be a perceval.Circuit, got {type(circuit).__name__}")
        checks.mode_count(self.n)
        self.splitters: list[tuple[tuple[int, ...], Splitter, int]] = []
        self.exits, self.last = list(range(self.n)), [Stretch() for _ in range(self.n)]
        self.values: dict[str, float] = {}
        self._latest = [-1] * self.n
        for index, (places, part) in enumerate(components):
            try:
                self._add(list(places), part)
            except ValueError as fault:
                where = f"mode{'s' * (len(places) > 1)} {', '.join(map(str, places))}"
                raise ValueError(
                    f"component {index} of the circuit, {part.name} on {where}, {fault}"
                ) from None

    def _add(self, places: list[int], part: Any) -> None:
        perceval, modes = self._perceval, [self.exits[place] for place in places]
        if not isinstance(part, perceval.components.ACircuit):
            raise ValueError("is not unitary: leave it out, and give the chip any loss as its own")
        if part.requires_polarization:
            raise ValueError("acts on polarisation, and a mesh has one field on each mode")
        if isinstance(part, perceval.PS) and self._add_shifter(modes[0], part):
            return
        if variables := [each.name for each in part.get_parameters()]:
            raise ValueError(
                f"has the variable {variables[0]!r}, and only a phase shifter may have one: give "
                "it a number, or build a tunable coupler as an MZI"
            )
        matrix = np.array(part.compute_unitary(), complex)
        lit = abs(matrix) > _ROUNDING
        if isinstance(part, perceval.BS) or (len(places) == 2 and lit.all()):
            self._add_splitter(modes, matrix)
        elif lit.sum() == len(places):
            for place, row, source in zip(places, matrix, lit.argmax(axis=1), strict=True):
                self.exits[place] = modes[source]
                self.last[modes[source]].fixed += np.angle(row[source])
        else:
            raise ValueError("mixes more than two modes at once: pass it as a target instead")

    def _add_shifter(self, mode: int, part: Any) -> bool:
        """Whether it is a variable one."""
        phase, noise = part.param("phi"), part.param("max_error")
        if not noise.fixed or float(noise):
            raise ValueError("has a max_error: leave it out, and give the chip dac_noise")
        if phase.fixed and (phase.name in self.values or not _OURS.fullmatch(phase.name)):
            return False
        if isinstance(phase, self._perceval.Expression):
            raise ValueError(f"has the expression {phase.name}: give it a variable of its own")
        if phase.name in self.values:
            raise ValueError(
                f"shares the variable {phase.name!r} with another shifter: give each its own"
            )
        self.values[phase.name] = float(phase) if phase.defined else 0.0
        self.last[mode].names.append(phase.name)
        return True

    def _add_splitter(self, modes: list[int], matrix: np.ndarray) -> None:
        """Any unitary block is this library's splitter, with a phase on three of its ports."""
        (a, b), (c, d) = matrix * [[1, -1j], [-1j, 1]]
        upper = np.angle(b if abs(b) > _ROUNDING else a)
        entering = np.angle(a) - upper if abs(a) > _ROUNDING else 0.0
        lower = np.angle(d) if abs(d) > _ROUNDING else np.angle(c)
        self.last[modes[0]].fixed += entering
        first, second = (self._latest[mode] for mode in modes)
        run = self.splitters[first][2] if first == second >= 0 else len(self.splitters)
        splitter = Splitter(np.arctan2(abs(b), abs(a)), tuple(self.last[mode] for mode in modes))
        for mode, phase in zip(modes, (upper, lower), strict=True):
            self.last[mode], self._latest[mode] = Stretch(phase), len(self.splitters)
        self.splitters.append((tuple(modes), splitter, run))

    def cells(self, count: int) -> list[tuple[tuple[int, ...], list[Splitter]]] | None:
        """The pair and the splitters of each cell, if they all come in rows of `count`."""
        cells: list[tuple[tuple[int, ...], list[Splitter]]] = []
        growing: dict[int, int] = {}
        for pair, splitter, run in self.splitters:
            if growing.setdefault(run, len(cells)) == len(cells):
                cells.append((pair, []))
            first, own = cells[growing[run]]
            own.append(Splitter(splitter.angle, splitter.inputs[:: 1 if pair == first else -1]))
            if len(own) == count:
                del growing[run]
        return None if growing else cells
