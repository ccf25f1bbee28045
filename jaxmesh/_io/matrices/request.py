"""What is asked of one file, within which limits, and what comes back."""

import dataclasses
import importlib
import math
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import MAX_MODES
from ..._support.npz import check_size

_MAX_BYTES = 2**29
_MAX_TEXT_BYTES = 2**26


class Found(NamedTuple):
    """An array, and what tells it from the others in its file."""

    array: np.ndarray
    identity: Hashable = None


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `load_matrix` for one file. `prefix` is `imag_` for the imaginary part."""

    path: Path
    name: str | None
    index: int | None
    header: bool | None
    index_column: bool | None
    max_bytes: int | None
    interleaved: bool
    frequency: float | str | None
    inputs: Sequence[int] | None
    outputs: Sequence[int] | None
    prefix: str = ""

    @property
    def limit(self) -> int:
        return self.max_bytes or _MAX_BYTES

    @property
    def text_limit(self) -> int:
        return self.max_bytes or _MAX_TEXT_BYTES

    @property
    def max_columns(self) -> int:
        return MAX_MODES * (2 if self.interleaved else 1)

    def option(self, name: str) -> str:
        """`name` or `index` as the user would pass it for this part, in Python and as a flag."""
        argument = self.prefix + name
        return f"{argument} (--{argument.replace('_', '-')})"

    def check_shape(self, shape: tuple[int, ...], itemsize: int = 0) -> None:
        """Refuse a matrix, or a stack of them, that would be too large once it was unpacked."""
        rows, columns = (1, 1, *shape)[-2:]
        if rows > MAX_MODES or columns > self.max_columns:
            raise ValueError(
                f"{self.path} has shape {shape}, past the limit of {MAX_MODES} rows and columns"
            )
        check_size(self.path, math.prod(shape) * itemsize, self.limit)

    def reader(self, module: str, extra: str) -> Any:
        """A module that comes with one of the extras."""
        try:
            return importlib.import_module(module)
        except ImportError:
            package = "scikit-rf" if module.startswith("skrf") else module
            raise ImportError(
                f"reading {self.path} needs the extra '{extra}': pip install {package}"
            ) from None
