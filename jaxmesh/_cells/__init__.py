"""The cells that a mesh can be made of. All that sets one apart is written here.

Every cell is an MZI, and may have a *third* splitter on the side that has `phi`:

    --\\     /--[phi]--\\     /--[theta]--\\    /--
       gamma           alpha             beta
    --/     \\---------/     \\-----------/    \\--

Splitter errors keep an MZI out of two small discs of splitting ratios: one of radius `alpha + beta`
around its cross state, and one of radius `alpha - beta` around its bar state. A large random target
wants almost every cell near cross, so the first disc sets the error. A third splitter moves both.

Reference: Hamerly, Bandyopadhyay and Englund, "Asymptotically fault-tolerant programmable
photonics" (2022).
"""

from typing import NamedTuple

import numpy as np

from .._support import checks


class Cell(NamedTuple):
    """One design of cell.

    Attributes:
        third: The angle of the third splitter, if there is one.
        cross: `e^{i theta}` and `e^{i phi}` in the cross state, with `phi` on the upper waveguide.
        discs: The states of the whole cell at which the two discs lie.
    """

    third: float | None
    cross: tuple[complex, complex]
    discs: tuple[str, str]

    @property
    def third_is_coupler(self) -> bool:
        """Whether it splits evenly, as the other two do. Otherwise it is a crossing, or absent."""
        return self.third == np.pi / 4


PLAIN = "mzi"

CELLS = {
    PLAIN: Cell(None, (1, 1), ("cross", "bar")),
    "3mzi": Cell(np.pi / 4, (1j, -1j), ("even", "even")),
    "mzi+x": Cell(np.pi / 2, (-1, 1), ("bar", "cross")),
}


def cell_named(name: str) -> Cell:
    checks.one_of("cell", name, tuple(CELLS))
    return CELLS[name]
