"""Telling a file's format from its content, and advising on the formats that are not read."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..._support.npz import check_size
from ..._support.text.decoding import read_text
from .arrays import from_npy, from_npz
from .excel import from_xlsx
from .hdf5 import from_hdf5
from .json_text import from_json, has_names, parse_json
from .mat5 import from_mat5
from .request import Found, Request
from .table import from_text
from .touchstone import from_touchstone, is_touchstone

_PICKLE = (
    "is a pickle, which is never loaded, since that can run any code: load it yourself if you "
    "trust it, and save the matrix with np.save"
)
_TORCH = (
    "is a PyTorch file, which is a pickle and is never loaded: open it with torch.load(path, "
    "weights_only=True), and save the matrix with np.save(path, tensor.numpy(force=True))"
)
_SPREADSHEET = "is a spreadsheet of a kind that is not read: save it as .xlsx or CSV"
# By how a file begins, and by the names in a zip archive.
_BY_START = {
    rb"\x1f\x8b|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd": "is compressed: unpack it first",
    rb"%%MatrixMarket": "is a Matrix Market file: read it with scipy.io.mmread",
    rb"(\xef\xbb\xbf)?# Created by Octave": "is in Octave's own text format: save it with '-v7'",
    rb"\xd0\xcf\x11\xe0": f"{_SPREADSHEET}, with no password",
    rb"\x80.(\x95.{8})?\x8a\x0a\x6c\xfc\x9c\x46": _TORCH,
    rb"\x80[\x02-\x05]|\(*(c[\w.]+\n\w+\n(p0\n|q\0)|[ld]p0\n|[\]}]q\0)": _PICKLE,
}
_BY_MEMBER = {
    r"[^/]+/data\.pkl": _TORCH,
    r".*\.(pkl|pickle)": _PICKLE,
    r"content\.xml|xl/workbook\.bin": _SPREADSHEET,
}
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".joblib", ".pt", ".pth")


class Format(NamedTuple):
    """A reader, and whether its files have arrays with names, or frequencies."""

    read: Callable[[Request], Found]
    named: bool = True
    swept: bool = False


def identify(request: Request) -> Format:
    path, suffix = request.path, request.path.suffix.lower()
    check_size(path, size := path.stat().st_size, request.limit)
    with path.open("rb") as file:
        start = file.read(128)
    for pattern, advice in _BY_START.items():
        if re.match(pattern, start, re.DOTALL):
            raise ValueError(f"{path} {advice}")
    if start.startswith(b"\x93NUMPY"):
        return Format(from_npy, named=False)
    if start.startswith(b"PK\x03\x04"):
        return _archive(path)
    if _is_hdf5(path, size):
        return Format(from_hdf5)
    if re.match(rb"MATLAB \d\.\d MAT", start) or (suffix == ".mat" and b"\0" in start):
        return Format(from_mat5)
    if suffix in (".npy", ".npz"):  # which then say what is wrong
        return Format(from_npy if suffix == ".npy" else from_npz)
    if suffix in _PICKLE_SUFFIXES and re.search(rb"[\0-\x08]", start):
        raise ValueError(f"{path} {_PICKLE}")

    check_size(path, size, request.text_limit)
    text = read_text(path)
    if is_touchstone(path, text):
        return Format(lambda request: from_touchstone(request, text), named=False, swept=True)
    if (document := parse_json(request, text)) is not None:
        return Format(lambda request: from_json(request, document), has_names(document))
    return Format(lambda request: from_text(request, text), named=False)


def _archive(path: Path) -> Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise ValueError(f"{path} is a zip archive that is damaged ({error})") from None
    if "xl/workbook.xml" in names:
        return Format(from_xlsx)
    if not any(name.endswith(".npy") for name in names):
        for pattern, advice in _BY_MEMBER.items():
            if any(re.fullmatch(pattern, name) for name in names):
                raise ValueError(f"{path} {advice}")
    return Format(from_npz)


def _is_hdf5(path: Path, size: int) -> bool:
    """The signature may follow a block of 512 bytes, or 1024 and so on, as MATLAB's does."""
    with path.open("rb") as file:
        for offset in (0, *(2**power for power in range(9, size.bit_length()))):
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False
