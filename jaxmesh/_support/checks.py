"""Input checks for the public functions. Traced values have their shapes checked, and no more."""

import numbers
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

MAX_MODES = 4096


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def integer(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}, got {brief(value)}")
    return number


def mode_count(n: Any) -> int:
    return integer("n", n, 1, MAX_MODES)


def seed(value: Any) -> int:
    return integer("seed", value, 0, 2**32 - 1)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {brief(value)}")


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be of type {kind.__name__}, got {type(value).__name__}")


def numeric(name: str, value: Any, *, real: bool = False) -> Any:
    """`value` as an array of numbers, left on the host or the device where it came from."""
    if hasattr(value, "compute_unitary"):  # a circuit or a component of Perceval's
        if not value.defined:
            raise ValueError(f"{name} must be a matrix, got a circuit whose variables lack values")
        value = value.compute_unitary()
    if not isinstance(value, Array):
        unmasked(name, value)
        try:
            if hasattr(value, "toarray"):
                value = value.toarray()
            elif type(value).__module__.startswith("mpmath") and hasattr(value, "tolist"):
                value = value.tolist()  # NumPy would flatten it
            value = jnp.asarray(value) if is_traced(value) else np.asarray(value)
        except ValueError:
            raise ValueError(f"{name} must be an array, got rows of unequal length") from None
        if value.dtype == object and value.ndim > 0:
            value = _from_objects(name, value)
    if value.dtype.kind not in ("biuf" if real else "biufc"):
        wanted = "real numbers" if real else "numbers"
        raise ValueError(f"{name} must hold {wanted}, got dtype {value.dtype}")
    return value


def unmasked(name: str, value: Any) -> None:
    """Refuse masked entries, since `np.asarray` would bring out the numbers beneath them."""
    if isinstance(value, list | tuple):
        for part in value:
            if not isinstance(part, int | float | complex | str):
                unmasked(name, part)
    elif hasattr(value, "mask") and np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them in, or leave them out")


def _from_objects(name: str, objects: np.ndarray) -> np.ndarray:
    """Fractions, decimals, SymPy expressions and the like, rounded to double precision."""
    values = np.empty(objects.shape, complex)
    for index, entry in np.ndenumerate(objects):
        try:
            if isinstance(entry, str | bytes) or np.ndim(entry) > 0:
                raise TypeError  # complex() would take some of these
            values[index] = complex(entry)
        except (TypeError, ValueError, ArithmeticError):
            symbols = ", ".join(sorted(map(str, getattr(entry, "free_symbols", ()))))
            remedy = f": substitute a value for {symbols} with .subs" if symbols else ""
            raise ValueError(
                f"{name} must hold numbers, got {brief(entry)} at {list(index)}{remedy}"
            ) from None
    if values.imag.any() or any(isinstance(e, complex | np.complexfloating) for e in objects.flat):
        return values
    whole = all(isinstance(e, numbers.Integral) and abs(int(e)) < 2**31 for e in objects.flat)
    return values.real.astype(int if whole else float)


def finite(name: str, value: Any) -> None:
    if is_traced(value):
        return
    good = np.isfinite(np.asarray(value))
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        place = f" at {list(index)}" if index else ""
        raise ValueError(f"{name} must be finite, got {np.asarray(value)[index]}{place}")


def scalar(name: str, value: Any, *, signed: bool = False) -> None:
    """A finite real number, not negative unless `signed`."""
    value = numeric(name, value, real=True)
    if value.shape != ():
        raise ValueError(f"{name} must be a single number, got shape {value.shape}")
    finite(name, value)
    if not signed and not is_traced(value) and value < 0:
        raise ValueError(f"{name} must not be negative, got {value}")


def positive(name: str, value: Any) -> None:
    scalar(name, value, signed=True)
    if not is_traced(value) and value <= 0:
        raise ValueError(f"{name} must be positive, got {value}")


def ports(name: str, value: Any, n: int = MAX_MODES) -> Any:
    """Return a list of distinct port numbers as an array. `None` stands for all `n`, in order."""
    if value is None:
        return np.arange(n)
    listed = numeric(name, value)
    if listed.ndim != 1 or not listed.size or listed.dtype.kind not in "iu":
        raise ValueError(f"{name} must be a list of port numbers, got {brief(value)}")
    if is_traced(listed):
        return listed
    numbers, counts = np.unique(listed := np.asarray(listed), return_counts=True)
    for port in numbers[(numbers < 0) | (numbers >= n)][:1]:
        raise ValueError(f"{name} must be from 0 to {n - 1}, got {port}")
    for port in numbers[counts > 1][:1]:
        raise ValueError(f"{name} must not repeat a port, got {port} more than once")
    return listed


def needed_key(key: Array | None, reason: str) -> Array:
    if key is None:
        raise ValueError(f"key is needed because {reason}: pass key=jax.random.key(0)")
    return random_key(key)


def random_key(key: Any) -> Array:
    typed = isinstance(key, Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    raw = isinstance(key, Array | np.ndarray) and not typed and key.dtype == np.uint32
    if not (typed and key.ndim == 0) and not (raw and key.ndim == 1):
        raise TypeError(f"key must be one JAX key, such as jax.random.key(0), got {brief(key)}")
    return key


def brief(value: Any) -> str:
    """A short one-line description of a value, for a message."""
    if getattr(value, "shape", ()) != ():
        return f"an array of shape {value.shape}"
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
