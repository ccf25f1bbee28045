"""How a public name shows itself, in `help` and in a notebook's `?`.

Its signature comes without the annotations, in which one `ArrayLike` would take two lines.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Item = TypeVar("Item")


def public(module: str) -> Callable[[Item], Item]:
    """A decorator for a function, which then reports the module that users import it from."""

    def present(function: Any) -> Any:
        function.__module__, function.__signature__ = module, _short(function)
        return function

    return present


def public_class(kind: type[Item]) -> type[Item]:
    """A decorator. A class keeps its true module, since `??` finds its source only through that."""
    for member in vars(kind).values():
        if inspect.isfunction(method := getattr(member, "__func__", member)):
            method.__signature__ = _short(method)  # type: ignore[attr-defined]
    kind.__signature__ = _Constructor()  # type: ignore[attr-defined]
    return kind


class _Constructor:
    """The signature of a class or of a subclass. Flax's metaclass would show `*args, **kwargs`."""

    def __get__(self, instance: Any, kind: Any) -> inspect.Signature | None:
        makers = list(filter(inspect.isfunction, (kind.__init__, kind.__new__)))
        if instance is not None or not makers:  # `inspect` then works it out as usual
            return None
        return inspect.Signature(list(_short(makers[0]).parameters.values())[1:])


def _short(function: Callable[..., Any]) -> inspect.Signature:
    parameters = inspect.signature(function).parameters.values()
    shown = (each for each in parameters if each.default is each.empty or each.name[0] != "_")
    return inspect.Signature([each.replace(annotation=each.empty) for each in shown])
