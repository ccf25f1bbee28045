"""Methods by name, and which of them can serve a request.

The package's `__init__` fills the table. Nothing here imports a method, so a method is free to look
up another, as an optimiser does for its start.
"""

from typing import Any

from .._model.mesh import Mesh, has_third
from .._support import checks
from ._base import Method, serves_devices

BY_NAME: dict[str, type[Method]] = {}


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
        if mesh.kind in method.needs.meshes
        and layout_for(method(), mesh) == mesh
        and (serves_devices(method) or not on_device)
    ]


def layout_for(method: Method, mesh: Mesh) -> Mesh:
    """`mesh`, or if its cells keep the method from it, the nearest one that the method can set."""
    return method._layout(mesh) if has_third(mesh) else mesh


def resolve(method: Any, mesh: Mesh, *, on_device: bool = False) -> Method:
    """The method object, once it is known to serve this mesh and this kind of chip."""
    found = lookup(method)
    if mesh.kind not in found.needs.meshes:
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
    remedy = ", or calibrate first" if on_device and found.needs.known_errors else ""
    raise ValueError(
        f"method {found.name!r} {obstacle} (it needs {found.needs}): use one of "
        f"{', '.join(able(mesh, on_device=on_device))}{remedy}"
    )
