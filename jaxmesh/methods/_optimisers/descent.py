"""What the optimisers share: where they start, which shifters they hold, and what they cost."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ..._model.chip import Chip
from ..._model.heaters import HEATERS, highest_setting
from ..._model.merit import best_phases
from ..._model.mesh import Mesh
from ..._model.phases import Phases, cast, check_phases, finite_phases, random_phases, shapes
from ..._model.result import History, Result
from ..._model.targets import haar_unitary
from ..._optics.decompose import ideal_phases
from ..._optics.disguise import disguise_of, freedom
from ..._optics.propagate import transfer_matrix
from ..._support import checks
from ..._support.forward_only import forward_only
from ..._support.numerics import abs2, norm, real_dtype, wrap
from .._base import Method, Needs, rotation_flops, simulate
from .._registry import BY_NAME, lookup, resolve

Start = str | Method | Phases | Result

_STARTS = ("uniform", "haar", "ideal")


@dataclasses.dataclass(frozen=True)
class _WithThoseOfInit:
    own: Needs

    def __get__(self, method: "Descent | None", kind: type) -> Needs:
        if method is None or (first := method._first) is None:
            return self.own
        return Needs(
            self.own.known_errors or first.needs.known_errors,
            self.own.internal_detectors or first.needs.internal_detectors,
            tuple(kind for kind in self.own.meshes if kind in first.needs.meshes),
        )


def with_those_of_init(own: Needs) -> Any:
    """The attribute `needs`: on the class these, and on an object also those of its start."""
    return _WithThoseOfInit(own)


@dataclasses.dataclass(frozen=True)
class Descent(Method):
    steps: int = 500
    init: Start = "local"
    _: dataclasses.KW_ONLY
    frozen: Phases | None = None

    needs = with_those_of_init(Needs(known_errors=True))

    def __post_init__(self) -> None:
        if self.steps is not type(self).steps:
            checks.integer("steps", self.steps)
        if self.frozen is not None:
            checks.instance("frozen", self.frozen, Phases)
        if isinstance(self.init, Phases | Result) or self.init is type(self).init:
            return
        if not isinstance(self.init, Method):
            checks.one_of("init", self.init, (*_STARTS, *BY_NAME))
        if (first := self._first) and first.needs.known_errors > type(self).needs.known_errors:
            raise ValueError(f"init={first.name!r} needs known errors, which {self.name} lacks")

    @property
    def _first(self) -> Method | None:
        """The method that makes the start, if one does."""
        named = isinstance(self.init, str) and self.init not in _STARTS
        return lookup(self.init) if named or isinstance(self.init, Method) else None

    @property
    def _dac_screen(self) -> str | None:  # type: ignore[override]
        return None if self._first is None else self._first._dac_screen

    def _suits(self, mesh: Mesh) -> bool:
        if self._starts_at_random(mesh) or isinstance(self.init, Phases | Result | None):
            return True
        return disguise_of(mesh) is not None if self._first is None else self._first._suits(mesh)

    def _starts_at_random(self, mesh: Mesh) -> bool:
        name = self.init if isinstance(self.init, str) else None
        return name == "uniform" or (name == Descent.init and disguise_of(mesh) is None)

    def _layout(self, mesh: Mesh) -> Mesh:
        return mesh if self._first is None else self._first._layout(mesh)

    def _descend(
        self,
        mesh: Mesh,
        target: Array,
        chip: Chip,
        key: Array | None,
        start: Array,
        unpack: Callable[[Array], Phases],
    ) -> tuple[Array, Array, Array]:
        """The last point, and the history of `error^2` and of the columns differentiated."""
        raise NotImplementedError

    def simulate(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        frozen = None if self.frozen is None else mask_of(mesh, self.frozen)
        return _refine(self, mesh, target, chip, key, self._start(mesh, target, chip, key), frozen)

    def _start(self, mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
        if isinstance(self.init, Phases | Result):
            given = self.init if isinstance(self.init, Result) else Result(self.init)
            return dataclasses.replace(given, phases=finite_phases(mesh, given.phases, "init"))
        if self._starts_at_random(mesh):
            key = jax.random.key(0) if key is None and self.init != "uniform" else key
            return Result(random_phases(self._stream(key), mesh, real_dtype(target.dtype)))
        if self._first is not None:
            return simulate(resolve(self._first, mesh), mesh, target, chip, key)
        if self.init == "haar":
            target = haar_unitary(self._stream(key), mesh.n, target.dtype)
        return Result(ideal_phases(mesh, target), flops=rotation_flops(mesh))

    def _stream(self, key: Array | None) -> Array:
        return jax.random.fold_in(checks.needed_key(key, f"init={self.init!r} is random"), 1)


def mask_of(mesh: Mesh, frozen: Phases) -> Array:
    filled = (
        jnp.broadcast_to(value, shape) if np.ndim(value) == 0 else value
        for value, shape in zip(frozen, shapes(mesh), strict=True)
    )
    mask = check_phases(mesh, Phases(*filled), "frozen")
    if not checks.is_traced(mask) and not np.isin(np.concatenate(mask), (0, 1)).all():
        raise ValueError(
            "frozen must be true or false for each shifter, and holds other values: to freeze "
            "shifters by number, pass np.isin(np.arange(count), numbers)"
        )
    return jnp.concatenate(mask).astype(bool)


@jax.jit
def _refine(
    method: Descent,
    mesh: Mesh,
    target: Array,
    chip: Chip,
    key: Array | None,
    start: Result,
    frozen: Array | None,
) -> Result:
    real = real_dtype(target.dtype)
    first, unravel = ravel_pytree(cast(start.phases, real))
    to_settings, origin = _bounded(first, chip) if chip.has(*HEATERS) else (lambda x: x, first)

    def unpack(point: Array) -> Phases:
        settings = to_settings(point)
        return unravel(settings if frozen is None else jnp.where(frozen, first, settings))

    point, squares, columns = method._descend(mesh, target, chip, key, origin, unpack)
    refusal = (
        f"grad cannot go back through the iterations of {method.name}. Use jax.jacfwd, or "
        "jax.lax.stop_gradient on its phases, or a method with a closed form, such as program"
    )
    point, squares = forward_only(point, refusal), forward_only(squares, refusal)
    # A column's gradient takes three passes, on the chip or in the computer.
    measurements = 3 * columns + start.measurements
    flops = columns.astype(real) * (3 * rotation_flops(mesh) / mesh.n) + start.flops
    history = History(norm(squares), measurements, flops)
    return Result(unpack(point), measurements[-1], history=history, flops=flops[-1])


def _bounded(settings: Array, chip: Chip) -> tuple[Callable[[Array], Array], Array]:
    """A smooth map onto the heaters' range, and the point that gives these settings.

    A real heater's phase is not periodic in its setting, so the search must not cross a whole turn.
    """
    half = highest_setting(chip, settings) / 2
    inside = jnp.clip(wrap(settings) / half - 1, 1e-7 - 1, 1 - 1e-7)  # the ends have no slope
    return lambda point: half * (1 + jnp.sin(point / half)), half * jnp.arcsin(inside)


def model_of(chip: Chip) -> Chip:
    """What an optimiser in a computer works on. The DAC acts once, on its answer."""
    return chip.without("dac_bits", "dac_noise", "detector_noise")


def aim(mesh: Mesh, chip: Chip, matrix: Array, target: Array) -> Array:
    """The target, with the phases that suit `matrix` best on ports that have no shifters."""
    if (up_to := freedom(mesh, chip)) is None:
        return target
    return target * lax.stop_gradient(best_phases(matrix, target, up_to)).conj()


def squared_error(mesh: Mesh, phases: Phases, chip: Chip, target: Array) -> Array:
    matrix = transfer_matrix(mesh, phases, chip)
    return abs2(matrix - aim(mesh, chip, matrix, target)).sum() / mesh.n
