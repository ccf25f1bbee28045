"""The meshes of a sweep: names, meshes and functions of `n`, alone or as a dimension."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._model.cells import CELLS, PLAIN
from .._model.layouts import mesh_from
from .._model.mesh import STANDARD, Mesh, is_standard
from .._optics.disguise import disguise_of


class Own(NamedTuple):
    """The user's own mesh at each size. A study's file records the first two fields.

    Attributes:
        description: A text that differs whenever the meshes do.
        laws: For standard meshes in disguise the cell whose laws hold, and otherwise empty.
    """

    description: str
    laws: str
    meshes: tuple[Mesh, ...]


def size_of(meshes: Mapping[Any, Any]) -> int | None:
    sizes = sorted({mesh.n for mesh in meshes.values() if isinstance(mesh, Mesh)})
    if len(sizes) > 1:
        raise ValueError(
            f"the meshes must have one size, got {sizes}: for several, list them in n, and give "
            "each mesh as a function of n"
        )
    return sizes[0] if sizes else None


def resolved(given: Any, sizes: list[int], screen: str | None, cells: list[str]) -> str | Own:
    """A name as it is, and anything else as its meshes. Either is checked at every size."""
    meshes = tuple(mesh_from(given, n, screen, cell) for n in sizes for cell in cells)
    if isinstance(given, str):
        return given
    laws = set(map(_laws, meshes))
    return Own("; ".join(map(repr, meshes)), laws.pop() if len(laws) == 1 else "", meshes)


def _laws(mesh: Mesh) -> str:
    """In disguise, plain MZIs have the laws of symmetric cells: all but the DAC's."""
    if not disguise_of(mesh):
        return ""
    return "symmetric" if mesh.cell == PLAIN and not is_standard(mesh) else mesh.cell


def mesh_at(given: str | Own, n: int, screen: str | None, cell: str) -> Mesh:
    if isinstance(given, str):
        return Mesh(given, n, screen, cell)
    return next(mesh for mesh in given.meshes if mesh.n == n)


def cell_of_laws(cell: str, name: Any = None, laws: Any = "", *_: Any) -> str | None:
    """The cell whose laws hold, from what a file records of a mesh: its name, or an `Own`."""
    if name and isinstance(name, str) and name not in STANDARD:
        cell = laws
    return cell if cell in CELLS and CELLS[cell].second else None
