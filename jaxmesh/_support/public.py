"""Giving a public name the module that users import it from."""

from collections.abc import Callable
from typing import TypeVar

Item = TypeVar("Item")


def public(module: str) -> Callable[[Item], Item]:
    """A decorator, so that help, tracebacks and pickles use a path that stays when a file moves."""

    def rename(item: Item) -> Item:
        item.__module__ = module
        return item

    return rename
