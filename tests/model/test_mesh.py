"""Where the MZIs of each mesh sit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmesh as jm


@given(st.integers(1, 40))
def test_positions(n):
    rectangle = [(c, m) for c in range(n) for m in range(c % 2, n - 1, 2)]
    triangle = sorted((m + 2 * d, m) for d in range(n - 1) for m in range(n - 1 - d))
    for mesh, expected in ((jm.clements(n), rectangle), (jm.reck(n), triangle)):
        assert list(zip(mesh.columns, mesh.modes, strict=True)) == expected
        assert mesh.size == len(expected)
        assert mesh.depth == len({column for column, _ in expected})


def test_meshes_are_values():
    assert len({jm.clements(4), jm.clements(np.int64(4)), jm.reck(4)}) == 2
    with pytest.raises(ValueError, match="read-only"):
        jm.clements(4).modes[0] = 1
