"""Short hashes, by which a file tells its own run from another."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import jax
import numpy as np


def digest(tree: Any) -> str:
    """A hash of the contents of every array, or string of bytes, in a pytree."""
    hashed = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        hashed.update(leaf if isinstance(leaf, bytes) else np.ascontiguousarray(leaf).tobytes())
    return hashed.hexdigest()[:16]


@functools.cache
def source_digest() -> str:
    """A hash of this library's own code, which may change while its version number does not."""
    return digest([path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))])
