"""The ways to make a mesh."""

import collections
import itertools
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from .._support import checks
from .._support.public import public
from .cells import PLAIN
from .mesh import Mesh, changed, check_count, unusual_fields, wiring
from .wiring import MAX_CELLS, Plan, packed, unpacked


@public("jaxmesh")
def clements(
    n: int,
    *,
    depth: int | None = None,
    screen: str | None = None,
    cell: str = PLAIN,
    theta_on: str = "upper",
    phi_on: str | None = None,
) -> Mesh:
    """The rectangular mesh: column `c` couples `(m, m + 1)` for each `m` of the parity of `c`.

    >>> mesh = jm.clements(4)
    >>> mesh.columns.tolist(), mesh.modes.tolist()
    ([0, 0, 1, 2, 2, 3], [0, 2, 1, 0, 2, 1])

    Args:
        n: The number of modes, from 1 to 4096.
        depth: The number of columns. The default is `n`, or `2n` for `cell="splitter"`.
        screen: `"output"`, `"input"` or `"diagonal"`. Cells before the screen have `phi` on their
            input side, and the others on their output side. The default is `"output"`. For `n`
            columns of `"3mzi"` or `"mzi+x"` it is `"diagonal"`, where alone they self-configure.
        cell: `"mzi"`, or one of these. `"3mzi"` adds a third splitter and `"mzi+x"` a crossing,
            to tolerate splitter errors. `"symmetric"` has `theta` and `phi` on its two arms, and
            lone shifters on the inputs, on the outputs and beside the inner columns. `"splitter"`
            is `phi` and one splitter, with no `theta`.
        theta_on: The arm that has `theta`: `"upper"` or `"lower"`.
        phi_on: The same for `phi`. The default is the upper waveguide on the input side, and the
            lower one on the output side.
    """
    return Mesh("clements", n, screen, cell, theta_on=theta_on, phi_on=phi_on, _plan=Plan(depth))


@public("jaxmesh")
def reck(
    n: int,
    *,
    screen: str = "output",
    cell: str = PLAIN,
    theta_on: str = "upper",
    phi_on: str | None = None,
) -> Mesh:
    """The triangular mesh: `2n - 3` columns, with its long side along mode 0.

    >>> mesh = jm.reck(4)
    >>> mesh.columns.tolist(), mesh.modes.tolist()
    ([0, 1, 2, 2, 3, 4], [0, 1, 0, 2, 1, 0])

    The arguments are those of `clements`, and `screen` is `"output"` or `"input"`.
    """
    return Mesh("reck", n, screen, cell, theta_on=theta_on, phi_on=phi_on)


@public("jaxmesh")
def butterfly(
    n: int,
    *,
    screen: str = "output",
    cell: str = PLAIN,
    theta_on: str = "upper",
    phi_on: str | None = None,
) -> Mesh:
    """The mesh of a fast Fourier transform: column `c` couples `m` with `m + 2^c`.

    >>> jm.butterfly(4).pairs.tolist()
    [[0, 1], [2, 3], [0, 2], [1, 3]]

    `n` must be a power of two. The other arguments are those of `reck`.
    """
    return Mesh("butterfly", n, screen, cell, theta_on=theta_on, phi_on=phi_on)


@public("jaxmesh")
def layout(
    n: int,
    pairs: Iterable[Any],
    *,
    screen: str = "output",
    cell: str = PLAIN,
    theta_on: str = "upper",
    phi_on: str | None = None,
) -> Mesh:
    """Any feed-forward mesh. Cell `k` is your `k`-th pair, in the first column that it can be.

    >>> mesh = jm.layout(4, [1, 0, 2, (0, 3)])
    >>> mesh.pairs.tolist(), mesh.columns.tolist()
    ([[1, 2], [0, 1], [2, 3], [0, 3]], [0, 1, 1, 2])

    The pairs of `clements`, `reck` or `butterfly` give that very mesh.

    Args:
        n: The number of modes, from 1 to 4096.
        pairs: At most `2**24` cells, in an order that light could meet them. Each is `(a, b)`, or
            `m` for `(m, m + 1)`. `a` is the cell's upper port, so `(1, 0)` is upside down. The
            other arguments are those of `reck`.
    """
    n = checks.mode_count(n)
    table = _table(n, pairs)
    for kind, plan in _named_like(n, table):
        if np.array_equal(Mesh(kind, n, _plan=plan).pairs, table):
            return Mesh(kind, n, screen, cell, theta_on=theta_on, phi_on=phi_on, _plan=plan)
    return Mesh(
        "layout", n, screen, cell, theta_on=theta_on, phi_on=phi_on, _plan=Plan(pairs=packed(table))
    )


