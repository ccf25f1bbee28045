"""The two tables that a mesh comes down to: its cells, and the place of each shifter.

Cell `k` couples the modes `pairs[k]`, which are its *upper* and *lower* port. A place along the
chip is counted in half columns, so that column `c` lies at `x = 2c + 1`, and its inputs at `2c`:

    x = 0   1   2   3   4
       phi theta       screen       mode 0
               phi theta            mode 1

A *link* is a waveguide from one cell or port to the next. Links are numbered by where they start:
`port * K + k` leaves cell `k`, and `2K + m` leaves input `m`.

Each table is worked out when it is first asked for, so even the largest mesh costs nothing to make.
"""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .cells import CELLS

MAX_CELLS = 2**24
KINDS = ("clements", "reck", "butterfly", "layout")


class Plan(NamedTuple):
    """What a mesh has beyond its name. Tables are `packed`, which makes them hashable.

    Attributes:
        depth: The columns of a brick wall.
        pairs: The cells of a layout.
        lone: The `x` and the mode of each lone shifter.
        names: The name of each shifter, or `None` for one that is absent.
        exits: The mode that leads to each output, where waveguides cross behind the last cells.
    """

    depth: int | None = None
    pairs: bytes | None = None
    lone: bytes | None = None
    names: tuple[str | None, ...] | None = None
    exits: tuple[int, ...] | None = None


def packed(rows: Any) -> bytes:
    return np.asarray(rows, "<i4").tobytes()


def unpacked(table: bytes) -> np.ndarray:
    return np.frombuffer(table, "<i4").reshape(-1, 2).astype(int)


