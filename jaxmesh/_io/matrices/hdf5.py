"""HDF5 files, through h5py: plain ones, and MAT files of version 7.3.

Only hard links are walked and only data within the file is read, so no other file is ever opened.
"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..._support.checks import brief
from ..._support.npz import check_size
from . import matlab
from .arrays import dense
from .choosing import Entry, Nodes, search, unreadable
from .parts import joined, part_names
from .request import Found, Request

_ELSEWHERE = "is kept in another file, which is never opened: read the matrix from that file"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def from_hdf5(request: Request) -> Found:
    h5py = request.reader("h5py", "hdf5")
    # Given a stream, HDF5 takes no lock, so the file may be open in a notebook or in MATLAB.
    with request.path.open("rb") as stream, _reading(request), h5py.File(stream, "r") as file:
        stream.seek(0)
        start = stream.read(32)
        if start.startswith(b"MATLAB"):
            variables = _Matlab(request, h5py)
            top = [(name, node) for name, node in variables.members(file) if name[0] != "#"]
            return matlab.find(request, top, variables.visit).take()
        if b"Julia" in start:
            raise ValueError(f"{request.path} is in Julia's own format: save it as .mat or .npy")
        request = dataclasses.replace(request, name=request.name and request.name.lstrip("/"))
        tree = _Plain(request, h5py)
        return search(request, tree.members(file), tree.visit).take()


@contextlib.contextmanager
def _reading(request: Request) -> Iterator[None]:
    """Report h5py's failures as the file's. Our own refusals already begin with its name."""
    try:
        yield
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        if str(error).startswith(str(request.path)):
            raise
        raise ValueError(
            f"{request.path} is damaged, or needs a filter that h5py lacks: save it again, with "
            f"gzip or no compression ({error})"
        ) from None


class _Plain:
    """Groups and datasets. A node that is a string says why a link is not followed."""

    def __init__(self, request: Request, h5py: Any) -> None:
        self.request, self.h5py = request, h5py
        self._first_names: dict[int, str] = {}

    def members(self, group: Any, prefix: str = "") -> Nodes:
        for key in group:
            link = group.get(key, getlink=True)
            if isinstance(link, self.h5py.HardLink):
                yield f"{prefix}{key}", group[key]
            elif isinstance(link, self.h5py.SoftLink):  # which could lead to an external one
                yield f"{prefix}{key}", f"is only a link: pass {link.path} as the name"
            else:
                yield f"{prefix}{key}", _ELSEWHERE

    def visit(self, name: str, node: Any) -> Entry | Nodes:
        if refusal := self.refusal(name, node):
            return refusal
        if isinstance(node, self.h5py.Group):
            if "OCTAVE_NEW_FORMAT" in node.attrs:
                return unreadable(self.request, name, "is in Octave's own form: save it with '-v7'")
            first = self._first_names.setdefault(self.address(node), name)
            circular = name.startswith(f"{first}/")  # a group may be a member of itself
            return () if circular else self.members(node, f"{name}/")
        if not self.holds_numbers(node):
            return ()
        if "MATLAB_class" in node.attrs:  # MATLAB's layout without its header
            return _Matlab(self.request, self.h5py).visit(name, node)

        def read() -> np.ndarray:
            self.request.check_shape(node.shape)
            return self.read(node)

        return Entry(name, node.shape, read, self.address(node))

    def refusal(self, name: str, node: Any) -> Entry | None:
        if isinstance(node, self.h5py.Dataset) and (node.is_virtual or node.external):
            node = _ELSEWHERE
        return unreadable(self.request, name, node) if isinstance(node, str) else None

    def address(self, node: Any) -> int:
        return self.h5py.h5o.get_info(node.id).addr

    def holds_numbers(self, node: Any) -> bool:
        if not isinstance(node, self.h5py.Dataset) or not node.size:
            return False
        parts = part_names(node.dtype.names or ())
        kinds = [node.dtype[part].kind for part in parts] if parts else [node.dtype.kind]
        return all(kind in "biufc" for kind in kinds)

    def read(self, dataset: Any) -> np.ndarray:
        largest = max(dataset.size, math.prod(dataset.chunks or ()))  # a chunk is unpacked whole
        check_size(self.request.path, largest * dataset.dtype.itemsize, self.request.limit)
        if parts := part_names(dataset.dtype.names or ()):
            records = dataset.fields(list(parts))[()]
            return joined(*(self._unpacked(dataset, records[part]) for part in parts))
        array = np.asarray(dataset[()])
        return self._unpacked(dataset, array.astype(array.dtype.newbyteorder("="), copy=False))

    def _unpacked(self, dataset: Any, array: np.ndarray) -> np.ndarray:
        """netCDF and its kin store numbers as small integers, with a factor and an offset."""

        def attribute(name: str, default: float) -> float:
            value = np.ravel(dataset.attrs.get(name, default))
            if value.size != 1 or value.dtype.kind not in "iuf":
                raise ValueError(
                    f"{self.request.path}: the {name} of {dataset.name} must be one real number, "
                    f"got {brief(value.tolist())}"
                )
            return float(value[0])

        if "scale_factor" not in dataset.attrs and "add_offset" not in dataset.attrs:
            return array
        for name in ("_FillValue", "missing_value"):
            for place in np.argwhere(array == attribute(name, np.nan)).tolist():
                raise ValueError(f"{self.request.path}: {dataset.name} has its {name} at {place}")
        if "true" in str(dataset.attrs.get("_Unsigned")).lower() and array.dtype.kind == "i":
            array = array.view(f"u{array.itemsize}")
        return array * np.float64(attribute("scale_factor", 1)) + attribute("add_offset", 0)


class _Matlab(_Plain):
    """MATLAB reverses every array's axes, and fills a cell or a struct array with references."""

    def visit(self, name: str, node: Any) -> Entry | Nodes:
        if isinstance(node, functools.partial):  # a reference, followed only now
            node = node()
        if refusal := self.refusal(name, node):
            return refusal
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        if node.attrs.get("MATLAB_empty", 0):
            return ()
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(name, node)
        if kind == "struct" and isinstance(node, self.h5py.Group):
            return self._fields(name, node)
        if kind == "cell":
            return self._referred(node, f"{name}{{", "}")
        if not (kind.startswith(_MATLAB_NUMBERS) and self.holds_numbers(node)):
            return ()
        return matlab.variable(
            self.request, name, node.shape[::-1], 0, lambda: self.read(node).T, self.address(node)
        )

    def _fields(self, name: str, struct: Any) -> Nodes:
        for field, node in self.members(struct):
            if self.refusal(field, node) or "MATLAB_class" in node.attrs:
                yield f"{name}.{field}", node
            else:  # this field of every struct in an array of them
                yield from self._referred(node, f"{name}(", f").{field}")

    def _referred(self, node: Any, before: str, after: str) -> Nodes:
        if isinstance(node, self.h5py.Dataset) and node.dtype == self.h5py.ref_dtype:
            follow = node.file.__getitem__
            for i, reference in matlab.elements(self.read(node).T):
                yield f"{before}{i}{after}", functools.partial(follow, reference)

    def _sparse(self, name: str, group: Any) -> Entry:
        members = dict(self.members(group))
        for member in members.values():
            if refusal := self.refusal(name, member):
                return refusal
        shape = int(group.attrs["MATLAB_sparse"]), members["jc"].size - 1

        def read() -> np.ndarray:
            if "data" not in members:  # MATLAB stores none for a matrix of zeros
                return np.zeros(shape)
            data, rows, starts = (self.read(members[key]).ravel() for key in ("data", "ir", "jc"))
            return dense(scipy.sparse.csc_array((data, rows, starts), shape=shape))

        return matlab.variable(self.request, name, shape, 8, read, self.address(group))
