"""From the block that each cell should apply to the phases with which a known chip comes nearest.

A cell gives any splitting ratio within its reach, and any phase difference on the side that has
`phi`. The phases that it leaves wrong on its other side are passed on, and end up in the screen.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import accelerate, handlers
from .._model import mzi
from .._model.chip import Chip
from .._model.mesh import Mesh, before_screen, index_at
from .._model.phases import Phases
from .._support.numerics import abs2, angle, epsilon, gather, once, ungather, unit
from .gauge import Turns, absorb_screen, collect, on_links
from .propagate import output_factors, without_screen

ZERO = 2  # in rounding errors


def realise(
    mesh: Mesh,
    layout: Mesh,
    wanted: mzi.Outline,
    screen: Array,
    chip: Chip,
    mirrored: Array | None = None,
) -> tuple[Phases, Array]:
    """The settings that bring each MZI of a lossless chip nearest to a unitary block, in O(n^2).

    `theta` sets the splitting ratio. What then differs is a phase on each port, and those move to
    `phi` and the screen.

    Args:
        mesh: The chip's layout.
        layout: The layout in which `wanted` and `screen` make up the target.
        wanted: The block of each MZI.
        screen: Unit factors, shape `(n,)`.
        chip: The known errors.
        mirrored: Which MZIs take the other `theta` that gives their ratio, as `-theta` does.

    Returns:
        The phases, and the number of MZIs that cannot reach their ratio.
    """
    dtype = screen.dtype
    if mesh.size and (third := mzi.thirds(mesh, chip, dtype)) is not None:
        blocks, entry = without_screen(layout, wanted.blocks(), screen)
        return _by_columns(mesh, blocks, entry, third, chip, mirrored)

    def match(wanted: mzi.Outline, optics: mzi.Optics) -> tuple[Array, ...]:
        return _match(wanted, *optics.outlines(), mirrored)

    if mirrored is None:
        match = functools.partial(accelerate, match, handlers.match)
    inner, upper, after, unreachable = match(wanted, mzi.optics(chip, mesh.size, dtype))
    before = jnp.stack([upper, jnp.ones_like(upper)])
    entry, absorbed = absorb_screen(layout, screen)
    undo = output_factors(mesh, chip, dtype).conj() if chip.has("output_phase") else None
    links = on_links(mesh, entry, before, after * absorbed, undo)
    return collect(mesh, Turns(angle(inner), links))[0], unreachable.astype(int)


def _by_columns(
    mesh: Mesh, blocks: Array, entry: Array, third: Array, chip: Chip, mirrored: Array | None
) -> tuple[Phases, Array]:
    """With a third splitter, even `theta` depends on the phases that earlier cells left wrong.

    So the cells before the screen are set from the input onwards, and those behind it from the
    output backwards. Seen from behind and upside down, these are just like the first.
    """
    first, dtype, half = before_screen(mesh), blocks.dtype, mesh.n // 2
    parts = jnp.stack([blocks, third, *mzi.arms(chip, mesh.size, dtype)])
    parts = jnp.where(first, parts, parts.swapaxes(1, 2)[:, ::-1, ::-1])
    nothing = np.multiply.outer([1, 1, 0.5, 0.5], np.eye(2))  # a cell that passes every phase on
    flips = jnp.zeros(mesh.size, bool) if mirrored is None else mirrored
    column = np.arange(mesh.depth, dtype=np.int32)
    slots = index_at(mesh, column[:, None], column[:, None] % 2 + 2 * np.arange(half))

    def set_half(members: np.ndarray, wrong: Array, step: int) -> tuple[Array, Array, Array]:
        def set_column(wrong: Array, inputs: Any) -> Any:
            top, cells, flips = inputs
            ports = lax.dynamic_slice_in_dim(wrong, top, 2 * half).reshape(half, 2).T[::step]
            needed = mzi.product(cells[0] * ports, cells[1].swapaxes(0, 1).conj())
            whole = mzi.determinant(cells[2] + cells[3])
            lower, upper = (mzi.Outline(arm[0, 0], arm[0, 1], whole) for arm in cells[2:])
            *phasors, after, short = _match(mzi.Outline.of(once(needed)), lower, upper, flips)
            passed = unit(after[::step].T.reshape(-1))
            return lax.dynamic_update_slice_in_dim(wrong, passed, top, 0), (
                jnp.stack(phasors),
                short,
            )

        if not members.any():
            return wrong, jnp.ones((2, mesh.size), dtype), jnp.zeros((), int)
        own = np.where(np.append(members, False)[slots], slots, mesh.size)
        inputs = column % 2, jnp.moveaxis(gather(parts, own, nothing), -2, 0), gather(flips, own, 0)
        padded = jnp.pad(wrong, (0, 1), constant_values=1)
        scanned: Any = lax.scan(set_column, padded, inputs, reverse=step < 0)
        wrong, (phasors, short) = scanned
        return wrong[:-1], ungather(phasors.swapaxes(0, 1), slots, mesh.size), short.sum()

    ahead, early, some = set_half(first, entry, 1)
    behind, late, more = set_half(~first, output_factors(mesh, chip, dtype).conj(), -1)
    theta, phi = angle(jnp.where(first, early, late))
    return Phases(theta, phi, angle(ahead * behind)), (some + more).astype(int)


def _match(
    wanted: mzi.Outline, lower: mzi.Outline, upper: mzi.Outline, mirrored: Array | None = None
) -> tuple[Array, ...]:
    """How each MZI comes nearest to its block, given its `Optics.outlines`.

    Returns:
        `e^{i theta}`, the factor that is then missing on the upper input, those on the two outputs,
        and how many MZIs cannot reach their splitting ratio.
    """
    # From its most crossed state, an MZI's bar power rises as sin^2(delta / 2).
    most_cross = unit(-lower.bar * upper.bar.conj())
    bar = abs2(wanted.bar) - abs2(lower.bar + upper.bar * most_cross)
    cross = abs2(wanted.cross) - abs2(lower.cross - upper.cross * most_cross)
    turn = mzi.turn(bar, cross)
    inner = most_cross * (turn if mirrored is None else jnp.where(mirrored, turn.conj(), turn))

    left, right = (unit(wanted[i]) * unit(once(lower[i] + upper[i] * inner)).conj() for i in (0, 1))
    # Where a whole path should be dark, its phase is free. Leaving it as it comes keeps the leaks
    # at their own random signs, where any fixed choice would make them add up.
    free = [abs2(entry) < (ZERO * epsilon(entry)) ** 2 for entry in wanted[:2]]
    left, right = jnp.where(free[0], right, left), jnp.where(free[1], left, right)
    after = jnp.stack([right, wanted.determinant * (upper.determinant * inner * left).conj()])
    return inner, left * right.conj(), after, mzi.falls_short(bar, cross).sum(dtype=jnp.int32)