@dataclasses.dataclass(frozen=True, eq=False)
class Wiring:
    """The tables of a `Mesh` that has these fields."""

    kind: str
    n: int
    screen: str
    cell: str
    theta_on: str
    phi_on: str | None
    plan: Plan

    # The cells.

    @cached_property
    def size(self) -> int:
        if self.plan.pairs is not None:
            return len(self.plan.pairs) // 8
        return int(self.column_sizes.sum())

    @cached_property
    def depth(self) -> int:
        return int(np.flatnonzero(self.column_sizes).max(initial=-1)) + 1

    @cached_property
    def pairs(self) -> np.ndarray:
        """Shape `(K, 2)`. Light meets the cells on each mode in this order."""
        if self.plan.pairs is not None:
            return _fixed(unpacked(self.plan.pairs))
        pairs, sizes = np.empty((self.size, 2), int), self.column_sizes
        for column, own in enumerate(np.split(pairs, np.cumsum(sizes))[:-1]):
            rank = np.arange(len(own))
            if self.kind == "butterfly":
                upper, span = rank + (rank >> column << column), 1 << column
            else:
                upper, span = 2 * rank + column % 2, 1
            own[:, 0], own[:, 1] = upper, upper + span
        return _fixed(pairs)

    @cached_property
    def columns(self) -> np.ndarray:
        """In a layout, each cell is in the first column that its two modes allow."""
        if self.kind != "layout":
            return _fixed(np.repeat(np.arange(len(self.column_sizes)), self.column_sizes))
        free, columns = [0] * self.n, []
        for a, b in zip(*self.pairs.T.tolist(), strict=True):
            columns.append(column := max(free[a], free[b]))
            free[a] = free[b] = column + 1
        return _fixed(np.array(columns, int))

    @cached_property
    def column_sizes(self) -> np.ndarray:
        """The number of cells in each column. On two modes an empty one may come last."""
        n = self.n
        if self.kind == "layout":
            return np.bincount(self.columns)
        if self.kind == "butterfly":
            return np.full(n.bit_length() - 1, n // 2)
        if self.kind == "reck":
            column = np.arange(2 * n - 3)
            return (np.minimum(column, column[::-1]) - column % 2) // 2 + 1
        return (n - np.arange(self.plan.depth or usual_depth(n, self.cell)) % 2) // 2

    def motif(self, width: int) -> "Wiring | None":
        """A wall of an even `width`, such that column `c` here is the top of its column
        `c % width`. `None` if the mesh is not known to repeat."""
        if self.kind not in ("clements", "reck"):
            return None
        return dataclasses.replace(self, kind="clements", plan=Plan(width))

    @cached_property
    def exits(self) -> np.ndarray:
        return np.array(self.plan.exits or range(self.n))

    # The shifters.

    @cached_property
    def early(self) -> np.ndarray:
        """Which cells have `phi` on their input side. Light meets these before the screen."""
        if self.screen == "diagonal":
            return _fixed(self.columns + self.pairs[:, 0] <= self.n - 2)
        return _fixed(np.full(self.size, self.screen == "output"))

    @property
    def theta_port(self) -> int:
        return int(self.theta_on == "lower")

    @cached_property
    def phi_lower(self) -> np.ndarray:
        """Which cells have `phi` on their lower waveguide."""
        if CELLS[self.cell].symmetric:
            return np.full(self.size, self.theta_on == "upper")
        return ~self.early if self.phi_on is None else np.full(self.size, self.phi_on == "lower")

    @cached_property
    def lone(self) -> np.ndarray:
        """The `x` and the mode of each entry of `Phases.screen`, shape `(L, 2)`."""
        if self.plan.lone is not None:
            return unpacked(self.plan.lone)
        n, modes = self.n, np.arange(self.n)
        if not CELLS[self.cell].symmetric:
            gaps: dict[str, Any] = {"input": 0, "output": self.depth, "diagonal": n - n % 2 - modes}
            return np.stack(np.broadcast_arrays(2 * gaps[self.screen], modes), axis=1)
        if self.depth * n > 4 * MAX_CELLS:
            raise ValueError(
                f"{self.depth} columns of symmetric cells on {n} modes need too many lone shifters"
            )
        passing = np.ones((self.depth, n), bool)
        passing[self.columns[:, None], self.pairs] = False
        column, beside = np.nonzero(passing[1:-1])
        x = np.concatenate([0 * modes, 2 * column + 3, 0 * modes + 2 * self.depth])
        return np.stack([x, np.concatenate([modes, beside, modes])], axis=1)

    @cached_property
    def present(self) -> np.ndarray:
        """Of every `theta`, every `phi` and the lone shifters, those that the hardware has."""
        if self.plan.names is not None:
            return np.array([name is not None for name in self.plan.names], bool)
        present = np.ones(2 * self.size + len(self.lone), bool)
        present[: self.size] = CELLS[self.cell].second
        return present

    @cached_property
    def names(self) -> tuple[str | None, ...]:
        if self.plan.names is not None:
            return self.plan.names
        counts = {"theta": self.size, "phi": self.size, "screen": len(self.lone)}
        names = (f"{field}_{i}" for field, count in counts.items() for i in range(count))
        return tuple(x if has else None for x, has in zip(names, self.present, strict=True))

    @cached_property
    def positions(self) -> np.ndarray:
        """The `x` and the mode of each shifter, shape `(2, 2K + L)`."""
        middle, (upper, lower) = 2 * self.columns + 1, self.pairs.T
        side = 0 if CELLS[self.cell].symmetric else np.where(self.early, -1, 1)
        theta = middle, self.pairs[:, self.theta_port]
        phi = middle + side, np.where(self.phi_lower, lower, upper)
        return np.concatenate([theta, phi, self.lone.T], axis=1)

    # The links.

    @cached_property
    def feeds(self) -> np.ndarray:
        """The link that ends at each cell's input, `port * K + k`, and at each output, `2K + i`."""
        feeds = np.empty(2 * self.size + self.n, int)
        for links, ports, modes in self._gaps():
            feeds[ports] = links[modes]
        return feeds

    @cached_property
    def lone_links(self) -> np.ndarray:
        """The link that each lone shifter is on."""
        (x, modes), found = self.lone.T, np.empty(len(self.lone), int)
        each_gap = _grouped(np.clip((x + 1) // 2, 0, self.depth), self.depth + 1)
        for own, (links, _, _) in zip(each_gap, self._gaps(), strict=True):
            found[own] = links[modes[own]]
        return found

    def _gaps(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Before each column, and then before the outputs: the link on each mode, the ports that
        come next, and their modes. The first is one array, which is updated in place."""
        ends = 2 * self.size + np.arange(self.n)
        links = ends.copy()
        for cells in self.each_column():
            ports, modes = np.append(cells, cells + self.size), self.pairs.take(cells, 0).T.ravel()
            yield links, ports, modes
            links[modes] = ports
        yield links, ends, self.exits

    def each_column(self) -> list[np.ndarray]:
        """The cells of each column."""
        return _grouped(self.columns, self.depth)


def _grouped(labels: np.ndarray, count: int) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends)[:-1]


def usual_depth(n: int, cell: str) -> int:
    """The columns that give a brick wall as many shifters as a unitary has parameters."""
    return n if CELLS[cell].second else 2 * n


def _fixed(table: np.ndarray) -> np.ndarray:
    table.flags.writeable = False
    return table
