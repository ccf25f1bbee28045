"""A mesh: the few fields from which `wiring` fills in its tables."""

import copy
import dataclasses
import functools
import hashlib
import inspect
from typing import Any

import jax
import numpy as np

from .._support import checks
from .._support.public import public_class
from .cells import CELLS, PLAIN, cell_named
from .wiring import KINDS, MAX_CELLS, Plan, Wiring, usual_depth

STANDARD = ("clements", "reck")
ARMS = ("upper", "lower")
_NO_PLAN = Plan()


@public_class
@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Mesh:
    """A static, hashable table of cells. Make one with `clements`, `reck`, `butterfly` or `layout`.

    Attributes:
        kind: The name of one of those four.
        n: The number of modes.
        screen: Where the `n` lone phase shifters sit: `"output"`, `"input"` or `"diagonal"`.
        cell: What each cell is: `"mzi"`, `"3mzi"`, `"mzi+x"`, `"symmetric"` or `"splitter"`.
        theta_on: The arm that has `theta`: `"upper"` or `"lower"`.
        phi_on: The waveguide that has `phi`, or `None` where that is the usual one.
    """

    kind: str
    n: int
    screen: str = "output"
    cell: str = PLAIN
    _: dataclasses.KW_ONLY
    theta_on: str = "upper"
    phi_on: str | None = None
    _plan: Plan = _NO_PLAN

    def __init__(
        self,
        kind: str,
        n: int,
        screen: str | None = None,
        cell: str = PLAIN,
        *,
        theta_on: str = "upper",
        phi_on: str | None = None,
        _plan: Plan = _NO_PLAN,
    ) -> None:
        checks.one_of("the kind of mesh", kind, KINDS)
        n, design = checks.mode_count(n), cell_named(cell)
        plan = _checked(kind, n, cell, Plan(*_plan))
        square = kind == "clements" and plan.depth is None and design.is_standard
        if screen is None:
            screen = "diagonal" if square and design.third is not None else "output"
        if design.symmetric:
            checks.one_of("screen of symmetric cells, which have both ends,", screen, ("output",))
        subject = "this mesh" if kind == "clements" and not square else f"a {kind.title()} mesh"
        checks.one_of(f"screen of {subject}", screen, ("output", "input", *["diagonal"] * square))

        checks.one_of("theta_on", theta_on, ARMS)
        if phi_on is not None:
            checks.one_of("phi_on", phi_on, ARMS)
        if design.symmetric and phi_on == theta_on:
            raise ValueError(f"a symmetric cell has one shifter on each arm, got both {phi_on!r}")
        if design.symmetric or (screen, phi_on) in (("output", "upper"), ("input", "lower")):
            phi_on = None
        vars(self).update(kind=kind, n=n, screen=screen, cell=cell, phi_on=phi_on, _plan=plan)
        vars(self).update(theta_on=theta_on if design.second else "upper")

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in ("size", "depth", "columns", "modes"):
            overridden = getattr(cls, name) is not getattr(Mesh, name)
            if overridden or name in inspect.get_annotations(cls):
                raise TypeError(
                    f"{cls.__name__} gives a Mesh its own {name}, which would be ignored: for "
                    "your own wiring use jaxmesh.layout"
                )

    @property
    def size(self) -> int:
        """The number of cells, `K`."""
        return wiring(self).size

    @property
    def depth(self) -> int:
        """The number of columns."""
        return wiring(self).depth

    @property
    def columns(self) -> np.ndarray:
        """The column of each cell, shape `(K,)`."""
        return wiring(self).columns

    @property
    def pairs(self) -> np.ndarray:
        """The upper and the lower mode of each cell, shape `(K, 2)`."""
        return wiring(self).pairs

    @property
    def modes(self) -> np.ndarray:
        """The upper mode of each cell, shape `(K,)`."""
        return wiring(self).pairs[:, 0]

    @property
    def names(self) -> tuple[str | None, ...]:
        """A name for each entry of `np.concatenate(phases)`.

        It is `None` where the hardware has no such shifter. That entry then does nothing.
        """
        return wiring(self).names

    def __repr__(self) -> str:
        depth, *tables = self._plan
        words = [str(self.n), *[f"<{self.size} pairs>"] * (self.kind == "layout")]
        words += [f"depth={depth}"] * (depth is not None) + [f"screen={self.screen!r}"]
        words += [f"{name}={value!r}" for name, value in unusual_fields(self).items()]
        if any(table is not None for table in tables):  # files tell meshes apart by this text
            digest = hashlib.sha256(self._plan.pairs or b"")
            digest.update(repr(tables[1:]).encode())
            words.append(f"<table {digest.hexdigest()[:8]}>")
        return f"{self.kind}({', '.join(words)})"


