"""The ports that carry a target, which a file keeps beside the settings that `solve` found."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import checks

Ports = Mapping[str, np.ndarray]
"""The `inputs` and the `outputs`, each a list of port numbers. It is empty if there are none."""

SIDES = ("inputs", "outputs")


def ports_of(result: Any, n: int) -> Ports:
    """Return the ports that a `Result` or a `Saved` has, for a mesh of `n` modes."""
    given = {side: getattr(result, side, None) for side in SIDES}
    return checked({side: ports for side, ports in given.items() if ports is not None}, n)


def checked(ports: Mapping[str, Any], n: int) -> Ports:
    return {side: np.asarray(checks.ports(side, value, n), int) for side, value in ports.items()}
