"""Giving a public name the module that users import it from."""

from collections.abc import Callable
from typing import TypeVar

Item = TypeVar("Item")


def public(module: str) -> Callable[[Item], Item]:
    """A decorator, so that help, messages and pickles use a path that stays when a file moves.

    `inspect.getsource` then cannot find a class, though it still finds its methods.
    """

    def rename(item: Item) -> Item:
        item.__module__ = module
        if "__firstlineno__" in vars(item):  # Python 3.13.0 would show that line of the wrong file
            delattr(item, "__firstlineno__")
        return item

    return rename
