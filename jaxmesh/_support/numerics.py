"""Arithmetic that stays finite, with finite derivatives, at the degenerate points."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from .._kernels import Operation, describe, describe_gpu, handlers
from . import checks, placement
from .digest import source_digest

TAU = 2 * np.pi

Tree = TypeVar("Tree")


def complex_dtype(*trees: Any) -> np.dtype:
    """The complex type that holds every leaf. Integers and Python scalars have no say."""
    kind = jnp.result_type(1j, *jax.tree.leaves(trees))
    return jnp.promote_types(kind, jnp.complex64)


def real_dtype(dtype: DTypeLike) -> np.dtype:
    return np.finfo(np.dtype(dtype)).dtype


def in_precision(precision: str | None) -> contextlib.AbstractContextManager[Any]:
    """A context in which JAX computes in this precision, or for `None` in its current one."""
    if precision is None:
        return contextlib.nullcontext()
    checks.one_of("precision", precision, ("float32", "float64"))
    return jax.enable_x64(precision == "float64")


def epsilon(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def back_ends() -> str:
    """Which code does the work on a CPU, and on a second line which does on a GPU."""
    absent = ", but JAX finds no GPU here" * (jax.default_backend() == "cpu")
    return f"runs on {describe()}\non a GPU, {describe_gpu()}{absent}"


def arithmetic() -> str:
    """Names the code that computes. Where two names differ, so may the last digits of a result."""
    code = describe() if placement.platform() == "cpu" else f"{describe_gpu()} on a GPU"
    return f"{code}, JAX {jax.__version__}, jaxmesh {source_digest()}"


def abs2(z: Array) -> Array:
    return z.real**2 + z.imag**2 if jnp.iscomplexobj(z) else z**2


def phasor(angle: Array | np.ndarray) -> Array:
    """`exp(1j * angle)`."""
    return _PHASOR(jnp.asarray(angle, real_dtype(complex_dtype(angle))))[0]


def _phasor_jvp(angles: list[Array], changes: list[Array]) -> tuple[list[Array], list[Array]]:
    z = phasor(*angles)
    return [z], [lax.complex(-z.imag * changes[0], z.real * changes[0])]


_PHASOR = Operation(
    definition=lambda angle: [_complex_once(jnp.cos(angle), jnp.sin(angle))],
    kernel=lambda angle: [handlers.phasor(angle)],
    jvp=_phasor_jvp,
)


def once(z: Array) -> Array:
    """`z`, computed a single time. Take the phase of a sum that may cancel from this.

    XLA repeats cheap arithmetic in each place that uses it, and the copies may round differently.
    Where a sum cancels down to its rounding, they would then disagree about its phase.
    """
    return _complex_once(z.real, z.imag)


def _complex_once(real: Array, imag: Array) -> Array:
    """`real + 1j * imag` as a reduction, which XLA never repeats."""
    parts = jnp.stack([real, imag], axis=-1)
    return lax.optimization_barrier((parts * np.array([1, 1j], complex_dtype(parts))).sum(axis=-1))


def sqrt(x: Array) -> Array:
    """The square root, taken as zero, with zero slope, where `x` is negligible or negative."""
    negligible = x <= epsilon(x) ** 3
    return jnp.where(negligible, 0, jnp.sqrt(jnp.where(negligible, 1, x)))


@jax.custom_jvp
def norm(squares: Array) -> Array:
    """The root of a sum of squares. Squared again, it has the right second derivative even at 0.

    There the chain rule multiplies the root by its infinite curvature. So while it is being
    differentiated the root is kept a hair above zero, where that product is what it should be.
    """
    return sqrt(squares)


@norm.defjvp
def _norm_jvp(squares: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    root = jnp.sqrt(squares[0] + epsilon(squares[0]) ** 3)
    return root, changes[0] / (2 * root)


@jax.custom_jvp
def unit(z: Array) -> Array:
    """`z / |z|` for a complex `z`, or 1 where `z` is too small to have a direction."""
    z = jnp.where(abs2(z) <= epsilon(z) ** 3, 1, z)
    return z * (1 / jnp.sqrt(abs2(z)))


@unit.defjvp
def _unit_jvp(values: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    """Only its phase moves. This takes far less compiling than the chain rule."""
    (z,), (change,) = values, changes
    negligible = abs2(z) <= epsilon(z) ** 3
    scale = jnp.where(negligible, 0, 1 / jnp.where(negligible, 1, abs2(z)))
    turned = (z.real * change.imag - z.imag * change.real) * scale
    found = unit(z)
    return found, lax.complex(-found.imag * turned, found.real * turned)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def wrap(angle: Array, roundings: int = 4) -> Array:
    """Into [0, 2 pi). So many rounding errors below zero become 0, and not a full turn."""
    angle = angle - TAU * jnp.floor(angle / TAU)
    return jnp.where((angle < 0) | (angle > TAU * (1 - roundings * epsilon(angle))), 0, angle)


@wrap.defjvp
def _wrap_jvp(roundings: int, angles: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    return wrap(*angles, roundings), *changes


def wrap_on_host(angle: Any) -> Any:
    """Into [0, 2 pi), with NumPy. It takes twice, as -1e-17 first rounds up to a whole turn."""
    return np.asarray(angle, float) % TAU % TAU


def on_host(function: Callable[..., Any]) -> Callable[..., Any]:
    """Call a JAX function on the CPU in float64, and return NumPy arrays, as for a device."""

    def call(*args: Any, **kwargs: Any) -> Any:
        with jax.enable_x64(True), placement.on_cpu():
            return jax.tree.map(np.array, function(*args, **kwargs))

    return call


def angle(z: Array) -> Array:
    return wrap(_ARGUMENT(jnp.asarray(z, complex_dtype(z)))[0])


def _argument_jvp(values: list[Array], changes: list[Array]) -> tuple[Sequence[Array], list[Array]]:
    (z,), (change,) = values, changes
    return _ARGUMENT(z), [(z.real * change.imag - z.imag * change.real) / abs2(z)]


_ARGUMENT = Operation(lambda z: [jnp.angle(z)], lambda z: [handlers.argument(z)], _argument_jvp)


def matmul(a: Array, b: Array) -> Array:
    """A product at full precision: by default a GPU rounds float32 operands to 10 bits."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


