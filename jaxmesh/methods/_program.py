"""`program`, for a chip whose errors are known."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._model.chip import Chip, check_chip
from .._model.dac import misses_at
from .._model.heaters import HEATERS, driven, highest_setting
from .._model.mesh import Mesh
from .._model.phases import Phases, unstack
from .._model.result import Result
from .._model.targets import check_target
from .._optics.decompose import ideal_phases
from .._optics.disguise import as_standard, warn_of_bare_ports
from .._optics.known import candidates, through_heaters
from .._support import checks
from .._support.numerics import complex_dtype, norm
from .._support.placement import beside_its_inputs
from .._support.public import public
from .._support.sharding import shardable
from ._base import finish, rotation_flops, solver_flops, with_residual


@public("jaxmesh")
@beside_its_inputs()
def program(mesh: Mesh, target: ArrayLike, chip: Chip, *, key: Array | None = None) -> Result:
    """Find the phases for a chip whose errors are known, from `calibrate` or a data sheet.

    Nothing is measured, so phase offsets of any size cancel. Four settings are worked out, and the
    one with the least error on `chip` is returned: that of `tracked`, the same with the faintest
    leaks left alone, that of `local`, and that of `uncorrected`. So it is never worse than no
    correction. The heaters' strengths and crosstalk are allowed for. Loss and dead heaters are not:
    for those, use `solve`. The error includes the chip's `residual`.
    Where other cells cannot self-configure, only the last two settings exist.

    This is a pure function, for `jit`, `vmap` and `grad`.

    >>> mesh = jm.clements(8)
    >>> chip = jm.ErrorModel(splitter=0.005, phase=3).sample(jax.random.key(0), mesh)
    >>> result = jm.program(mesh, jm.haar_unitary(jax.random.key(1), 8), chip)
    >>> bool(result.error < 1e-12), int(result.measurements)
    (True, 0)

    Args:
        mesh: A whole Clements or Reck mesh, in any drawing.
        target: An `(n, n)` matrix within 1e-3 of a unitary.
        chip: The errors.
        key: With a key, the phases land through the chip's `dac_noise`, as in `configure`. Without
            one they are the settings to write, and the error has what to expect of that noise.
    """
    target = check_target(mesh, target)
    if hasattr(chip, "set_phases"):
        raise TypeError("chip must be a Chip, got a Device: calibrate it first, or use configure")
    chip = check_chip(mesh, chip)
    as_standard(mesh, "program")
    warn_of_bare_ports(mesh)
    result = best_closed_form(mesh, target, *noisy_only_with_key(chip, key))
    return on_the_real_chip(mesh, result, chip, key)


def on_the_real_chip(mesh: Mesh, result: Result, chip: Chip, key: Array | None) -> Result:
    """Add to the error the chip's `residual`, and the `dac_noise` to expect if none was drawn."""
    if key is None and chip.has("dac_noise"):
        # A miss moves the matrix by a term of rank one, of which a block gets its share.
        sides = [mesh.n if x is None else len(x) for x in (result.inputs, result.outputs)]
        missed = misses_at(jnp.concatenate(result.phases)) & driven(mesh, chip)
        squared = jnp.asarray(chip.dac_noise) ** 2 * missed.sum() * max(sides) / mesh.n**2
        chip = dataclasses.replace(chip, residual=norm(squared + jnp.asarray(chip.residual) ** 2))
    return with_residual(result, chip)


def noisy_only_with_key(chip: Chip, key: Array | None) -> tuple[Chip, Array | None]:
    """The chip, which keeps its `dac_noise` only if there is a key to draw it, and that key."""
    if key is not None:
        return chip, checks.random_key(key)
    return chip.without("dac_noise") if chip.has("dac_noise") else chip, None


@jax.jit
@shardable
def best_closed_form(mesh: Mesh, target: Array, chip: Chip, key: Array | None) -> Result:
    target = target.astype(complex_dtype(target, chip))
    ideal = ideal_phases(mesh, target)
    phases, unreachable = candidates(mesh, target, ideal, chip)
    short = unreachable[-1]

    def best_on(chip: Chip, phases: Phases, unreachable: Array) -> Result:
        results = jax.vmap(
            lambda phases, count: finish(mesh, target, chip, key, Result(phases, unreachable=count))
        )(phases, unreachable)
        return jax.tree.map(lambda x: x[jnp.nanargmin(jnp.asarray(results.error))], results)

    if chip.has(*HEATERS):  # the heaters take far longer than the rest, so only one gets that far
        best = best_on(chip.without(*HEATERS, "dac_bits", "dac_noise"), phases, unreachable)
        phases, unreachable = (
            through_heaters(mesh, best.phases, chip)[0],
            jnp.array(best.unreachable),
        )
        settings = jnp.concatenate(ideal)  # one that is all but a turn stands for none
        ideal = unstack(mesh, jnp.where(settings > highest_setting(chip, settings), 0, settings))
    phases = jax.tree.map(lambda a, b: jnp.vstack([a, b]), phases, ideal)
    best = best_on(chip, phases, jnp.append(unreachable, short))
    return dataclasses.replace(best, flops=program_flops(mesh))


def program_flops(mesh: Mesh) -> float:
    """Three decompositions, and four matrices to compare."""
    return 7 * rotation_flops(mesh) + 3 * solver_flops(mesh)
