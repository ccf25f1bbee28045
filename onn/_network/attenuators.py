"""The attenuators of an `SVDLayer` on a chip. Each is a plain MZI, read at its bar output.

A `Chip` describes a mesh, and has no entry for them. They are made by the same process, so they
take its DAC, and the errors of its first few cells. Crosstalk does not reach them.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmesh as jm
from jaxmesh._support.numerics import wrap

_ONE = jm.clements(2)
_OF_A_CELL = {"alpha": (), "beta": (), "phase": (4,), "loss": (4,)}
_OF_A_HEATER = ("heater_strength", "heater_bend", "heater_loss")
_SAMPLE, _FAULT = 32, 10  # cells, and how many median deviations make one of them a fault


def transmissions(mesh: jm.Mesh, chip: jm.Chip, angles: Array, trims: Array) -> Array:
    """Return the field that each attenuator passes, without the loss that they share.

    Args:
        mesh: The mesh that `chip` is for.
        chip: The errors.
        angles: An ideal attenuator passes the sine of its angle, `(count,)`.
        trims: What is added to the ideal settings of each one's four shifters, `(count, 4)`.
    """

    def one(errors: dict[str, Any], angle: Array, trim: Array) -> Array:
        own = jm.Chip(**errors, dac_bits=chip.dac_bits)
        return jm.transfer_matrix(_ONE, _phases(wrap(_ideal(angle) + trim)), own)[0, 0]

    return jax.vmap(one)(_errors(mesh, chip, len(angles)), angles, trims)


def trims_for(mesh: jm.Mesh, chip: jm.Chip, angles: Array, method: str, key: Array) -> Array:
    """Set each attenuator by `method`, and return the `trims` of `transmissions`."""
    shared = {x: getattr(chip, x) for x in ("dac_bits", "dac_noise", "detector_noise")}

    def one(errors: dict[str, Any], angle: Array, key: Array) -> Array:
        ideal = _ideal(angle)
        target = jm.transfer_matrix(_ONE, _phases(ideal))
        found = jm.configure(_ONE, target, jm.Chip(**errors, **shared), method, key=key)
        return jnp.concatenate(found.phases) - ideal

    keys = jax.random.split(key, len(angles))
    return jax.vmap(one)(_errors(mesh, chip, len(angles)), angles.astype(float), keys)


def shared_loss_db(chip: jm.Chip) -> Array:
    """Return the mean loss along a path through a cell, which the layer's gain makes up."""
    return 20 / np.log(10) * _mean_loss(chip)


def _mean_loss(chip: jm.Chip) -> Array:
    loss = jnp.asarray(chip.loss)
    return loss.sum() / max(loss.size, 1)


def _ideal(angle: Array) -> Array:
    """The settings with which an ideal MZI passes `sin(angle)`, and adds no phase."""
    return jnp.stack([2 * angle, -angle - np.pi / 2, 0 * angle, 0 * angle])


def _phases(settings: Array) -> jm.Phases:
    return jm.Phases(*jnp.split(settings, [1, 2]))


def _errors(mesh: jm.Mesh, chip: jm.Chip, count: int) -> dict[str, Array]:
    """Return the fields of each attenuator's own `Chip`, stacked."""
    size = max(mesh.size, 1)
    cells = np.arange(max(count, _SAMPLE)) % size

    def typical(name: str, shape: tuple[int, ...], index: np.ndarray) -> Array:
        """A fault of the mesh, such as a dead heater, is not copied."""
        values = jnp.broadcast_to(getattr(chip, name), shape)[index].astype(float)
        away = abs(values - (middle := jnp.median(values, axis=0)))
        return jnp.where(away > _FAULT * jnp.median(away, axis=0), middle, values)[:count]

    errors = {
        name: typical(name, (size, *shape), cells)[:, None]
        for name, shape in _OF_A_CELL.items()
        if chip.has(name) and np.size(getattr(chip, name))
    }
    if "loss" in errors:
        errors["loss"] -= _mean_loss(chip)
    heaters = cells[:, None] + mesh.size * np.array([0, 1, 1, 1])
    for name in filter(chip.has, _OF_A_HEATER):
        errors[name] = typical(name, (len(mesh.names),), heaters)
    return errors