@jax.jit  # outside it, JAX 0.10 cannot take the imaginary part of a sharded real array
def complex_matmul(a: Array, b: Array) -> Array:
    """`a @ b` as one real product: the same arithmetic, and on a CPU twice as fast or more."""
    as_real = jnp.block([[b.real, b.imag], [-b.imag, b.real]])
    product = matmul(jnp.concatenate([a.real, a.imag], axis=-1), as_real)
    return lax.complex(*jnp.split(product, 2, axis=-1))


def where(condition: Array, yes: Tree, no: Tree) -> Tree:
    """One of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def widened(fields: Array, n: int) -> Array:
    """With dark modes added, to make `n`."""
    return jnp.pad(fields, [(0, 0)] * (fields.ndim - 1) + [(0, n - fields.shape[-1])])


def gather(values: Array, index: np.ndarray, fill: Any = None) -> Array:
    """`values[..., index]` for a constant index. One past the end selects `fill`."""
    if fill is not None:
        padding = jnp.broadcast_to(jnp.asarray(fill, values.dtype), values.shape[:-1])
        values = jnp.concatenate([values, padding[..., None]], axis=-1)
    if index.size == 0:
        return jnp.zeros(values.shape[:-1] + index.shape, values.dtype)
    # An unsigned index spares XLA from folding a wrap-around into it while it compiles.
    return values.at[..., index.astype(np.uint32)].get(mode="promise_in_bounds")


def put(base: Array, index: Any, values: Array) -> Array:
    """`base.at[index].set(values)`, for an index that names no place twice.

    A GPU has no atomic write of a complex128, so XLA would take one launch for each index. The real
    and the imaginary parts are therefore written apart, as JAX itself does for `add`.
    """
    if base.dtype != np.complex128:
        return base.at[index].set(values, unique_indices=True)
    return lax.complex(put(base.real, index, values.real), put(base.imag, index, values.imag))


def ungather(values: Array, index: np.ndarray, size: int) -> Array:
    """The inverse of `gather`, from `(..., *index.shape)` back to `(..., size)`.

    `index` must hold each number below `size` once. Where it holds `size`, the value is dropped.
    """
    place = np.zeros(size + 1, int)
    place[index.ravel()] = np.arange(index.size)
    return gather(values.reshape(*values.shape[: -index.ndim], index.size), place[:size])
