"""Choosing one of a file's arrays by name and shape, before any is unpacked.

A reader describes its file as a tree. It gives the named nodes at the top, and a function that
turns a node into an `Entry`, or into the named nodes inside it.
"""

import collections
import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from .request import Found, Request

_MAX_NODES = 20_000
_MAX_LISTED = 12


@dataclasses.dataclass(frozen=True)
class Entry:
    """An array that is yet to be read. Two names for one array share an `identity`."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    identity: Hashable = None

    @property
    def key(self) -> Hashable:
        return self.name if self.identity is None else self.identity

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) >= 2 and math.prod(self.shape) > 1

    def take(self) -> Found:
        return Found(self.read(), self.key)


Nodes = Iterable[tuple[str, Any]]
Visit = Callable[[str, Any], Entry | Nodes]


def unreadable(request: Request, name: str, reason: str) -> Entry:
    """An entry that is listed, and that says why it cannot be had once it is chosen."""

    def refuse() -> np.ndarray:
        raise ValueError(f"{request.path}: {name} {reason}")

    return Entry(name, (), refuse)


def search(request: Request, top: Nodes, visit: Visit) -> Entry:
    """`choose` from a tree. Only the branch that leads to a given name is opened."""
    top = list(top)
    if (name := request.name) is not None:
        for entry in walk(request, top, visit, towards=name):
            if entry.name == name:
                return entry
    return choose(request, walk(request, top, visit))


def walk(request: Request, top: Nodes, visit: Visit, towards: str | None = None) -> Iterator[Entry]:
    queue, count = collections.deque([top]), 0
    while queue:
        for name, node in queue.popleft():
            if towards is not None and not towards.startswith(name):
                continue
            if (count := count + 1) > _MAX_NODES or len(name) > 1000:
                raise ValueError(
                    f"{request.path} holds too much to search: pass {request.option('name')} as "
                    f"the whole path of the matrix, in the form {name[:60]}"
                )
            if isinstance(inside := visit(name, node), Entry):
                yield inside
            else:
                queue.append(inside)


def likeliest(entries: Iterable[Entry]) -> list[Entry]:
    """The matrices, or failing those all the arrays, each under its first name."""
    distinct: dict[Hashable, Entry] = {}
    for entry in entries:
        distinct.setdefault(entry.key, entry)
    return [entry for entry in distinct.values() if entry.is_matrix] or list(distinct.values())


def choose(request: Request, entries: Iterable[Entry]) -> Entry:
    """The array that was asked for, or the only matrix, or failing that the only array."""
    entries, path, name = list(entries), request.path, request.name
    if not entries:
        raise ValueError(f"{path} holds no array of numbers: save the matrix as a plain array")
    candidates = likeliest(entries) if name is None else [e for e in entries if e.name == name]
    if len(candidates) == 1:
        return candidates[0]
    fault = "holds several matrices" if name is None else f"has no array {name!r}"
    listed = candidates or sorted(entries, key=lambda entry: not entry.is_matrix)
    pair = len(listed) == 2 and listed[0].shape == listed[1].shape and not request.prefix
    raise ValueError(
        f"{path} {fault}: pass {request.option('name')} as one of {listing(listed)}"
        + ", and imag_name (--imag-name) if the other is its imaginary part" * pair
    )


def listing(entries: list[Entry]) -> str:
    shown = [f"{e.name} {e.shape}" if e.shape else e.name for e in entries[:_MAX_LISTED]]
    more = len(entries) - len(shown)
    return ", ".join(shown) + f" and {more} more" * bool(more)
