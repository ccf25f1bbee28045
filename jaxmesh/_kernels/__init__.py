"""Compiled stand-ins for the hottest loops, on a CPU and on a GPU. Their source is in `cpp/`.

The JAX code defines every algorithm. Where a kernel computes the same thing, the two are passed to
`accelerate`, and which of them runs is settled when the program is compiled.
"""

from . import handlers, tiles
from .library import describe, describe_gpu, has_teams
from .primitive import Operation, accelerate

__all__ = ["Operation", "accelerate", "describe", "describe_gpu", "handlers", "has_teams", "tiles"]
