"""Where a descent starts: at a closed form if the mesh has one or begins with one, or at random."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...._model.cells import CELLS
from ...._model.chip import Chip, unitary_part
from ...._model.dac import dac_of
from ...._model.heaters import HEATERS, live, settings_for
from ...._model.layouts import layout
from ...._model.mesh import Mesh, has_third, plain_mesh, wiring
from ...._model.mzi import Outline
from ...._model.targets import TOLERANCE
from ...._model.wiring import Plan
from ...._optics.coordinates import passing_forest
from ...._optics.decompose import ideal_phases
from ...._optics.disguise import disguise_of
from ...._optics.gauge import carry
from ...._optics.peel import peel, rounds_of
from ...._optics.propagate import elements, input_factors, output_factors, without_screen
from ...._optics.realise import realise
from ...._support import lapack
from ...._support.numerics import TAU, abs2, matmul, phasor, put
from ..._program import best_closed_form
from .goal import Goal, Ports

# What a spare cell does at first. Near the cross state, as its neighbours are, it helps soonest.
_SPARE = np.sin(0.3) * np.eye(2) + 1j * np.cos(0.3) * np.eye(2)[::-1]
_NEAR = 0.1  # a target that a shallow mesh misses by more starts from random phases


def start_for(
    mesh: Mesh, goal: Goal, ports: Ports, chip: Chip, blur: Array, draws: Array, key: Array | None
) -> Array:
    """The settings, as the DAC leaves them.

    `draws` are uniform: one for each entry of a matrix, and each shifter. `key` is the DAC's.
    """
    entries, phases = jnp.split(TAU * draws, [mesh.n**2])
    chip = _with_port_heaters(mesh, goal, chip)
    if disguise_of(mesh) or _front_of(mesh):
        factors, turned = phasor(entries.reshape(mesh.n, -1)), goal.up_to == "port_phases"
        if chip.has(*HEATERS) and turned and goal.target.shape == (mesh.n, mesh.n):
            # Each choice of the inputs' phases asks other phases of heaters that may fall short.
            target = goal.target * jnp.where(blur > 0, factors[0], 1)
            goal, blur = dataclasses.replace(goal, target=target), 0 * blur
        unitary = _completed(mesh, goal, ports, chip, blur, factors)
        if disguise_of(mesh):
            return jnp.concatenate(best_closed_form(mesh, unitary, chip, key).phases)
        phases = _with_spare_cells(mesh, unitary, chip)
    elif goal.target.shape == (mesh.n, mesh.n) and _can_be_peeled(mesh):
        peeled, error = _peeled(
            mesh, goal.placed(lifted(mesh, goal, ports, chip), ports, mesh.n), chip
        )
        phases = jnp.where((blur == 0) & (error < _NEAR), peeled, phases)
    settings = settings_for(mesh, chip, phases) if chip.has(*HEATERS) else phases
    return dac_of(chip, key, draws.dtype).land(settings)


def _with_port_heaters(mesh: Mesh, goal: Goal, chip: Chip) -> Chip:
    """As if the dead heaters on free ports worked, lest a closed form try to make up for them."""
    if not (chip.has("heater_strength") and any(goal.free_ports)):
        return chip
    table, size = wiring(mesh), mesh.size
    beside = np.arange(size) + size * table.phi_lower
    phi = np.where(table.early, table.feeds[beside], beside)
    outer = CELLS[mesh.cell].is_standard and not has_third(mesh)
    links = np.concatenate(
        [np.full(size, -1), phi if outer else np.full(size, -1), table.lone_links]
    )
    entering, leaving = goal.free_ports
    idle = entering & (links >= 2 * size) | leaving & np.isin(links, table.feeds[2 * size :])
    strength = jnp.where(idle & ~live(mesh, chip), 1, jnp.asarray(chip.heater_strength))
    return dataclasses.replace(chip, heater_strength=strength)


@jax.jit
def unitary_for(mesh: Mesh, goal: Goal, chip: Chip) -> Array:
    """A target for a method that can aim only at a whole unitary."""
    entries = TAU * jax.random.uniform(jax.random.key(0), (mesh.n, mesh.n), goal.target.real.dtype)
    return _completed(mesh, goal, goal.ports, chip, jnp.zeros((), entries.dtype), phasor(entries))


def lifted(mesh: Mesh, goal: Goal, ports: Ports, chip: Chip) -> Array:
    """The block that the mesh must have between its lossy ports."""
    dtype = goal.target.dtype
    passed = abs(output_factors(mesh, chip, dtype)[:, None] * input_factors(mesh, chip, dtype))
    return goal.target / jnp.maximum(goal.cut(passed, ports), 1e-6)


def _completed(
    mesh: Mesh, goal: Goal, ports: Ports, chip: Chip, blur: Array, factors: Array
) -> Array:
    """A unitary that has about the target as its block, and is made of random `factors` elsewhere.

    With `blur` it is drawn from further away. Without, a whole unitary is given back as it is.
    """
    n, block, noise = mesh.n, goal.target, factors / mesh.n**0.5
    if max(block.shape) < n:
        block = lifted(mesh, goal, ports, chip)
    if goal.up_to == "all_phases":
        block = jnp.where(_is_unitary(block) & (blur == 0), block, block * goal.cut(factors, ports))
    left, values, right = lapack.svd(block)
    scale = values[0] if goal.rescale else 1
    if block.shape != (n, n):
        # The more of the light a direction of the block keeps, the less is left for the rest.
        # A start that leaks none is a saddle if some must be lost, so a blurred one leaks.
        kept = jnp.minimum(values / scale, 1) / (1 + blur)
        for side, basis in enumerate([left, right.T]):
            vectors = jnp.zeros((n, len(kept)), block.dtype)
            vectors = put(vectors, goal.used(ports)[side], basis[:, : len(kept)])
            noise = (noise - matmul(vectors * kept, matmul(vectors.conj().T, noise))).T
        blur += 1 - goal.placed(jnp.ones(block.shape, blur.dtype), ports, n)
    left, _, right = lapack.svd(goal.placed(block / scale, ports, n) + blur * noise)
    if block.shape != (n, n):
        return matmul(left, right)
    as_given = _is_unitary(block) & (blur == 0)
    return jnp.where(as_given, goal.placed(block, ports, n), matmul(left, right))


def _is_unitary(block: Array) -> Array:
    """True of all that `program` takes."""
    excess = matmul(block.conj().T, block) - np.eye(block.shape[1], dtype=bool)
    return abs2(excess).sum() < 5 * len(block) * TOLERANCE**2


@functools.lru_cache(maxsize=8)
def _front_of(mesh: Mesh) -> Mesh | None:
    """The whole Clements or Reck mesh that it begins with, if phases can pass through the rest."""
    size = mesh.n * (mesh.n - 1) // 2
    if mesh.size <= size or not passing_forest(mesh):
        return None
    return front if disguise_of(front := layout(mesh.n, mesh.pairs[:size])) else None


def _can_be_peeled(mesh: Mesh) -> bool:
    """Whether `_peeled` can find its blocks, and the settings for them."""
    if has_third(mesh):  # `realise` knows these cells only in the usual drawing
        usual = mesh.kind == "clements" and mesh == Mesh(
            "clements", mesh.n, mesh.screen, mesh.cell, _plan=Plan(mesh._plan.depth)
        )
        return usual and rounds_of(mesh) is not None
    return passing_forest(mesh) is not None and rounds_of(mesh) is not None


def _peeled(mesh: Mesh, matrix: Array, chip: Chip) -> tuple[Array, Array]:
    """Return the settings of a shallow mesh for `matrix`, and its error with ideal cells."""
    loss = jnp.broadcast_to(jnp.asarray(chip.loss, matrix.real.dtype), (mesh.size, 4))
    blocks, screen, error = peel(mesh, matrix, jnp.exp(-loss.mean(axis=1)))
    plain = plain_mesh(mesh)
    own = mesh if has_third(mesh) else plain
    phases, _ = realise(own, plain, Outline.of(blocks), screen, unitary_part(chip))
    return jnp.concatenate(carry(own, phases, mesh)), error


def _with_spare_cells(mesh: Mesh, unitary: Array, chip: Chip) -> Array:
    """The front makes what the spare cells leave to do, and each cell is corrected by itself."""
    front, plain, dtype = _front_of(mesh), plain_mesh(mesh), unitary.dtype
    assert front is not None
    behind = np.eye(mesh.n, dtype=dtype)
    for pair in mesh.pairs[front.size :]:
        behind[pair] = _SPARE @ behind[pair]
    rest = matmul(jnp.asarray(behind[wiring(mesh).exits].conj().T), unitary)
    blocks, _ = without_screen(front, *elements(front, ideal_phases(front, rest), Chip(), dtype))
    spares = np.repeat(_SPARE[..., None].astype(dtype), mesh.size - front.size, axis=-1)
    wanted = Outline.of(jnp.concatenate([blocks, spares], axis=-1))
    phases, _ = realise(plain, plain, wanted, jnp.ones(mesh.n, dtype), unitary_part(chip))
    return jnp.concatenate(carry(plain, phases, mesh))
