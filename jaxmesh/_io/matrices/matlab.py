"""What all versions of the MAT file share: paths such as `s.U` or `c{2}`, and stacks."""

import contextlib
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from .choosing import Entry, Nodes, Visit, likeliest, listing, search, walk
from .request import Request


def variable(
    request: Request,
    name: str,
    shape: tuple[int, ...],
    itemsize: int,
    read: Callable[[], np.ndarray],
    identity: Hashable = None,
) -> Entry:
    """An array in MATLAB's order of axes, in which matrices are stacked along the last."""

    def checked() -> np.ndarray:
        request.check_shape((*shape[2:], *shape[:2]), itemsize)
        array = read()
        return np.moveaxis(array, -1, 0) if array.ndim == 3 else array

    return Entry(name, shape, checked, identity)


def elements(array: np.ndarray) -> Iterator[tuple[str, Any]]:
    """Each element after its subscript as MATLAB writes it: `2` in a vector, otherwise `2,1`."""
    vector = array.size == max(array.shape, default=1)
    for count, (index, element) in enumerate(np.ndenumerate(array), 1):
        yield str(count) if vector else ",".join(str(i + 1) for i in index), element


def find(request: Request, top: Nodes, visit: Visit) -> Entry:
    """`search`, except that a lone variable is preferred to what cells and structs hold."""
    if request.name is not None:
        return search(request, top, visit)
    visited = [visit(name, node) for name, node in top]
    plain = likeliest(entry for entry in visited if isinstance(entry, Entry))
    if len(plain) == 1:
        lone = plain[0]
        nested: list[Entry] = []
        # A struct that is too large or too odd to be searched must not hide a plain matrix.
        with contextlib.suppress(*[ValueError] * lone.is_matrix):
            for branch in visited:
                nested += [] if isinstance(branch, Entry) else walk(request, branch, visit)
        rivals = [entry for entry in nested if _rank(entry) >= max(1, _rank(lone))]
        if all(_rank(entry) == _rank(lone) for entry in rivals):
            if rivals:
                warnings.warn(
                    f"{request.path}: {lone.name} is taken, and not {listing(rivals)}: pass "
                    f"{request.option('name')} to say which is meant",
                    stacklevel=1,
                )
            return lone
    return search(request, top, visit)


def _rank(entry: Entry) -> int:
    """0 for a number, 1 for a vector, and 2 for a matrix or a stack."""
    return min(2, sum(length > 1 for length in entry.shape))
