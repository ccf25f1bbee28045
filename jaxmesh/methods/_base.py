"""What a method is, and what is done around every method on a simulated chip."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._bench.guard import Bench
from .._bench.simulated import SimulatedDevice
from .._model.chip import Chip
from .._model.dac import dac_of
from .._model.heaters import HEATERS
from .._model.merit import matrix_error
from .._model.mesh import STANDARD, Mesh, is_standard
from .._model.phases import Phases, cast, check_phases
from .._model.result import Result
from .._optics.disguise import disguise_of, freedom
from .._optics.propagate import transfer_matrix
from .._support import checks
from .._support.numerics import complex_dtype, norm, real_dtype, wrap
from .._support.progress import progress_bar
from .._support.public import public_class
from .._support.sharding import shardable


@public_class
@dataclasses.dataclass(frozen=True)
class Needs:
    """What a method asks for, beyond sources and coherent detectors outside the chip.

    Attributes:
        known_errors: It reads the chip's errors, as `calibrate` would give them.
        internal_detectors: It reads optical powers inside the mesh.
        meshes: The kinds of mesh that it can configure. With both, no kind is ruled out.
    """

    known_errors: bool = False
    internal_detectors: bool = False
    meshes: tuple[str, ...] = STANDARD

    def __str__(self) -> str:
        needs = ["known errors"] * self.known_errors + [
            "internal detectors"
        ] * self.internal_detectors
        if set(self.meshes) != set(STANDARD):
            needs.append(f"a {' or '.join(map(str.title, self.meshes))} mesh")
        return ", ".join(needs) or "nothing"


@public_class
class Method:
    """The base of every method. Subclass it, and define `simulate`, `run` or both.

    A subclass is a pytree. Its attributes that hold arrays are the leaves, and the others, which
    must be hashable, are static.

    Attributes:
        name: Its label in tables. The default is the name of the class, in lower case.
        needs: What it asks for.
    """

    name: ClassVar[str]
    needs: ClassVar[Needs] = Needs()
    # The only layout on which the method can model a DAC, if there is such a limit.
    _dac_screen: ClassVar[str | None] = None
    _needs_ideal_heaters: ClassVar[bool] = False
    # Whether `simulate` itself applies the DAC, and finds the error that counts.
    _finishes: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()
        jax.tree_util.register_pytree_node(cls, _flatten, cls._unflatten)

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result | Phases:
        """Configure a `Chip`, as a pure JAX function. `configure` applies the DAC afterwards.

        A method that has only `run` gets a `SimulatedDevice`, and then cannot be compiled.
        """
        if not serves_devices(type(self)):
            raise ValueError(f"method {self.name!r} must define simulate or run, and has neither")
        if checks.is_traced((target, chip, key)):
            raise ValueError(
                f"method {self.name!r} only drives a Device, which cannot be done under jit, vmap "
                "or grad: define simulate too"
            )
        bench = Bench(mesh, SimulatedDevice(mesh, chip, key=key), None, 1, progress_bar(False))
        result = as_result(self, mesh, self.run(mesh, np.asarray(target), bench, key))
        return dataclasses.replace(result, measurements=bench.count, error=None)

    def run(
        self, mesh: Mesh, target: np.ndarray, device: Any, key: Array | None
    ) -> Result | Phases:
        """Configure a `Device`. `configure` counts the measurements, and writes the result."""
        raise NotImplementedError

    def _suits(self, mesh: Mesh) -> bool:
        """Whether it knows this drawing, where its `needs` allow the kind."""
        return True

    def _layout(self, mesh: Mesh) -> Mesh:
        """The mesh that it works in. From there its phases are moved, if the cells allow that."""
        return mesh

    @classmethod
    def _unflatten(cls, static: Any, children: Any) -> Self:
        self = object.__new__(cls)
        vars(self).update(static[1], **dict(zip(static[0], children, strict=True)))
        return self


def _flatten(method: Method) -> tuple[list[Any], Any]:
    options = dict(sorted(vars(method).items()))
    nested = Array | np.ndarray | Phases | Result | Method | jax.core.Tracer
    dynamic = tuple(name for name, value in options.items() if isinstance(value, nested))
    children = [options.pop(name) for name in dynamic]
    return children, (dynamic, tuple(options.items()))


class AnyDrawing(Method):
    """A method for a Clements or Reck mesh, which may be in disguise."""

    def _suits(self, mesh: Mesh) -> bool:
        return disguise_of(mesh) is not None


class UsualDrawing(Method):
    """A method that follows the light along the very waveguides of the standard drawing."""

    def _suits(self, mesh: Mesh) -> bool:
        return is_standard(mesh)


def serves_devices(method: type[Method]) -> bool:
    return method.run is not Method.run


def only_drives(value: Any) -> bool:
    """Whether a value is a method with no `simulate`, or one that holds such a method."""
    if not isinstance(value, Method):
        return False
    return type(value).simulate is Method.simulate or any(map(only_drives, vars(value).values()))


def as_result(method: Method, mesh: Mesh, outcome: Result | Phases) -> Result:
    result = outcome if isinstance(outcome, Result) else Result(outcome)
    phases = check_phases(mesh, result.phases, f"the phases from method {method.name!r}")
    return dataclasses.replace(result, phases=phases)


@shardable
def simulate(method: Method, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
    """Run a method on a chip, pass its phases through the DAC, and find their error."""
    if chip.has("dac_bits", "dac_noise") and method._dac_screen not in (None, mesh.screen):
        raise ValueError(
            f"method {method.name!r} models DAC errors only with screen={method._dac_screen!r}, "
            f"got {mesh}: there each step would rewrite phases that are already set"
        )
    check_heaters(type(method), chip)
    target = jnp.asarray(target, complex_dtype(target, chip))
    result = as_result(method, mesh, method.simulate(mesh, target, chip, key))
    return result if method._finishes else finish(mesh, target, chip, key, result)


@jax.jit
def finish(mesh: Mesh, target: Array, chip: Chip, key: Array | None, result: Result) -> Result:
    """A result with its phases where the DAC leaves them, and with their error."""
    real = real_dtype(target.dtype)
    dac = dac_of(chip, key, real)
    phases = dac.write(Phases(*map(wrap, cast(result.phases, real))))
    error = result.error
    if error is None or not dac.exact or freedom(mesh, Chip()):
        error = matrix_error(transfer_matrix(mesh, phases, chip), target, up_to=freedom(mesh, chip))
    return dataclasses.replace(result, phases=phases, error=error)


def with_residual(result: Result, chip: Chip) -> Result:
    """The error on the real chip, of which `chip` is a model."""
    if not chip.has("residual") or result.error is None:
        return result
    residual = jnp.asarray(chip.residual, result.error.dtype)
    return dataclasses.replace(result, error=norm(result.error**2 + residual**2))


def check_heaters(method: type[Method], chip: Chip) -> None:
    if method._needs_ideal_heaters and (given := [name for name in HEATERS if chip.has(name)]):
        slowly = ", or run it on SimulatedDevice(mesh, chip)" * serves_devices(method)
        raise ValueError(
            f"method {method.name!r} cannot model a chip's {given[0]}: its simulation takes each "
            "shifter to give the phase that it is set to, whatever the others do. Use nulling, "
            f"tracked, local, solve or lbfgs{slowly}"
        )


def rotation_flops(mesh: Mesh) -> float:
    """The unit of cost: every MZI applied once to `n` fields, at 4 complex multiply-adds each."""
    return 4.0 * mesh.n * mesh.size


def solver_flops(mesh: Mesh) -> float:
    """An allowance for one closed-form solution per MZI, where nothing larger hides it."""
    return 50.0 * mesh.size
