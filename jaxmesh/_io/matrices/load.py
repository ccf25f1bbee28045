"""Matrices as people have them."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._support import checks
from ..._support.atomic import PathLike
from ..._support.notices import warn
from ..._support.npz import existing_file
from ..._support.public import public
from .formats import Format, identify
from .parts import INTERLEAVED, joined, layout_advice, paired
from .ports import block
from .request import Found, Request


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
    imag_name: str | None = None,
    imag_index: int | None = None,
    interleaved: bool | None = None,
    frequency: float | str | None = None,
    inputs: Sequence[int] | None = None,
    outputs: Sequence[int] | None = None,
) -> np.ndarray:
    """Read a matrix from a NumPy, MATLAB, HDF5, Excel, JSON, Touchstone, CSV or plain text file.

    The format is told from the content. What could be read in two ways is refused, with the place
    and the remedy. The matrix need not be unitary or square, and a vector comes back as one row.

    >>> _ = open("u.csv", "w").write("0,6;0,8i\\n0,8i;0,6\\n")
    >>> jm.load_matrix("u.csv").tolist()
    [[(0.6+0j), 0.8j], [0.8j, (0.6+0j)]]

    Args:
        path: The file.
        imag: A second file with the imaginary part, if `path` has the real part.
        name: Which array or sheet to take from a file that has several. Within a cell, a struct or
            a group it is a path, such as `c{2}`, `s.U` or `run/U`.
        index: Which matrix to take from a three-dimensional array, counting from 0.
        header: Whether the first row of numbers is labels. By default this is worked out.
        index_column: The same for the first column.
        max_bytes: The limit on the unpacked size. The default is 512 MiB, or 64 MiB for text.
        imag_name: The name of the imaginary part, in `imag` or else in `path`. The default is
            `name`.
        imag_index: The same for `index`.
        interleaved: Whether real and imaginary parts alternate along each row. By default they do
            not, and there is a warning if pairing them would give a unitary.
        frequency: Which of a Touchstone file's frequencies to take, in hertz, or as text with a
            unit, such as `"193.4 THz"`. Nothing is interpolated.
        inputs: The columns to take, counting from 1 as the ports of an S-matrix do. A Touchstone
            file needs these. Any other gets a warning without them if it looks like an S-matrix.
        outputs: The rows to take. Entry `[i, j]` is S(`outputs[i]`, `inputs[j]`).
    """
    for option, value in (("name", name), ("imag_name", imag_name)):
        if value is not None:
            checks.instance(option, value, str)
    request = Request(
        existing_file(Path(path)),
        name,
        index,
        header,
        index_column,
        None if max_bytes is None else checks.integer("max_bytes", max_bytes),
        bool(interleaved),
        frequency,
        inputs,
        outputs,
    )
    if imag is None and imag_name is None and imag_index is None:
        matrix = _read(request, identify(request)).array
        if interleaved is None and (advice := layout_advice(matrix)):
            warnings.warn(
                f"{path} is read as a real matrix of shape {matrix.shape}, but {advice}. If it is "
                "real, pass interleaved=False (--no-interleaved)",
                stacklevel=2,
            )
        return block(request, matrix)
    if interleaved:
        raise ValueError(
            f"{INTERLEAVED} takes both parts from one array of {path}: drop it, or drop imag, "
            "imag_name and imag_index (--imag, --imag-name, --imag-index)"
        )
    second = dataclasses.replace(
        request,
        path=request.path if imag is None else existing_file(Path(imag)),
        name=imag_name,
        index=index if imag_index is None else imag_index,
        prefix="imag_",
    )
    return block(request, _from_parts(request, second))


def _from_parts(first: Request, second: Request) -> np.ndarray:
    formats = identify(first), identify(second)
    if second.name is None and formats[1].named:
        second = dataclasses.replace(second, name=first.name)
        if not formats[0].named:
            first = dataclasses.replace(first, name=None)
    real, imag = _read(first, formats[0]), _read(second, formats[1])
    if first.path.samefile(second.path) and real.identity == imag.identity:
        raise ValueError(
            f"the real and the imaginary part are the same array of {first.path}: pass another "
            "file as imag (--imag), another array as imag_name (--imag-name), or another matrix "
            "of a stack as imag_index (--imag-index)"
        )
    places = [f"{r.name} in {r.path}" if r.name else r.path for r in (first, second)]
    if real.array.shape != imag.array.shape:
        raise ValueError(
            f"{places[0]} has shape {real.array.shape}, but {places[1]} has shape "
            f"{imag.array.shape}"
        )
    for place, part in zip(places, (real, imag), strict=True):
        if part.array.imag.any():
            raise ValueError(
                f"{place} must hold real numbers to be one of a pair, and has complex ones"
            )
    return joined(real.array.real, imag.array.real)


def _read(request: Request, format: Format) -> Found:
    """One finite matrix, and where in the file it is."""
    path = request.path
    if request.name is not None and not format.named:
        raise ValueError(f"{path} has no named arrays: drop {request.option('name')}")
    if request.frequency is not None and not format.swept:
        raise ValueError(f"{path} is no Touchstone file: drop frequency (--frequency)")
    array, identity = format.read(request)
    array = checks.numeric(str(path), array)
    if request.interleaved:
        array = _paired(request, array)
    array, index = _unstacked(request, array)
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"{path} must hold a matrix, got shape {array.shape}")
    array = np.atleast_2d(array)
    request.check_shape(array.shape)
    checks.finite(str(path), block(request, array) if format.swept else array)
    return Found(array if array.dtype.kind in "fc" else array.astype(float), (identity, index))


def _paired(request: Request, array: np.ndarray) -> np.ndarray:
    if array.ndim == 0 or array.shape[-1] % 2 or array.imag.any():
        raise ValueError(
            f"{request.path} must hold real numbers in an even number of columns for "
            f"{INTERLEAVED}, and has {array.dtype} in shape {array.shape}: drop that, or pass "
            "index_column=True (--index-column) if the first column is labels"
        )
    if array.ndim == 2 and (advice := layout_advice(array)) and INTERLEAVED not in advice:
        warn(f"{request.path} is read with {INTERLEAVED}, which gives no unitary, but {advice}")
    array = paired(array.real)
    own_axis = array.shape[-1] == 1 and array.ndim > (2 if request.index is None else 3)
    return array[..., 0] if own_axis else array  # [re, im] in place of each number


def _unstacked(request: Request, array: np.ndarray) -> tuple[np.ndarray, int | None]:
    path, index, option = request.path, request.index, request.option("index")
    pairs = array.ndim > 2 and array.shape[-1] == 2 and array.dtype.kind != "c"
    pairs_advice = f", or pass {INTERLEAVED} if the last axis is [real, imaginary]" * pairs
    if array.ndim > 3:
        raise ValueError(
            f"{path} must hold a matrix, got shape {array.shape}: save fewer axes{pairs_advice}"
        )
    if array.ndim < 3:
        if index is not None:
            raise ValueError(
                f"{option} picks from a stack of matrices, and {path} has shape {array.shape}"
            )
        return array, None
    if index is None and len(array) != 1:
        parts = len(array) == 2 and array.dtype.kind != "c" and not request.prefix
        raise ValueError(
            f"{path} holds a stack of {len(array)} matrices: pass {option}"
            + ", with imag_index (--imag-index) if the other is the imaginary part" * parts
            + pairs_advice
        )
    index = checks.integer(f"{option} for {path}", index or 0, 0, len(array) - 1)
    return array[index], index
