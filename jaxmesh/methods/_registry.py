"""Methods by name, and which of them can serve a request.

The package's `__init__` fills the table. Nothing here imports a method, so a method is free to look
up another, as an optimiser does for its start.
"""

from typing import Any

from .._model.mesh import STANDARD, Mesh, has_third
from .._optics.disguise import disguise_of, why_not
from .._support import checks
from ._base import Method, Needs, serves_devices

BY_NAME: dict[str, type[Method]] = {}
_NO_DEVICE = "no method drives a Device with this mesh. On a Chip, use solve, lbfgs or sgd"


def register(*methods: type[Method]) -> None:
    """Messages list the methods in this order."""
    BY_NAME.update({method.name: method for method in methods})


def lookup(method: Any) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(
            f"method must be a name or an instance of methods.Method, got {checks.brief(method)}"
        )
    checks.one_of("method", method, tuple(BY_NAME))
    return BY_NAME[method]()


def able(mesh: Mesh, *, on_device: bool = False) -> list[str]:
    """The names of the methods that can configure this mesh."""
    return [
        name
        for name, method in BY_NAME.items()
        if allows(method.needs, mesh)
        and method()._suits(mesh)
        and layout_for(method(), mesh) == mesh
        and (serves_devices(method) or not on_device)
    ]


def allows(needs: Needs, mesh: Mesh) -> bool:
    return mesh.kind in needs.meshes or set(STANDARD) <= set(needs.meshes)


def layout_for(method: Method, mesh: Mesh) -> Mesh:
    """`mesh`, or if its cells keep the method from it, the nearest one that the method can set."""
    if not has_third(mesh) or not (seen := disguise_of(mesh)):
        return mesh
    return mesh if (layout := method._layout(seen.standard)) == seen.standard else layout


def resolve(method: Any, mesh: Mesh, *, on_device: bool = False) -> Method:
    """The method object, once it is known to serve this mesh and this kind of chip."""
    found = lookup(method)
    if not found._suits(mesh):
        raise ValueError(_unsuited(found, mesh, on_device))
    if not allows(found.needs, mesh):
        obstacle = f"cannot configure a {mesh.kind.title()} mesh"
    elif on_device and not serves_devices(type(found)):
        obstacle = "cannot drive a Device"
    elif (layout := layout_for(found, mesh)) != mesh:
        start = getattr(found, "_first", None)
        subject = f"init={start.name!r}" if start else f"method {found.name!r}"
        option = "cell" if layout.cell != mesh.cell else "screen"
        raise ValueError(
            f"{subject} cannot configure {mesh}: it would have to move phases through the cells, "
            f"and their third splitters prevent that. Use {'calibrate and then ' * on_device}"
            f"program, or one of {', '.join(able(mesh, on_device=on_device))}. For {subject} the "
            f"chip must be built with {option}={getattr(layout, option)!r}"
        )
    else:
        return found
    remedy = _NO_DEVICE
    if others := able(mesh, on_device=on_device):
        remedy = f"use one of {', '.join(others)}"
        remedy += ", or calibrate first" * (on_device and found.needs.known_errors)
    raise ValueError(f"method {found.name!r} {obstacle} (it needs {found.needs}): {remedy}")


def _unsuited(method: Method, mesh: Mesh, on_device: bool) -> str:
    subject, others = f"method {method.name!r}", able(mesh, on_device=on_device)
    remedy = f"Use one of {', '.join(others)}"
    if method.name in others and hasattr(method, "init"):
        subject, remedy = f"init={getattr(method.init, 'name', method.init)!r}", "Leave init out"
    elif not others:
        remedy = f"So {_NO_DEVICE}"
    if disguise_of(mesh):
        return f"{subject} knows only the usual drawing of a mesh, got {mesh}. {remedy}"
    return f"{subject} needs a whole Clements or Reck mesh, and {mesh} {why_not(mesh)}. {remedy}"
