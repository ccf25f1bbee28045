"""The block of an S-matrix that takes inputs to outputs, whatever the format of its file."""

from typing import Any

import numpy as np

from ..._support import checks
from ..._support.notices import warn
from .request import Request

_REFLECTED = 0.05  # the most of an S-matrix's power that returns to the side that it came from


def block(request: Request, matrix: np.ndarray) -> np.ndarray:
    """The rows and the columns that were asked for. A side that was not is kept whole."""
    if request.inputs is None and request.outputs is None:
        _warn_of_s_matrix(request, matrix)
        return matrix
    rows, columns = (
        _ports(request, name, count)
        for name, count in zip(("outputs", "inputs"), matrix.shape, strict=True)
    )
    return matrix[np.ix_(rows, columns)]


def advice(near: np.ndarray, far: np.ndarray) -> str:
    """For ports that are counted from 0 here."""
    inputs, outputs = (
        ",".join(map(str, side if len(side) <= 12 else [*side[:2], "...", side[-1]]))
        for side in ((near + 1).tolist(), (far + 1).tolist())
    )
    arguments = f"inputs=[{inputs.replace(',', ', ')}], outputs=[{outputs.replace(',', ', ')}]"
    return (
        "a transfer matrix is one block: say where light enters and leaves, as in "
        f"{arguments} (--inputs {inputs} --outputs {outputs})"
    )


def _ports(request: Request, name: str, count: int) -> list[int]:
    given: Any = getattr(request, name)
    if given is None:
        return list(range(count))
    label = f"each port in {name} (--{name}) of {request.path}"
    listed = given if np.iterable(given) and not isinstance(given, str) else [given]
    ports = [checks.integer(label, port, 1, count) - 1 for port in listed]
    if not ports or len(set(ports)) < len(ports) or isinstance(given, set | frozenset):
        raise ValueError(f"{label} must be given once, in a list, got {checks.brief(given)}")
    return ports


def _warn_of_s_matrix(request: Request, matrix: np.ndarray) -> None:
    """Its ports are on two sides, as two halves or in turn. So are those of some permutations."""
    ports = np.arange(n := len(matrix))
    if matrix.shape != (n, n) or n < 4 or n % 2 or np.isin(matrix, (0, 1)).all():
        return
    power = abs(matrix / abs(matrix).max()) ** 2
    for near, far in (np.split(ports, 2), (ports[::2], ports[1::2])):
        if sum(power[np.ix_(side, side)].sum() for side in (near, far)) < _REFLECTED * power.sum():
            warn(
                f"{request.path} looks like the S-matrix of {n} ports, of which "
                f"{advice(near, far)}. If it is meant whole, list all {n} as inputs"
            )
            return
