"""Sending fields through the 2 x 2 blocks of a mesh, and the derivatives of that.

`diamonds` defines the result on a brick wall, and `_by_columns` on any other mesh. JAX can
differentiate both. One kernel does the same work. A second gives the gradient: it starts
from the output and undoes one cell after another, so the fields inside need not be stored.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import Operation, handlers, has_teams, tiles
from .._model.mesh import Mesh, wiring
from .._support.numerics import gather
from .diamonds import is_brick_wall, through_diamonds
from .loops import mix
from .route import route, whole_columns


def apply_blocks(mesh: Mesh, blocks: Array, fields: Array) -> Array:
    """Send the columns of `fields`, shape `(n, b)`, through `blocks`, shape `(2, 2, K)`.

    Shape `(n,)` stands for the square matrix with that diagonal.
    """
    if mesh.size == 0 or fields.size == 0:
        return _dense(fields)
    operation = Operation(
        definition=functools.partial(_definition, mesh),
        kernel=functools.partial(_kernel, mesh),
        pull_back=functools.partial(_gradient_kernel, mesh),
        fold=functools.partial(_fold, mesh) if fields.ndim == 2 else None,
        transpose=functools.partial(_transpose, mesh) if fields.ndim == 2 else None,
        fixed=1,
    )
    return operation(blocks, fields)[0]


def _dense(fields: Array) -> Array:
    return (
        fields if fields.ndim == 2 else fields[:, None] * jnp.eye(len(fields), dtype=fields.dtype)
    )


def _definition(mesh: Mesh, blocks: Array, fields: Array) -> list[Array]:
    send = through_diamonds if is_brick_wall(mesh) else _by_columns
    return [send(mesh, blocks, _dense(fields))]


def _by_columns(mesh: Mesh, blocks: Array, fields: Array) -> Array:
    """A column that is fuller than the mean takes several steps. Spare places write nowhere."""
    width, columns = -(-mesh.size // mesh.depth), wiring(mesh).each_column()
    filled = [np.append(x, np.full(-len(x) % width, mesh.size)) for x in columns]
    cells = np.concatenate(filled).reshape(-1, width)
    nowhere = mesh.n + np.arange(2 * width).reshape(-1, 2)
    pairs = np.where(cells[..., None] < mesh.size, wiring(mesh).pairs[cells % mesh.size], nowhere)
    pairs = pairs.swapaxes(1, 2).astype(np.uint32)

    # The real and imaginary parts are kept apart, for the reason that `numerics.put` gives.
    def step(parts: Array, inputs: Any) -> tuple[Array, None]:
        block, modes = inputs
        both = parts.at[modes].get(mode="fill", fill_value=0)
        mixed = _apart(mix(block, _joined(both)))
        return parts.at[modes].set(mixed, mode="drop", unique_indices=True), None

    inputs = jnp.moveaxis(gather(blocks, cells, 0), 2, 0), pairs
    return _joined(lax.scan(step, _apart(fields), inputs)[0])


def _apart(fields: Array) -> Array:
    return jnp.stack([fields.real, fields.imag], axis=-2)


def _joined(parts: Array) -> Array:
    return lax.complex(*jnp.unstack(parts, axis=-2))


def _walk(mesh: Mesh) -> tuple[Any, Any, np.ndarray | None]:
    """The module that has this platform's kernels, their tables, and their order of the cells."""
    return (tiles, *whole_columns(mesh)) if has_teams() else (handlers, *route(mesh))


def _kernel(mesh: Mesh, blocks: Array, fields: Array) -> list[Array]:
    kernels, tables, cells = _walk(mesh)
    return [kernels.propagate(tables, _in_order(blocks, cells), fields)]


def _gradient_kernel(mesh: Mesh, moving: list[int], *inputs: Array) -> list[Array]:
    (kernels, tables, cells), (blocks, fields, out, cotangent) = _walk(mesh), inputs
    found, *rest = kernels.pull_back(
        tables, _in_order(blocks, cells), fields, out, cotangent, 1 in moving
    )
    return [_in_order(found, None if cells is None else np.argsort(cells)), *rest]


def _in_order(blocks: Array, cells: np.ndarray | None) -> Array:
    if cells is None:
        return blocks
    rows = jnp.moveaxis(blocks, -1, 0).at[cells.astype(np.uint32)]
    return jnp.moveaxis(rows.get(mode="promise_in_bounds"), 0, -1)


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
