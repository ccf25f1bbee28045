"""Other libraries' conventions, and the other screen positions.

Strawberry Fields' `MZgate` and Perceval's "mzi phase first" are this library's MZI. The cell of the
Clements paper, which `Cells` holds and the `interferometer` package uses, is

    [[e^{ip} cos t, -sin t], [e^{ip} sin t, cos t]] = e^{it} T(pi - 2t, p + pi)
"""

from ._cells import Cells, from_cells, move_screen, to_cells
from ._packages import from_interferometer, to_interferometer
from ._perceval.reading import from_perceval
from ._perceval.writing import to_perceval
from ._strawberryfields import from_strawberryfields

__all__ = [
    "Cells",
    "from_cells",
    "from_interferometer",
    "from_perceval",
    "from_strawberryfields",
    "move_screen",
    "to_cells",
    "to_interferometer",
    "to_perceval",
]
