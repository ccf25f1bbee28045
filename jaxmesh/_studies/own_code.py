"""A hash of the user's own code in a method or a function, by which a file notices an edit.

It covers the instructions, and not their layout, comments or docstrings. It follows names to the
user's other functions, classes and constants. It leaves out installed libraries, and what is in a
list, a dictionary or any other object, which may only be a log.
"""

import dis
import functools
import inspect
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

import jax
import numpy as np

from .._model.process import ErrorModel
from .._support.digest import digest
from ..methods import Method

PYTHON = sys.implementation.cache_tag
"""Hashes can be compared only if they begin with the same one of these."""

_CONSTANTS = int, float, complex, str, bytes, type(None)


def code_digest(value: Any) -> str | None:
    """`None` if the value holds no code of the user's."""
    walk = _Walk()
    parts = [part.encode() for part in walk.value(value)]
    return f"{PYTHON}:{digest(parts)}" if walk.packages else None


class _Walk:
    """One pass over some code. `packages` are the user's top-level packages that it has met."""

    def __init__(self) -> None:
        self.packages: set[str] = set()
        self._seen: set[Any] = set()

    def value(self, value: Any) -> Iterator[str]:
        if isinstance(value, Method):
            yield from self.value((type(value), *(v for _, v in sorted(vars(value).items()))))
        elif isinstance(value, tuple):
            for item in value:
                yield from self.value(item)
        elif isinstance(value, functools.partial):
            yield from self.value((value.func, value.args, *sorted(value.keywords.items())))
        elif isinstance(value, property):
            yield from self.value(value.fget)
        elif isinstance(value, _CONSTANTS):
            yield repr(value)
        elif isinstance(value, np.ndarray | jax.Array):
            yield str(value.shape)  # its digits may differ between machines
        elif inspect.isclass(value) or inspect.isfunction(value := _bare(value)):
            if not self._is_own(value):
                yield value.__name__
            elif value not in self._seen:
                self._seen.add(value)
                yield from self._class(value) if inspect.isclass(value) else self._function(value)

    def _class(self, kind: type) -> Iterator[str]:
        for name, member in sorted(vars(kind).items()):
            if inspect.isfunction(member) or not name.startswith("__"):
                yield from self.value((name, member))
        yield from self.value(kind.__bases__)

    def _function(self, function: Any) -> Iterator[str]:
        names: list[str] = []
        yield from _instructions(function.__code__, names)
        keywords = sorted((function.__kwdefaults__ or {}).items())
        reached = [function.__defaults__, *keywords, *_closure(function)]
        reached += [function.__globals__[name] for name in names if name in function.__globals__]
        for item in reached:
            if inspect.ismodule(item) and self._is_own(item):
                item = tuple(vars(item)[name] for name in names if name in vars(item))
            yield from self.value(item)

    def _is_own(self, item: Any) -> bool:
        module = item.__name__ if inspect.ismodule(item) else str(item.__module__)
        package = module.partition(".")[0]
        if package in ("jaxmesh", "onn") or package in sys.stdlib_module_names:
            return False
        installed = "-packages" in (getattr(sys.modules.get(module), "__file__", None) or "")
        if not installed or (inspect.isclass(item) and issubclass(item, Method | ErrorModel)):
            self.packages.add(package)
        return package in self.packages


def _bare(value: Any) -> Any:
    """The function inside a method, or under a decorator such as `jax.jit`."""
    value = getattr(value, "__func__", value)
    return inspect.unwrap(value) if callable(value) else value


def _closure(function: Any) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            continue


def _instructions(code: CodeType, names: list[str]) -> Iterator[str]:
    """Also adds the global and attribute names that the code uses to `names`."""
    names += code.co_names
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            yield from _instructions(argument, names)
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):
            unordered = isinstance(argument, frozenset)
            yield f"{instruction.opname} {sorted(map(repr, argument)) if unordered else argument!r}"