def _named_like(n: int, table: np.ndarray) -> Iterable[tuple[str, Plan]]:
    """The named meshes that have about this many cells."""
    size = len(table)
    if size == n * (n - 1) // 2:
        yield from (("clements", Plan(n)), ("reck", Plan()))
    if n > 2 and size:
        yield "clements", Plan(max(1, 2 * size // (n - 1)))
    if not n & (n - 1) and size == n // 2 * (n.bit_length() - 1):
        yield "butterfly", Plan()


def _table(n: int, pairs: Any) -> np.ndarray:
    if isinstance(pairs, str | bytes | set | frozenset | Mapping) or not np.iterable(pairs):
        raise TypeError(f"pairs must be a list of cells, in order, got {checks.brief(pairs)}")
    if not isinstance(pairs, Sized):
        pairs = list(itertools.islice(pairs, MAX_CELLS + 1))
    check_count(len(pairs))
    try:
        table = np.asarray(pairs)
    except ValueError:  # it has both forms
        table = np.zeros(0)
    if (
        table.dtype.kind == "f"
        and table.size
        and (abs(table) < 2**31).all()
        and not (table % 1).any()
    ):
        table = table.astype(int)  # as from a text file
    if table.dtype.kind not in "iu" or table.shape[1:] not in ((), (2,)):
        given = table.tolist() if hasattr(pairs, "shape") else pairs
        table = np.array([_pair(k, pair) for k, pair in enumerate(given)], int).reshape(-1, 2)
    table = table.astype(int)
    table = table if table.ndim == 2 else table[:, None] + np.arange(2)
    faults = {
        f"has a mode outside 0 to {n - 1}": (table < 0) | (table >= n),
        "uses one mode twice": table[:, 0] == table[:, 1],
    }
    for fault, wrong in faults.items():
        if wrong.any():
            k = np.argwhere(wrong)[0, 0]
            raise ValueError(f"pairs[{k}], which is {tuple(table[k].tolist())}, {fault}")
    return table


def _pair(k: int, pair: Any) -> list[int]:
    ordered = np.iterable(pair) and not isinstance(pair, set | frozenset)
    modes = list(pair) if ordered else [pair]
    try:
        if len(modes) == 1 + ordered:
            whole = [checks.integer("a mode", mode, -(2**31), 2**31) for mode in modes]
            return whole if ordered else [whole[0], whole[0] + 1]
    except ValueError:
        pass
    raise ValueError(f"pairs[{k}] must be an integer m or two, (a, b), got {checks.brief(pair)}")


def customised(mesh: Mesh, lone: Any = None, names: Any = None, exits: Any = None) -> Mesh:
    """`mesh` with its own lone shifters, names or exits. One that is the usual one is dropped."""

    def but(**changes: Any) -> Mesh:
        return changed(mesh, _plan=mesh._plan._replace(**changes))

    if exits is not None and list(exits) != list(range(mesh.n)):
        if sorted(exits) != list(range(mesh.n)):
            raise ValueError(f"the outputs must list each mode once, got {checks.brief(exits)}")
        mesh = but(exits=tuple(map(int, exits)))
    lone = wiring(mesh).lone if lone is None else np.array(lone, int).reshape(-1, 2)
    if not np.array_equal(lone, wiring(mesh).lone):
        cells = (2 * mesh.columns[:, None] + 1) * mesh.n + mesh.pairs
        outside = ((lone < 0) | (lone > [2 * mesh.depth + 2, mesh.n - 1])).any(axis=1)
        if (wrong := outside | np.isin(lone @ [mesh.n, 1], cells)).any():
            raise ValueError(f"lone shifter {wrong.argmax()} lies outside the mesh, or in a cell")
        mesh = but(lone=packed(lone))
    if names is not None and (names := tuple(names)) != mesh.names:
        given = [name for name in names if name is not None]
        if len(names) != len(mesh.names) or not all(isinstance(x, str) for x in given):
            raise ValueError(f"there must be a name for each of {len(mesh.names)} shifters")
        if twice := [name for name, count in collections.Counter(given).items() if count > 1]:
            raise ValueError(f"two shifters have the name {twice[0]!r}")
        if any(old is None and new is not None for old, new in zip(mesh.names, names, strict=True)):
            raise ValueError(f"a {mesh.cell} cell has no theta, and one has a name")
        mesh = but(names=names)
    return mesh


def record_of(mesh: Mesh) -> dict[str, Any]:
    """What a file says of a mesh, as JSON. A field that has its default is left out."""
    record: dict[str, Any] = {"kind": mesh.kind, "n": mesh.n, "screen": mesh.screen}
    record |= unusual_fields(mesh)
    for name, value in mesh._plan._asdict().items():
        if value is not None:
            record[name] = unpacked(value).tolist() if isinstance(value, bytes) else value
    return record


def from_record(record: Mapping[str, Any]) -> Mesh:
    """The inverse of `record_of`, with every table checked."""
    fields = dict(record)
    own = {name: fields.pop(name, None) for name in ("lone", "names", "exits")}
    if fields["kind"] == "layout":
        del fields["kind"]
        return customised(layout(**fields), **own)
    plan = Plan(fields.pop("depth", None))
    return customised(Mesh(**fields, _plan=plan), **own)


def mesh_from(given: Any, n: Any, screen: str | None, cell: str) -> Mesh:
    """What an argument `mesh` stands for: a kind, a `Mesh`, or a function of `n` that makes one."""
    if not isinstance(given, Mesh) and not callable(given):
        return Mesh(given, n, screen, cell)
    mesh = given if isinstance(given, Mesh) else given(checks.mode_count(n))
    checks.instance("mesh(n)", mesh, Mesh)
    if screen not in (None, mesh.screen) or cell not in (PLAIN, mesh.cell):
        raise ValueError(f"{mesh} has its own screen and cell: leave those arguments out")
    if n is not None and checks.mode_count(n) != mesh.n:
        raise ValueError(f"n is {n}, and {mesh} has {mesh.n} modes: pass n={mesh.n}")
    return mesh
