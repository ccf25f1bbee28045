"""NumPy's `.npy` and `.npz` files, read without unpickling and within a size limit."""

import contextlib
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

MAX_BYTES = 2**30
PICKLED = "holds pickled objects, which are never loaded: save plain arrays"


def existing_file(path: Path) -> Path:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a directory, and a file is needed")
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    if path.stat().st_size == 0:
        raise ValueError(f"{path} is empty")
    return path


def check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{path} holds {size:,} bytes, which is past the limit of {limit:,}")


def read_npy(path: Path, limit: int = MAX_BYTES) -> np.ndarray:
    with path.open("rb") as file:
        return _array(file, path, limit)


def read_npz(path: Path, limit: int = MAX_BYTES) -> dict[str, np.ndarray]:
    with open_npz(path, limit) as archive:
        return {name: archive.read(name) for name in archive.shapes}


class Npz:
    """An open archive. `shapes` lists its arrays, of which some are `numeric` or `pickled`."""

    def __init__(self, archive: zipfile.ZipFile, path: Path, limit: int) -> None:
        self._archive, self._path, self._limit = archive, path, limit
        check_size(path, sum(member.file_size for member in archive.infolist()), limit)
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.numeric: list[str] = []
        self.pickled: list[str] = []
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    self.shapes[member[:-4]], dtype = _header(file, path)
                self.numeric += [member[:-4]] * (dtype.kind in "biufc")
                self.pickled += [member[:-4]] * dtype.hasobject

    def read(self, name: str) -> np.ndarray:
        with self._archive.open(f"{name}.npy") as file:
            return _array(file, self._path, self._limit)


@contextlib.contextmanager
def open_npz(path: Path, limit: int = MAX_BYTES) -> Iterator[Npz]:
    with existing_file(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                yield Npz(archive, path, limit)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
            raise ValueError(f"{path} is not an .npz file, or it is damaged ({error})") from None


def _header(file: IO[bytes], path: Path) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    try:
        old = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
            file
        )
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise ValueError(f"{path} does not hold a NumPy array, or it is damaged") from None
    return shape, dtype


def _array(file: IO[bytes], path: Path, limit: int) -> np.ndarray:
    shape, dtype = _header(file, path)
    if dtype.hasobject:
        raise ValueError(f"{path} {PICKLED}")
    check_size(path, math.prod(shape) * dtype.itemsize, limit)
    file.seek(0)
    try:
        array = np.lib.format.read_array(file, allow_pickle=False)
    except ValueError:
        raise ValueError(f"{path} is truncated: it should hold an array of shape {shape}") from None
    return array.astype(dtype.newbyteorder("="), copy=False)
