"""Differentiable simulation and self-configuration of photonic meshes."""

import sys as _sys

import lazy_loader as _lazy_loader

# The public names are listed in `__init__.pyi` and load on first use, so that the commands can
# answer `--help`, and choose their devices, before JAX is imported.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.1.0"

# Users hold pickles that name these modules as the homes of `Chip`, `Mesh` and the rest.
for _former in ("_chip", "_device", "_mesh", "_phases", "_result"):
    _sys.modules[f"{__name__}.{_former}"] = _sys.modules[__name__]
