"""Matrices as people have them."""

import re
from pathlib import Path

import numpy as np

from ..._support import checks
from ..._support.atomic import PathLike
from ..._support.npz import check_size, existing_file, read_npy
from ..._support.public import public
from .binary import check_shape, from_mat, from_npz
from .table import read_table

_MAX_TEXT_BYTES = 2**26


@public("jaxmesh")
def load_matrix(
    path: PathLike,
    imag: PathLike | None = None,
    *,
    name: str | None = None,
    index: int | None = None,
    header: bool | None = None,
    index_column: bool | None = None,
    max_bytes: int | None = None,
) -> np.ndarray:
    """Read a matrix from `.npy`, `.npz` (SciPy's sparse form too), `.mat`, CSV, TSV or plain text.

    The format is told from the content. What could be read in two ways is refused, with the place
    and the remedy. The matrix need not be unitary or square, and a vector comes back as one row.

    >>> _ = open("u.csv", "w").write("0,6;0,8i\\n0,8i;0,6\\n")
    >>> jm.load_matrix("u.csv").tolist()
    [[(0.6+0j), 0.8j], [0.8j, (0.6+0j)]]

    Args:
        path: The file.
        imag: A second file with the imaginary part, if `path` has the real part.
        name: Which array to take from an `.npz` or `.mat` that has several.
        index: Which matrix to take from a three-dimensional array, counting from 0.
        header: Whether the first row of numbers is labels. By default this is worked out.
        index_column: The same for the first column.
        max_bytes: The limit on the unpacked size. The default is 512 MiB, or 64 MiB for text.
    """

    def read(file: PathLike) -> np.ndarray:
        source = existing_file(Path(file))
        return _one_matrix(source, _read(source, name, header, index_column, max_bytes), index)

    real = read(path)
    if imag is None:
        return real
    imaginary = read(imag)
    if real.shape != imaginary.shape:
        raise ValueError(f"{path} has shape {real.shape}, but {imag} has shape {imaginary.shape}")
    for file, part in ((path, real), (imag, imaginary)):
        if part.imag.any():
            raise ValueError(
                f"{file} must hold real numbers to be one of a pair, and has complex ones"
            )
    return real.real + 1j * imaginary.real


def _read(
    path: Path,
    name: str | None,
    header: bool | None,
    index_column: bool | None,
    max_bytes: int | None,
) -> np.ndarray:
    limit = 2**29 if max_bytes is None else checks.integer("max_bytes", max_bytes)
    check_size(path, size := path.stat().st_size, limit)
    with path.open("rb") as file:
        start = file.read(128)
    suffix = path.suffix.lower()
    if start.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ")):
        raise ValueError(f"{path} is compressed: unpack it first")
    if start.startswith(b"%%MatrixMarket"):
        raise ValueError(f"{path} is a Matrix Market file: read it with scipy.io.mmread")
    if start.startswith(b"PK\x03\x04") or (suffix == ".npz" and not start.startswith(b"\x93NUMPY")):
        return from_npz(path, name, limit)
    if (
        start.startswith(b"\x89HDF")
        or (b"\0" in start and suffix == ".mat")
        or re.match(rb"MATLAB \d\.\d MAT", start)
    ):
        return from_mat(path, name, limit)
    if name is not None:
        raise ValueError(f"name picks an array from an .npz or .mat file, and {path} is neither")
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return read_npy(path, limit)
    if b"# Created by Octave" in start:
        raise ValueError(f"{path} is in Octave's own text format: save it with '-v7'")
    check_size(path, size, _MAX_TEXT_BYTES if max_bytes is None else limit)
    return read_table(path, header, index_column)


def _one_matrix(path: Path, array: np.ndarray, index: int | None) -> np.ndarray:
    array = checks.numeric(str(path), array)
    if array.ndim == 3:
        if index is None and len(array) != 1:
            raise ValueError(f"{path} holds a stack of {len(array)} matrices: pass index (--index)")
        array = array[checks.integer("index", index or 0, 0, len(array) - 1)]
    elif index is not None:
        raise ValueError(
            f"index picks from a stack of matrices, and {path} has shape {array.shape}"
        )
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"{path} must hold a matrix, got shape {array.shape}")
    array = np.atleast_2d(array)
    check_shape(path, array.shape)
    checks.finite(str(path), array)
    return array if array.dtype.kind in "fc" else array.astype(float)
