"""Optical neural networks on photonic meshes, in Flax NNX."""

import lazy_loader as _lazy_loader

# The public names are listed in `__init__.pyi`, and load on first use as those of `jaxmesh` do.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
