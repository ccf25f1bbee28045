"""MNIST and its look-alikes on disk: a folder of IDX files, or a Keras-style `.npz`."""

import gzip
import math
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from jaxmesh._support.npz import MAX_BYTES, check_size, open_npz

from .dataset import Data, Split, as_split

_NAME = re.compile(
    r"(?:.*[-_.])?(?P<split>train|t10k|test)[-_.](?P<part>images|labels)"
    r"(?:[-_.]idx[13])?(?:[-_.]ubyte)?(?:\.gz)?",
    re.IGNORECASE,
)
_SUBFOLDERS = (".", "raw", "MNIST/raw")  # the last two are torchvision's
_OTHER_TABLES = (".xlsx", ".xls", ".ods", ".parquet", ".feather", ".json", ".gz", ".zip")


def is_table(path: Path) -> bool:
    """Whether a path is a file that is none of the kinds below, and so can only be text."""
    if not path.is_file() or path.suffix.lower() == ".npz" or _NAME.fullmatch(path.name):
        return False
    if path.suffix.lower() in _OTHER_TABLES:
        raise ValueError(f"{path} is not CSV: read it with pandas, and pass the DataFrame")
    with path.open("rb") as file:
        return file.read(4) != b"PK\x03\x04"


def read_path(path: Path) -> Data:
    if path.is_dir():
        return read_folder(path)
    if _NAME.fullmatch(path.name):
        raise ValueError(f"{path} is one IDX file: name its folder, {path.parent}")
    with open_npz(path) as archive:
        pairs: dict[str, Any] = {}
        for split in ("train", "test"):
            names = f"x_{split}", f"y_{split}"
            if all(name in archive.shapes for name in names):
                pairs[split] = as_split(f"{names[0]} in {path}", list(map(archive.read, names)))
            elif any(name in archive.shapes for name in names):
                raise ValueError(
                    f"{path} must hold both {names[0]} and {names[1]}, and has only one"
                )
        if not pairs:
            raise ValueError(
                f"{path} must hold x_train, y_train, x_test and y_test, got {list(archive.shapes)}"
            )
    return Data(**pairs)


def read_folder(folder: Path) -> Data:
    found = next(filter(None, (_find(folder / name) for name in _SUBFOLDERS)), None)
    if found is None:
        if (folder / "mnist.npz").is_file():
            return read_path(folder / "mnist.npz")
        raise FileNotFoundError(
            f"{folder} holds no mnist.npz, and no IDX files such as train-images-idx3-ubyte.gz"
        )
    return Data(_split(found, "train"), _split(found, "test"))


def _find(folder: Path) -> dict[tuple[str, str], list[Path]]:
    """Files by split and part. Some archives wrap each file in a folder of the same name."""
    found: dict[tuple[str, str], list[Path]] = {}
    for entry in sorted(folder.iterdir()) if folder.is_dir() else ():
        if _NAME.fullmatch(entry.name):
            for path in sorted(entry.iterdir()) if entry.is_dir() else [entry]:
                if (match := _NAME.fullmatch(path.name)) and not path.name.startswith("."):
                    split = "train" if match["split"].lower() == "train" else "test"
                    found.setdefault((split, match["part"].lower()), []).append(path)
    return found


def _split(found: dict[tuple[str, str], list[Path]], split: str) -> Split | None:
    images, labels = found.get((split, "images")), found.get((split, "labels"))
    if images and labels:
        pair = _agreed(images, 3), _agreed(labels, 1)
        return as_split(f"{images[0]} with {labels[0].name}", pair)
    if present := images or labels:
        raise FileNotFoundError(
            f"{present[0]} has no file of {'labels' if images else 'images'} beside it"
        )
    return None


def _agreed(paths: list[Path], rank: int) -> np.ndarray:
    first = read_idx(paths[0], rank)
    for path in paths[1:]:
        if not np.array_equal(read_idx(path, rank), first):
            raise ValueError(f"{paths[0]} and {path} differ: keep one data set in a folder")
    return first


def read_idx(path: Path, rank: int) -> np.ndarray:
    """An IDX array of bytes. Whether it is gzipped is told by its content, not by its name."""
    with path.open("rb") as raw:
        packed = raw.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as file:
            header = file.read(4 + 4 * rank)
            if header[:4] != bytes([0, 0, 8, rank]) or len(header) < 4 + 4 * rank:
                raise ValueError(
                    f"{path} is not an IDX file of {'labels' if rank == 1 else 'images'}"
                )
            shape = np.frombuffer(header, ">u4", offset=4).tolist()
            check_size(path, size := math.prod(shape), MAX_BYTES)
            content = file.read(size + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is truncated or damaged ({error})") from None
    if len(content) != size:
        fault = "truncated" if len(content) < size else "too long"
        raise ValueError(
            f"{path} is {fault}: its header promises {shape[0]:,} items in {size:,} bytes"
        )
    return np.frombuffer(content, np.uint8).reshape(shape).copy()
