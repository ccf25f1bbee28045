"""Compiled stand-ins for the hottest loops, on a CPU. Their source is in `cpp/`.

The JAX code defines every algorithm. Where a kernel computes the same thing, the two are passed to
`accelerate`, and which of them runs is settled when the program is compiled.
"""

from . import handlers
from .library import describe
from .primitive import Operation, accelerate

__all__ = ["Operation", "accelerate", "describe", "handlers"]
