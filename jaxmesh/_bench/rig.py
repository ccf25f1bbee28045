"""What a drive is: a value for every `theta`, every `phi`, and each lone shifter inside the mesh.

A shifter on a port changes no power, so it has no place in a drive.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from .._model.heaters import describe_heater, first_few
from .._model.mesh import Mesh, wiring
from .._support import checks


def places(mesh: Mesh) -> np.ndarray:
    """For each entry of a drive, its shifter's index in `mesh.names`."""
    x = wiring(mesh).lone[:, 0]
    return np.flatnonzero(np.append(np.ones(2 * mesh.size, bool), (x > 0) & (x < 2 * mesh.depth)))


def order_of(mesh: Mesh) -> str:
    if lone := len(places(mesh)) - 2 * mesh.size:
        return f"every theta heater, every phi heater, and then the {lone} lone ones inside it"
    return "every theta heater and then every phi heater"


def describe(mesh: Mesh, heater: int) -> str:
    return describe_heater(mesh, int(places(mesh)[heater]), heater)


def describe_all(mesh: Mesh, heaters: Any) -> str:
    return first_few(heaters, lambda heater: describe(mesh, heater))


def for_each_heater(mesh: Mesh, name: str, value: Any) -> np.ndarray:
    """From one finite number, or from one for each entry of a drive."""
    array, count = np.asarray(checks.numeric(name, value, real=True), float), len(places(mesh))
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be a number or have shape ({count},) for {mesh}: {order_of(mesh)}, the "
            f"absent ones too, got {array.shape}"
        )
    checks.finite(name, array)
    return np.array(np.broadcast_to(array, count))


class Rig(NamedTuple):
    """The heaters of one chip. A drive beyond the limit would burn one, so none passes.

    Attributes:
        limit: One number, or one for each heater.
        absent: The heaters that the chip lacks. Their waveguides still have a phase.
    """

    mesh: Mesh
    limit: Any
    absent: tuple[int, ...]

    @classmethod
    def of(cls, mesh: Mesh, limit: Any, absent: Any = ()) -> Self:
        """A heater is absent too if its limit is 0, or if the mesh has no name for it."""
        checks.instance("mesh", mesh, Mesh)
        limits = for_each_heater(mesh, "limit", limit)
        if np.ndim(limit) == 0:
            checks.positive("limit", limit)
        elif (limits < 0).any() or not limits.any():
            worst = int(limits.argmin())
            raise ValueError(
                f"limit must be positive, got {limits[worst]:g} for {describe(mesh, worst)}"
            )
        lacking = _marked(absent, len(limits)) | (limits == 0) | ~wiring(mesh).present[places(mesh)]
        return cls(
            mesh,
            limits if np.ndim(limit) else float(limit),
            tuple(np.flatnonzero(lacking).tolist()),
        )

    @property
    def present(self) -> np.ndarray:
        return ~np.isin(np.arange(len(places(self.mesh))), self.absent)

    @property
    def limits(self) -> np.ndarray:
        return np.broadcast_to(self.limit, len(places(self.mesh)))

    def heat(self, drive: Any) -> Any:
        """`(drive / limit)^2`, at the precision of `drive`, and 0 for an absent heater."""
        real = np.float32 if drive.dtype == np.float32 else float
        return (drive / np.where(self.present, self.limit, np.inf).astype(real)) ** 2

    def drive_for(self, heat: np.ndarray) -> np.ndarray:
        return self.present * self.limit * np.sqrt(heat.clip(0, 1))

    def check(self, drive: Any, *, batch: bool = False) -> Any:
        """`drive` as an array, once it is known to lie within `[0, limit]`."""
        array, limits = checks.numeric("drive", drive, real=True), self.limits
        if (array.shape[-1:] if batch else array.shape) != limits.shape:
            raise ValueError(
                f"drive must have shape ({'..., ' * batch}{len(limits)}{',' * (not batch)}) for "
                f"{self.mesh}: {order_of(self.mesh)}, got {array.shape}"
            )
        checks.finite("drive", array)
        if checks.is_traced(array):
            return array
        top = limits.astype(array.dtype) if array.dtype.kind == "f" else limits
        if (outside := (np.asarray(array) < 0) | (np.asarray(array) > top)).any():
            index = tuple(np.argwhere(outside)[0].tolist())
            raise ValueError(
                f"drive must lie from 0 to the limit of {limits[index[-1]]:g}, got "
                f"{array[index]:.9g} for {describe(self.mesh, index[-1])}"
            )
        return array


def _marked(absent: Any, count: int) -> np.ndarray:
    listed = sorted(absent) if isinstance(absent, set | frozenset) else absent
    array = np.asarray(checks.numeric("absent", listed, real=True))
    if array.dtype == bool and array.shape == (count,):
        return array
    if array.ndim != 1 or array.dtype == bool or not np.isin(array, np.arange(count)).all():
        raise ValueError(
            f"absent must list heaters by their numbers, from 0 to {count - 1}, or be {count} "
            f"booleans, got {checks.brief(array.tolist())}"
        )
    if len(array) == count and array.max(initial=0) <= 1 < count - 1:
        raise ValueError("absent has a 0 or a 1 for each heater: pass booleans, or their numbers")
    return np.isin(np.arange(count), array)