def _checked(kind: str, n: int, cell: str, plan: Plan) -> Plan:
    if (kind == "layout") != (plan.pairs is not None):
        raise ValueError("a layout needs its pairs: make one with jaxmesh.layout(n, pairs)")
    if kind == "butterfly" and n & (n - 1):
        raise ValueError(f"n must be a power of two for a butterfly, got {n}")
    beyond = plan.pairs and np.frombuffer(plan.pairs, "<i4").max() >= n
    if beyond or len(plan.exits or range(n)) != n:
        raise ValueError(f"this mesh's tables do not fit n = {n}: make a new one with layout")
    if plan.depth is None:
        return plan
    if kind != "clements":
        raise ValueError(f"depth is for a Clements mesh, got a {kind.title()} mesh")
    depth = checks.integer("depth", plan.depth)
    check_count((depth * (n - 1) + 1 - n % 2) // 2)
    usual = usual_depth(n, cell)
    if n == 2:  # no cell fits the odd columns
        depth, usual = (depth - 1) | 1, usual - 1
    return plan._replace(depth=None if n == 1 or depth == usual else depth)


def check_count(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"a mesh may have at most {MAX_CELLS:,} cells, got {cells:,}")


def wiring(mesh: Mesh) -> Wiring:
    return _wiring(mesh.kind, mesh.n, mesh.screen, mesh.cell, *_beyond_name(mesh))


@functools.lru_cache(maxsize=32)
def _wiring(kind: str, *fields: Any) -> Wiring:
    checks.one_of("the kind of mesh", kind, KINDS)  # a subclass may have set another
    return Wiring(kind, *fields)


def _beyond_name(mesh: Mesh) -> tuple[str, str | None, Plan]:
    return mesh.theta_on, mesh.phi_on, mesh._plan


def heater_count(mesh: Mesh) -> int:
    """The length of `np.concatenate(phases)`."""
    return 2 * mesh.size + len(wiring(mesh).lone)


def is_standard(mesh: Mesh) -> bool:
    """Whether it is a whole Clements or Reck mesh, drawn as the closed forms have it."""
    usual = _beyond_name(mesh) == ("upper", None, _NO_PLAN)
    return usual and mesh.kind in STANDARD and CELLS[mesh.cell].is_standard


def has_third(mesh: Mesh) -> bool:
    """Whether each cell has a third splitter. A phase difference on a cell's inputs is then no
    change of its `phi`, so phases cannot be moved through the mesh unless its errors are known."""
    return CELLS[mesh.cell].third is not None


def changed(mesh: Mesh, **changes: Any) -> Mesh:
    """As `dataclasses.replace`, but it keeps a subclass whatever its own `__init__` takes."""
    fields = {field.name: getattr(mesh, field.name) for field in dataclasses.fields(Mesh)}
    vars(result := copy.copy(mesh)).update(vars(Mesh(**fields | changes)))
    return result


def with_screen(mesh: Mesh, screen: str) -> Mesh:
    return changed(mesh, screen=screen)


def screen_for(kind: str, mesh: Mesh) -> str:
    """The screen of `mesh`, if a standard mesh of this kind can have it."""
    return "output" if (kind, mesh.screen) == ("reck", "diagonal") else mesh.screen


def unusual_fields(mesh: Mesh) -> dict[str, str]:
    """Of the cell and its arms, those that are not the default."""
    fields = {name: getattr(mesh, name) for name in ("cell", "theta_on", "phi_on")}
    return {name: value for name, value in fields.items() if value != getattr(Mesh, name)}


def with_every_shifter(mesh: Mesh) -> Mesh:
    """With the usual names, so that no shifter is absent that its cells can have."""
    if mesh._plan.names is None:
        return mesh
    return changed(mesh, _plan=mesh._plan._replace(names=None))


def plain_mesh(mesh: Mesh) -> Mesh:
    """The same pairs as plain MZIs, with the usual shifters and the screen at the output."""
    depth = mesh._plan.depth or usual_depth(mesh.n, mesh.cell)
    plan = Plan(depth if mesh.kind == "clements" else None, mesh._plan.pairs)
    return Mesh(mesh.kind, mesh.n, _plan=plan._replace(exits=mesh._plan.exits))


def before_screen(mesh: Mesh) -> np.ndarray:
    """Which cells have `phi` on their input side. The others have it on their output side."""
    return wiring(mesh).early


@functools.lru_cache(maxsize=8)
def grid(mesh: Mesh) -> np.ndarray:
    """The cell in each column that each mode is the first of, or `mesh.size`: `(depth, n)`."""
    cells = np.full((mesh.depth, mesh.n), mesh.size, np.int32)
    cells[mesh.columns, np.minimum(*wiring(mesh).pairs.T)] = np.arange(mesh.size)
    return cells


def index_at(mesh: Mesh, column: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """`grid(mesh)[column, mode]`, which is `mesh.size` outside the mesh too."""
    inside = (column >= 0) & (column < mesh.depth) & (mode >= 0) & (mode < mesh.n)
    found = np.full(np.shape(inside), mesh.size)
    found[inside] = grid(mesh).ravel()[np.asarray(column * mesh.n + mode)[inside]]
    return found


def describe_mzi(mesh: Mesh, k: int) -> str:
    upper, lower = wiring(mesh).pairs[k]
    return f"MZI {k} (column {mesh.columns[k]}, modes {upper} and {lower})"
