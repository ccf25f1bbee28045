"""MAT files of versions 4 to 7, through SciPy."""

import contextlib
import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from ..._support.npz import check_size
from . import matlab
from .arrays import dense
from .choosing import Entry, Nodes
from .request import Found, Request

_NOT_NUMBERS = ("char", "object", "function", "opaque", "unknown")
_COMPRESSED, _OPAQUE = 15, 17  # a type of data element, and a class of array
_BLOCK = 2**16


def from_mat5(request: Request) -> Found:
    with request.path.open("rb") as file:
        variables = _Variables(request, file)
        return matlab.find(request, variables.top, variables.visit).take()


class _Variables:
    """The tree of an open file. SciPy unpacks a variable whole, so each is measured first."""

    def __init__(self, request: Request, file: IO[bytes]) -> None:
        self._request, self._file = request, file
        self._opened: dict[str, tuple[Any, int]] = {}  # cells and structs, with their sizes
        with self._reading():
            listing = list(_listing(file))
        self._packed = {name: start for name, _, _, start in reversed(listing)}
        self.top = [
            (name, (shape, kind))
            for name, shape, kind, _ in listing
            if kind not in _NOT_NUMBERS and name != "__function_workspace__"
        ]

    def visit(self, name: str, node: Any) -> Entry | Nodes:
        if isinstance(node, tuple):
            shape, kind = node
            if kind in ("cell", "struct"):
                return self._open(name, shape)
            return self._entry(name, shape, None)
        # SciPy gives objects and function handles as subclasses of the array.
        if not (type(node) is np.ndarray or scipy.sparse.issparse(node)) or 0 in node.shape:
            return ()
        if node.dtype.kind in "biufc":
            return self._entry(name, node.shape, node)
        return _members(name, node)

    def _entry(self, name: str, shape: tuple[int, ...], array: Any) -> Entry:
        def read() -> np.ndarray:
            stored = self._load(name)[0] if array is None else array
            with self._reading():
                return dense(stored)

        return matlab.variable(self._request, name, shape, 8, read)

    def _open(self, name: str, shape: tuple[int, ...]) -> Nodes:
        check_size(self._request.path, 8 * math.prod(shape), self._request.limit)
        if name not in self._opened:
            self._opened[name] = self._load(name, sum(size for _, size in self._opened.values()))
        yield from _members(name, self._opened[name][0])

    def _load(self, name: str, held: int = 0) -> tuple[Any, int]:
        with self._reading():
            size = self._inflated_size(name)
        check_size(self._request.path, held + size, self._request.limit)
        with self._reading():
            return scipy.io.loadmat(self._file, variable_names=[name])[name], size

    def _inflated_size(self, name: str) -> int:
        """The bytes of a compressed variable, counted without keeping them, or else 0."""
        if (start := self._packed[name]) is None:
            return 0
        self._file.seek(start)
        size, stream = 0, zlib.decompressobj()
        while not stream.eof and size <= self._request.limit:
            if not (block := stream.unconsumed_tail or self._file.read(_BLOCK)):
                break
            size += len(stream.decompress(block, 16 * _BLOCK))
        return size

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        self._file.seek(0)
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # SciPy raises whatever the bad bytes happen to lead to
            raise ValueError(
                f"{self._request.path} is damaged, or is no MAT file ({error})"
            ) from None


def _listing(file: IO[bytes]) -> Iterator[tuple[str, tuple[int, ...], str, int | None]]:
    """The name, shape and class of each variable, and where its data starts if it is compressed.

    `whosmat` fails at an opaque one, such as a string, a date or a table. So it gets one at a time.
    """
    if scipy.io.matlab.matfile_version(file)[0] == 0:  # version 4 has none, and no compression
        yield from ((name, shape, kind, None) for name, shape, kind in scipy.io.whosmat(file))
        return
    file.seek(0)
    header = file.read(128)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while start := file.read(_BLOCK):
        (element, length), data = tag.unpack_from(start), file.tell() - len(start) + tag.size
        packed = element == _COMPRESSED
        plain = zlib.decompressobj().decompress(start[tag.size :], 24) if packed else start
        if tag.unpack_from(plain, 2 * tag.size)[0] & 0xFF != _OPAQUE:
            alone = io.BytesIO(header + start[: tag.size + length])
            [(name, shape, kind)] = scipy.io.whosmat(alone)
            yield name, shape, kind, data if packed else None
        file.seek(data + length)


def _members(name: str, array: np.ndarray) -> Nodes:
    """What a cell array or a struct holds. Text holds nothing."""
    if array.dtype == object:
        yield from ((f"{name}{{{i}}}", cell) for i, cell in matlab.elements(array))
    elif array.dtype.names:
        for i, record in matlab.elements(array):
            owner = name if array.size == 1 else f"{name}({i})"
            yield from ((f"{owner}.{field}", record[field]) for field in array.dtype.names)
