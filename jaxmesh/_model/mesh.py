"""The topology of a mesh: where each MZI sits, and where the phase screen does."""

import dataclasses
import functools
import inspect
from typing import Any

import jax
import numpy as np

from .._support import checks
from .._support.public import public, public_class
from .cells import CELLS, PLAIN, cell_named

SCREENS = {"clements": ("output", "input", "diagonal"), "reck": ("output", "input")}


@public_class
@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Mesh:
    """A static, hashable layout of MZIs. Make one with `clements` or `reck`.

    MZIs are sorted by column and then by mode. MZI `k` couples `modes[k]` and `modes[k] + 1`.

    Attributes:
        kind: `"clements"` or `"reck"`.
        n: The number of modes.
        screen: Where the `n` lone phase shifters sit: `"output"`, `"input"` or `"diagonal"`.
        cell: What each MZI is: `"mzi"`, `"3mzi"` or `"mzi+x"`.
    """

    kind: str
    n: int
    screen: str = "output"
    cell: str = PLAIN

    def __init__(self, kind: str, n: int, screen: str | None = None, cell: str = PLAIN) -> None:
        checks.one_of("the kind of mesh", kind, tuple(SCREENS))
        plain = cell_named(cell).third is None
        if screen is None:
            screen = "output" if plain or "diagonal" not in SCREENS[kind] else "diagonal"
        checks.one_of(f"screen of a {kind.title()} mesh", screen, SCREENS[kind])
        vars(self).update(kind=kind, n=checks.mode_count(n), screen=screen, cell=cell)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in ("size", "depth", "columns", "modes"):
            overridden = getattr(cls, name) is not getattr(Mesh, name)
            if overridden or name in inspect.get_annotations(cls):
                raise TypeError(
                    f"{cls.__name__} gives a Mesh its own {name}, which would be ignored: the "
                    "wiring follows from kind and n alone, and is that of clements or reck"
                )

    @property
    def size(self) -> int:
        """The number of MZIs, `K = n (n - 1) / 2`."""
        return self.n * (self.n - 1) // 2

    @property
    def depth(self) -> int:
        """The number of columns."""
        if self.n <= 2:
            return self.n - 1
        return self.n if self.kind == "clements" else 2 * self.n - 3

    @property
    def columns(self) -> np.ndarray:
        """The column of each MZI, shape `(K,)`."""
        return _positions(self)[0]

    @property
    def modes(self) -> np.ndarray:
        """The upper mode of each MZI, shape `(K,)`."""
        return _positions(self)[1]

    def __repr__(self) -> str:
        cell = "" if self.cell == PLAIN else f", cell={self.cell!r}"
        return f"{self.kind}({self.n}, screen={self.screen!r}{cell})"


@public("jaxmesh")
def clements(n: int, *, screen: str | None = None, cell: str = PLAIN) -> Mesh:
    """The rectangular mesh: column `c` couples `(m, m + 1)` for each `m` of the parity of `c`.

    >>> mesh = jm.clements(4)
    >>> mesh.columns.tolist(), mesh.modes.tolist()
    ([0, 0, 1, 2, 2, 3], [0, 2, 1, 0, 2, 1])

    Args:
        n: The number of modes, from 1 to 4096.
        screen: `"output"`, `"input"` or `"diagonal"`. The default is `"output"` for plain MZIs.
            For the other cells it is `"diagonal"`, the only one on which they self-configure.
        cell: `"mzi"`, or an MZI with one more element that makes it tolerate splitter errors: a
            third splitter in `"3mzi"`, and a waveguide crossing in `"mzi+x"`.
    """
    return Mesh("clements", n, screen, cell)


@public("jaxmesh")
def reck(n: int, *, screen: str = "output", cell: str = PLAIN) -> Mesh:
    """The triangular mesh: `2n - 3` columns, with its long side along mode 0.

    >>> mesh = jm.reck(4)
    >>> mesh.columns.tolist(), mesh.modes.tolist()
    ([0, 1, 2, 2, 3, 4], [0, 1, 0, 2, 1, 0])

    Args:
        n: The number of modes, from 1 to 4096.
        screen: `"output"` or `"input"`.
        cell: As for `clements`.
    """
    return Mesh("reck", n, screen, cell)


def record_of(mesh: Mesh) -> dict[str, str | int]:
    """What a file or a report says of a mesh. One that names no cell has plain MZIs."""
    fields = dataclasses.asdict(mesh)
    return {name: value for name, value in fields.items() if (name, value) != ("cell", PLAIN)}


def has_third(mesh: Mesh) -> bool:
    """Whether each cell has a third splitter. A phase difference on a cell's inputs is then no
    change of its `phi`, so phases cannot be moved through the mesh unless its errors are known."""
    return CELLS[mesh.cell].third is not None


def check_movable(mesh: Mesh, action: str) -> None:
    if has_third(mesh):
        raise ValueError(
            f"{action} needs plain MZIs, got {mesh}, whose third splitters stop phases from moving "
            "along the mesh. For the same ideal matrix on any other mesh, use "
            "decompose(other, transfer_matrix(mesh, phases))"
        )


def with_screen(mesh: Mesh, screen: str) -> Mesh:
    return dataclasses.replace(mesh, screen=screen)


def before_screen(mesh: Mesh) -> np.ndarray:
    """Which MZIs light meets before the screen. These have `phi` on their upper input, and the
    others have it on their lower output."""
    if mesh.screen == "diagonal":
        return mesh.columns + mesh.modes <= mesh.n - 2
    return np.full(mesh.size, mesh.screen == "output")


def index_at(mesh: Mesh, column: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """The index of the MZI with this column and upper mode, or `mesh.size` where there is none."""
    counts, starts = np.append(_column_sizes(mesh), 0), column_starts(mesh)
    column = np.where((column >= 0) & (column < mesh.depth), column, mesh.depth)
    exists = (mode >= 0) & (mode // 2 < counts[column]) & ((column - mode) % 2 == 0)
    return np.where(exists, starts[column] + mode // 2, mesh.size)


def grid(mesh: Mesh) -> np.ndarray:
    """`index_at` for every column and mode, shape `(depth, n)`."""
    return index_at(mesh, np.arange(mesh.depth)[:, None], np.arange(mesh.n))


def column_starts(mesh: Mesh) -> np.ndarray:
    """The index of each column's first MZI, and then `mesh.size`."""
    return np.append(0, np.cumsum(_column_sizes(mesh))).astype(np.int32)


def describe_mzi(mesh: Mesh, k: int) -> str:
    return f"MZI {k} (column {mesh.columns[k]}, modes {mesh.modes[k]} and {mesh.modes[k] + 1})"


def _column_sizes(mesh: Mesh) -> np.ndarray:
    checks.one_of("the kind of mesh", mesh.kind, tuple(SCREENS))  # a subclass may have set another
    column = np.arange(mesh.depth)
    last = mesh.n - 2 if mesh.kind == "clements" else np.minimum(column, column[::-1])
    return (last - column % 2) // 2 + 1


@functools.lru_cache(maxsize=32)
def _positions(mesh: Mesh) -> np.ndarray:
    counts = _column_sizes(mesh)
    columns = np.repeat(np.arange(mesh.depth), counts)
    rank = np.arange(mesh.size) - (np.cumsum(counts) - counts)[columns]
    positions = np.stack([columns, 2 * rank + columns % 2])
    positions.flags.writeable = False
    return positions
