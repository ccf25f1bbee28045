"""The meshes of a sweep: names, meshes and functions of `n`, alone or as a dimension."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._model.cells import CELLS
from .._model.layouts import mesh_from
from .._model.mesh import STANDARD, Mesh
from .._optics.disguise import disguise_of
from .axes import as_list, is_list

_LAWS = ", under the laws of "


class Own(NamedTuple):
    """The user's own mesh at each size.

    A study's file records the description. It differs whenever the meshes do, and if they are
    standard ones in disguise, it ends with the cell whose laws hold.
    """

    description: str
    meshes: tuple[Mesh, ...]


def labelled_meshes(given: Any) -> dict[Any, Any]:
    """A mapping keeps its keys. In a list, a mesh is labelled by its text, if that is its own."""
    if isinstance(given, Mapping):
        return dict(zip(as_list("mesh", list(given)), given.values(), strict=True))
    listed = as_list("mesh", given)
    labels = [x if isinstance(x, str) else getattr(x, "__name__", None) or repr(x) for x in listed]
    if len(set(labels)) < len(labels) or any(" at 0x" in label for label in labels):
        raise ValueError("mesh needs a label for each function: give a dictionary from labels")
    return dict(zip(labels, listed, strict=True))


def are_several(given: Any) -> bool:
    return isinstance(given, Mapping) or is_list(given)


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
    lawful = all(disguise_of(mesh) and mesh.cell == meshes[0].cell for mesh in meshes)
    return Own("; ".join(map(repr, meshes)) + (_LAWS + meshes[0].cell) * lawful, meshes)


def mesh_at(given: str | Own, n: int, screen: str | None, cell: str) -> Mesh:
    if isinstance(given, str):
        return Mesh(given, n, screen, cell)
    return next(mesh for mesh in given.meshes if mesh.n == n)


def cell_of_laws(recorded: Any, cell: str) -> str | None:
    """From what a file records of one mesh, the cell whose laws hold for it, if any do."""
    if recorded and isinstance(recorded, str) and recorded not in STANDARD:
        cell = recorded.partition(_LAWS)[2]
    return cell if cell in CELLS and CELLS[cell].second else None
