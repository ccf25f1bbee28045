"""Telling the user something that is no error."""

import sys
import warnings

from tqdm import tqdm

_PACKAGES = ("jaxmesh", "onn", "jax", "contextlib", "dataclasses")


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep in the library it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def say(message: str) -> None:
    """A line on standard error. Unlike a warning it comes every time, and no filter hides it."""
    tqdm.write(message, sys.stderr)
