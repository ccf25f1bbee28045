"""NumPy's `.npy` and `.npz` files, and SciPy's sparse form of the latter."""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from ..._support.npz import PICKLED, open_npz, read_npy
from .choosing import Entry, choose, unreadable
from .request import Found, Request


def from_npy(request: Request) -> Found:
    return Found(read_npy(request.path, request.limit))


def from_npz(request: Request) -> Found:
    path = request.path
    with open_npz(path, request.limit) as archive:
        if not archive.shapes:
            raise ValueError(f"{path} is an archive with no NumPy arrays: unpack the matrix first")
        if request.name is not None or not {"format", "shape", "data"} <= set(archive.shapes):
            entries = [
                Entry(name, archive.shapes[name], functools.partial(archive.read, name))
                for name in archive.numeric
            ]
            if not entries or request.name in archive.pickled:
                entries += [unreadable(request, name, PICKLED) for name in archive.pickled]
            entry = choose(request, entries)
            request.check_shape(entry.shape)
            return entry.take()
        request.check_shape(tuple(archive.read("shape").ravel().tolist()), 8)
        try:
            return Found(dense(scipy.sparse.load_npz(path)))
        except (ValueError, KeyError, TypeError, AttributeError, NotImplementedError) as error:
            raise ValueError(f"{path} is a damaged sparse matrix ({error})") from None


def dense(array: Any) -> np.ndarray:
    if not scipy.sparse.issparse(array):
        return array
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # SciPy would follow a bad index out of bounds
    return array.toarray()
