"""Sending fields through the 2 x 2 blocks of a mesh, and the derivatives of that.

`diamonds` defines the result, and JAX can differentiate that. On a CPU one kernel does the same
work. A second gives the gradient: it starts from the output and undoes one MZI after another, so
the fields inside the mesh need not be stored on the way there.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._kernels import Operation, handlers, jvp_of
from .._model.mesh import Mesh, column_starts
from .diamonds import through_diamonds


def apply_blocks(mesh: Mesh, blocks: Array, fields: Array) -> Array:
    """Send the columns of `fields`, shape `(n, b)`, through `blocks`, shape `(2, 2, K)`."""
    if mesh.size == 0 or fields.size == 0:
        return fields
    operation = Operation(
        definition=functools.partial(_definition, mesh),
        kernel=lambda *inputs: [handlers.propagate(column_starts(mesh), *inputs)],
        jvp=functools.partial(_jvp, mesh),
        fold=functools.partial(_fold, mesh),
        transpose=functools.partial(_transpose, mesh),
        fixed=1,
    )
    return operation(blocks, fields)[0]


def _definition(mesh: Mesh, blocks: Array, fields: Array) -> list[Array]:
    return [through_diamonds(mesh, blocks, fields)]


def _transpose(mesh: Mesh, blocks: list[Array], cotangents: list[Array]) -> Sequence[Array]:
    linear = functools.partial(_definition, mesh, *blocks)
    return jax.vjp(linear, *cotangents)[1](cotangents)


def _fold(mesh: Mesh, inputs: Sequence[Array], axes: Sequence[Any]) -> list[Array] | None:
    """A batch of fields for one mesh is just more fields."""
    if axes[0] is not None:
        return None
    fields = jnp.moveaxis(inputs[1], axes[1], 1)
    out = apply_blocks(mesh, inputs[0], fields.reshape(mesh.n, -1))
    return [out.reshape(fields.shape).swapaxes(0, 1)]


def _jvp(mesh: Mesh, inputs: Sequence[Array], tangents: Sequence[Array | None]) -> Any:
    """The tangent is an operation of its own, so that reverse mode can ask for its transpose."""
    blocks, fields = inputs
    definition, of_fields = functools.partial(_definition, mesh), tangents[1] is not None

    def forwards(blocks: Array, fields: Array, _: Array, *changes: Array) -> list[Array]:
        return jvp_of(definition, [blocks, fields], changes)[1]

    def backwards(blocks: Array, fields: Array, _: Array, cotangent: Array) -> list[Array]:
        return list(jax.vjp(definition, blocks, fields)[1]([cotangent]))[: 1 + of_fields]

    gradient = Operation(
        definition=backwards,
        kernel=functools.partial(handlers.pull_back, column_starts(mesh), of_fields=of_fields),
        transpose=lambda fixed, changes: forwards(*fixed, *changes),
        fixed=3,
    )
    tangent = Operation(
        definition=forwards,
        transpose=lambda fixed, cotangents: gradient(*fixed, *cotangents),
        fixed=3,
        like=lambda blocks, fields, out, *changes: [out],
    )
    out = apply_blocks(mesh, blocks, fields)
    changes = [jnp.zeros_like(blocks) if tangents[0] is None else tangents[0], tangents[1]]
    return [out], tangent(blocks, fields, out, *(x for x in changes if x is not None))
