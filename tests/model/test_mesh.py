"""Where the MZIs of each mesh sit."""

import dataclasses

import jax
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


@pytest.mark.parametrize("name", ["size", "depth", "columns", "modes"])
def test_a_subclass_with_other_wiring_is_refused(name):
    wiring = {name: property(lambda self: np.array([1, 0, 1]))}
    for bases, members in [
        ((jm.Mesh,), wiring),
        ((type("Mixin", (), wiring), jm.Mesh), {}),
        ((jm.Mesh,), {"__annotations__": {name: tuple}}),
    ]:
        with pytest.raises(TypeError, match=f"Mine gives a Mesh its own {name}"):
            type("Mine", bases, members)


def test_a_subclass_may_add_to_a_mesh_but_not_invent_a_kind():
    @jax.tree_util.register_static
    class Named(jm.Mesh):
        def title(self):
            return self.kind.title()

    mesh = Named("reck", 3)
    np.testing.assert_array_equal(
        jm.decompose(mesh, np.eye(3)).theta, jm.decompose(jm.reck(3), np.eye(3)).theta
    )
    vars(odd := Named("reck", 4)).update(kind="hexagonal")
    with pytest.raises(ValueError, match="the kind of mesh must be one of"):
        jm.decompose(odd, np.eye(4))


def test_a_subclass_keeps_its_own_fields_arguments_and_helpers():
    @jax.tree_util.register_static
    @dataclasses.dataclass(frozen=True)
    class Labelled(jm.Mesh):
        label: str = ""

    @jax.tree_util.register_static
    class Helpful(jm.Mesh):
        names = "mine"

        def __init__(self, kind, n, screen=None, cell="mzi"):
            super().__init__(kind, n, screen, cell)

        def pairs(self):
            return [(m, m + 1) for m in self.modes]

    labelled = Labelled("clements", 4, "output", "mzi", "chip A")
    assert labelled.label == "chip A"
    for mesh in (labelled, Helpful("clements", 4)):
        moved, phases = jm.interop.move_screen(mesh, jm.decompose(mesh, np.eye(4)[::-1]), "input")
        assert type(moved) is type(mesh)
        np.testing.assert_allclose(jm.transfer_matrix(moved, phases), np.eye(4)[::-1], atol=1e-14)
