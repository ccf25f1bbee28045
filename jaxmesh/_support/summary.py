"""Short `repr`s for objects that hold large arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from .checks import is_traced


def summarise(name: str, fields: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{field}={_describe(value)}" for field, value in fields.items())
    return f"{name}({listed})"


def _describe(value: Any) -> str:
    if not isinstance(value, Array | np.ndarray | np.generic | float):
        return repr(value)
    if np.ndim(value) or is_traced(value):
        return f"{getattr(value, 'dtype', 'float')}{list(np.shape(value))}"
    number = np.asarray(value).item()
    return f"{number:.3g}" if isinstance(number, float) else str(number)
