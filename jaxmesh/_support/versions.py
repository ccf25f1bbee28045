"""The one rule that every stored format follows."""

from pathlib import Path
from typing import Any


def check_version(path: Path, found: Any, current: int) -> None:
    if found not in range(1, current + 1):
        raise ValueError(
            f"{path} has format version {found}, and this release reads up to version {current}: "
            "upgrade jaxmesh"
        )
