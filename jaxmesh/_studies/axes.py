"""The dimensions of a study, from what the user wrote."""

import collections
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from .._model.process import ErrorModel, checked_process, describe_process
from .._support import checks
from .._support.digest import digest
from ..methods import Method
from ..methods._registry import lookup

Methods = str | Method | Iterable[str | Method] | Mapping[str, str | Method]

ABSENT: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(ErrorModel)}
"""Each field of `ErrorModel`, with the value at which it has no effect."""

ERROR_FIELDS = tuple(ABSENT)


def label_of(error: float | None) -> float:
    """For xarray. A DAC that does not round has infinitely many bits."""
    return np.inf if error is None else error


def as_list(name: str, values: Any) -> list[Any]:
    """The distinct values of one dimension, as Python objects."""
    checks.unmasked(name, values)
    listed = values.tolist() if hasattr(values, "tolist") else values
    listed = list(listed) if is_list(listed) else [listed]
    listed = [value.tolist() if hasattr(value, "tolist") else value for value in listed]
    if not listed:
        raise ValueError(f"{name} must have at least one value, got none")
    for index, value in enumerate(listed):
        if value in listed[:index]:
            raise ValueError(f"{name} must not repeat a value, got {value} twice")
    return listed


def is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def is_swept(value: Any) -> bool:
    """Whether a parameter of a trial is a dimension. `Phases` and a matrix are each one value."""
    listed = isinstance(value, list | tuple | range | Mapping) and not hasattr(value, "_fields")
    return listed or getattr(value, "ndim", None) == 1


def is_plain(value: Any) -> bool:
    """Whether a value can be its own label, in a dataset and in its file."""
    if isinstance(value, int):
        return abs(value) < 2**31
    return isinstance(value, float | str)


def plain_leaves(value: Any) -> list[Any]:
    """The numbers and texts in a pytree. Unlike a computed array, they are the same everywhere."""
    return [leaf for leaf in jax.tree.leaves(value) if isinstance(leaf, int | float | str)]


def axis(name: str, values: Any) -> dict[Any, Any]:
    """The values of a parameter by label: a mapping's keys, the values, or else their texts."""
    checks.unmasked(name, values)
    if isinstance(values, Mapping):
        return dict(zip(_labels(name, _items(values)), values.values(), strict=True))
    if jax.dtypes.issubdtype(getattr(values, "dtype", float), jax.dtypes.prng_key):
        return axis(name, dict(enumerate(values)))
    values = _items(values)
    return dict(zip(_labels(name, values), values, strict=True))


def _items(values: Any) -> list[Any]:
    """As Python objects. In `[0, 0.1]` the 0 becomes a float, and is traced like the rest."""
    items = [x.item() if getattr(x, "ndim", None) == 0 else x for x in values]
    return list(map(float, items)) if set(map(type, items)) == {int, float} else items


def _labels(name: str, values: list[Any]) -> list[Any]:
    if all(map(is_plain, values)) and len(set(map(type, values))) == 1:
        return as_list(name, values)
    texts = [x if isinstance(x, str) else getattr(x, "__name__", None) or repr(x) for x in values]
    for text in texts:
        if texts.count(text) > 1 or " at 0x" in text or "\n" in text:
            raise ValueError(
                f"{name} needs a label for each value, and {checks.brief(text)} will not do: "
                "give a dictionary from labels to values"
            )
    return as_list(name, texts)


def labelled(methods: Methods) -> dict[str, Method]:
    """Methods by label: the key of a mapping, or the name, or the options if names would clash."""
    if isinstance(methods, Mapping):
        labels, found = as_list("methods", list(map(str, methods))), map(lookup, methods.values())
        return dict(zip(labels, found, strict=True))
    listed: Any = methods if is_list(methods) else [methods]
    objects = [lookup(method) for method in listed]
    counts = collections.Counter(method.name for method in objects)
    labels = [m.name if counts[m.name] == 1 else describe(m) for m in objects]
    return dict(zip(as_list("methods", labels), objects, strict=True))


def describe(value: Any) -> str:
    """A text that differs whenever a method's options do, and is the same in every process."""
    if isinstance(value, Method):
        options = ", ".join(f"{name}={describe(v)}" for name, v in sorted(vars(value).items()))
        return f"{value.name}({options})"
    leaves = jax.tree.leaves(value)
    return f"<{digest(value)}>" if any(np.ndim(leaf) for leaf in leaves) else repr(value)


class Errors(NamedTuple):
    """The fields of `ErrorModel`: those given as lists, and those held fixed.

    `base` is the process that gets them, which may be of the user's own subclass.
    """

    swept: dict[str, list[Any]]
    fixed: dict[str, Any]
    base: ErrorModel

    @classmethod
    def parse(cls, base: ErrorModel | None, given: Mapping[str, Any]) -> "Errors":
        base = ErrorModel() if base is None else checked_process(base)
        given = {name: getattr(base, name) for name in ERROR_FIELDS} | dict(given)
        errors = cls({}, {}, base)
        for name in given:
            if name not in ERROR_FIELDS:
                raise TypeError(
                    f"unknown argument {name!r}: the errors are {', '.join(ERROR_FIELDS)}"
                )
        for name in (name for name in ERROR_FIELDS if name in given):
            if isinstance(given[name], Mapping):
                raise TypeError(f"{name} must be a number or a list of numbers, got a dictionary")
            values = as_list(name, given[name])
            for value in values:
                ErrorModel(**{name: value})
            values = values if name == "dac_bits" else [float(value) for value in values]
            if is_list(given[name]):
                errors.swept[name] = values
            elif values[0] != ABSENT[name]:
                errors.fixed[name] = values[0]
        return errors

    def model(self, index: Iterable[int]) -> ErrorModel:
        """The process at one point. Every point has the same leaves, so that none recompiles."""
        point = {name: self.swept[name][i] for name, i in zip(self.swept, index, strict=True)}
        values: dict[str, Any] = {"splitter": 0.0, "bias": 0.0} | self.fixed | point
        bits = values.pop("dac_bits", None)
        arrays = {name: np.asarray(value) for name, value in values.items()}
        return self.base._with(**ABSENT | arrays | {"dac_bits": bits})

    def at(self, labels: Mapping[str, Any]) -> "Errors":
        """Return the errors of one point of a file, from its coordinates."""
        fixed = {name: labels[name] for name in ERROR_FIELDS if name in labels}
        if (bits := fixed.pop("dac_bits", np.inf)) < np.inf:
            fixed["dac_bits"] = int(bits)
        return Errors({}, fixed, self.base)

    def settings(self) -> dict[str, Any]:
        """Return what a file records of them."""
        return self.swept | self.fixed | describe_process(self.base)

    def coordinates(self) -> dict[str, Any]:
        return {
            name: list(map(label_of, values)) for name, values in self.swept.items()
        } | self.fixed

    def largest(self, name: str) -> float:
        """How far a field goes from its absent value. For `dac_bits`, whether any rounds."""
        values = self.swept.get(name, [self.fixed.get(name, ABSENT[name])])
        return max(abs((value or 0) - (ABSENT[name] or 0)) for value in values)
