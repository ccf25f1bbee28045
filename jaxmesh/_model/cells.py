"""The cells that a mesh can be made of. All that sets one apart is written here.

The plain cell is an MZI. It may gain a *third* splitter on the side that has `phi`, have `phi`
moved to its other arm, or lose `theta` and its second splitter:

    --\\     /--[phi]--\\     /--[theta]--\\    /--
       gamma           alpha             beta
    --/     \\---------/     \\-----------/    \\--

Splitter errors keep an MZI out of two small discs of splitting ratios: one of radius `alpha + beta`
around its cross state, and one of radius `alpha - beta` around its bar state. A large random target
wants almost every cell near cross, so the first disc sets the error. A third splitter moves both.

Reference: Hamerly, Bandyopadhyay and Englund, "Asymptotically fault-tolerant programmable
photonics" (2022).
"""

import math
from typing import NamedTuple


class Cell(NamedTuple):
    """One design of cell.

    Attributes:
        title: Its name in a figure.
        third: The angle of the third splitter, if there is one.
        cross: `e^{i theta}` and `e^{i phi}` in the cross state, with `phi` on the upper waveguide.
        discs: The states of the whole cell at which the two discs lie.
        symmetric: Whether `phi` is inside, on the arm that lacks `theta`.
        second: Whether it has `theta` and a second splitter.
    """

    title: str
    third: float | None
    cross: tuple[complex, complex]
    discs: tuple[str, ...]
    symmetric: bool = False
    second: bool = True

    @property
    def is_standard(self) -> bool:
        """Whether the closed forms know it."""
        return self.second and not self.symmetric

    @property
    def third_is_coupler(self) -> bool:
        """Whether it splits evenly, as the other two do."""
        return self.third == math.pi / 4

    @property
    def third_is_crossing(self) -> bool:
        return self.third == math.pi / 2


PLAIN = "mzi"

CELLS = {
    PLAIN: Cell("MZI", None, (1, 1), ("cross", "bar")),
    "3mzi": Cell("3-MZI", math.pi / 4, (1j, -1j), ("even", "even")),
    "mzi+x": Cell("MZI+X", math.pi / 2, (-1, 1), ("bar", "cross")),
    "symmetric": Cell("symmetric MZI", None, (1, 1), ("cross", "bar"), symmetric=True),
    "splitter": Cell("single splitter", None, (1, 1), (), second=False),
}


def cell_named(name: str) -> Cell:
    from .._support import checks  # it imports JAX, and `--help` lists the cells without that

    checks.one_of("cell", name, tuple(CELLS))
    return CELLS[name]
