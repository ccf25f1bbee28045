"""One array from an `.npz` or `.mat` file, chosen and sized up before it is unpacked."""

import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..._support.checks import MAX_MODES
from ..._support.npz import check_size, open_npz

_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def from_npz(path: Path, name: str | None, limit: int) -> np.ndarray:
    with open_npz(path, limit) as archive:
        if not archive.shapes:
            raise ValueError(f"{path} holds no NumPy arrays: export a spreadsheet as CSV")
        if name is not None or not {"format", "shape", "data"} <= set(archive.shapes):
            return archive.read(
                _choose(path, {k: archive.shapes[k] for k in archive.numeric}, name)
            )
        check_shape(path, tuple(archive.read("shape").ravel().tolist()))
        try:
            return _dense(scipy.sparse.load_npz(path))
        except (ValueError, KeyError, TypeError, AttributeError, NotImplementedError) as error:
            raise ValueError(f"{path} is a damaged sparse matrix ({error})") from None


def from_mat(path: Path, name: str | None, limit: int) -> np.ndarray:
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or start[512:516] == b"\x89HDF":
        raise ValueError(f"{path} is HDF5 (MAT version 7.3), which is not read: save it with '-v7'")
    listing = _mat(scipy.io.whosmat, path)
    shapes = {key: shape for key, shape, kind in listing if kind not in _NOT_NUMBERS}
    name = _choose(path, shapes, name)
    check_size(path, 8 * math.prod(shapes[name]), limit)
    array = _mat(lambda file: _dense(scipy.io.loadmat(file, variable_names=[name])[name]), path)
    return (
        np.moveaxis(array, -1, 0) if array.ndim == 3 else array
    )  # MATLAB stacks along the last axis


def _mat(read: Any, path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return read(file)
    except (
        scipy.io.matlab.MatReadError,
        ValueError,
        TypeError,
        LookupError,
        OSError,
        NotImplementedError,
        zlib.error,
    ) as error:
        raise ValueError(
            f"{path} is damaged, or is no MAT file of version 4 to 7 ({error})"
        ) from None


def _dense(array: Any) -> np.ndarray:
    if not scipy.sparse.issparse(array):
        return array
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # SciPy would follow a bad index out of bounds
    return array.toarray()


def _choose(path: Path, shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The array that was asked for, or the only matrix, or failing that the only array."""
    matrices = [key for key, shape in shapes.items() if len(shape) >= 2 and math.prod(shape) > 1]
    candidates = (matrices or list(shapes)) if name is None else [name] * (name in shapes)
    if len(candidates) != 1:
        if not shapes:
            raise ValueError(f"{path} holds no array of numbers: save the matrix as a plain array")
        listed = ", ".join(f"{key} {shapes[key]}" for key in candidates or shapes)
        fault = "holds several matrices" if name is None else f"has no array {name!r}"
        raise ValueError(f"{path} {fault}: pass name (--name) as one of {listed}")
    check_shape(path, shapes[candidates[0]])
    return candidates[0]


def check_shape(path: Path, shape: tuple[int, ...]) -> None:
    if max(shape[-2:], default=0) > MAX_MODES:
        raise ValueError(
            f"{path} has shape {shape}, past the limit of {MAX_MODES} rows and columns"
        )
