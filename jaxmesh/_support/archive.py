"""The container of every stored object: an `.npz` of plain arrays, and a JSON header among them."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import __version__
from .atomic import PathLike, replacing
from .npz import read_npz
from .versions import check_version

Arrays = dict[str, np.ndarray]
Record = TypeVar("Record")

_HEADER = "header"
_LIMIT = 2**32


@dataclasses.dataclass(frozen=True)
class Format:
    name: str
    version: int
    description: str

    def write(
        self,
        path: PathLike,
        header: Mapping[str, Any],
        arrays: Mapping[str, Any],
        version: int | None = None,
    ) -> None:
        """What needs nothing of the latest version may be marked with an earlier `version`."""
        stamp = {
            "format": self.name,
            "version": version or self.version,
            "jaxmesh_version": __version__,
        }
        contents: dict[str, Any] = {name: np.asarray(value) for name, value in arrays.items()}
        contents[_HEADER] = np.array(json.dumps(stamp | dict(header)))
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **contents)

    @contextlib.contextmanager
    def read(self, path: PathLike) -> Iterator[tuple[dict[str, Any], Arrays]]:
        """The header and the arrays. Whatever goes wrong in the block is blamed on the file."""
        arrays = read_npz(Path(path), _LIMIT)
        try:
            header = json.loads(str(arrays.pop(_HEADER)))
            found = header["format"]
        except (KeyError, TypeError, ValueError):
            found = None
        if found != self.name:
            actual = f" (its format is {found})" if found else ""
            hint = ": use Twin.load, or --twin" * (found == "jaxmesh-twin")
            raise ValueError(f"{path} is not {self.description}{actual}{hint}")
        check_version(Path(path), header.get("version"), self.version)
        try:
            yield header, arrays
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            raise ValueError(f"{path} is damaged: {error}") from None


def to_arrays(record: Any, prefix: str) -> Arrays:
    """The fields that a dataclass such as a `Chip` `has`, or else its first, to leave a trace."""
    names = [field.name for field in dataclasses.fields(record)]
    kept = list(filter(record.has, names)) or names[:1]
    return {prefix + name: np.asarray(getattr(record, name)) for name in kept}


def from_arrays(kind: Callable[..., Record], arrays: Arrays, prefix: str) -> Record | None:
    """What `to_arrays` stored under this prefix, if anything."""
    fields = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
    return kind(**{k: v if v.ndim else v.item() for k, v in fields.items()}) if fields else None
