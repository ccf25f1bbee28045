"""The numbers of a `Twin`: from a fit, from a lab's own table, and back into a fit."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._bench.rig import Rig, for_each_heater, places
from ..._model.chip import LOSSES, UNITARY, Chip, check_chip, shapes_for
from ..._model.heaters import HEATERS, crosstalk_table
from ..._model.mesh import Mesh, heater_count, wiring
from ..._model.phases import unstack, zero_phases
from ..._model.sources import present
from ..._optics.propagate import transfer_matrix
from ..._support import checks
from ..._support.notices import warn
from ..._support.numerics import TAU, abs2, matmul, on_host
from ..._support.sharding import shardable
from ..fit import Fit
from ..found import found_chip
from ..traits import Values, light_of
from .noise import Measured
from .sight import shown_by

FAULTY = 0.15
"""A heater with less than this share of the usual strength is taken for dead."""

_OPTICS = tuple(name for name in (*UNITARY, *LOSSES) if name not in HEATERS)


class Model(NamedTuple):
    """`Twin` says what each field is. With no crosstalk, `heating` may be only its diagonal."""

    chip: Chip
    heating: Any
    bend: Any
    dark: Any

    @property
    def strengths(self) -> np.ndarray:
        """The radians that each heater gives to itself at its limit."""
        return self.heating if self.heating.ndim == 1 else np.diagonal(self.heating)

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """With the offsets in the chip, and only the heaters that a drive has."""
        chip: Any = found_chip(fit)
        own = places(fit.mesh)
        heating = TAU * chip.heater_strength[own]
        if np.ndim(chip.crosstalk):
            heating = np.diag(heating) + TAU * chip.crosstalk[np.ix_(own, own)]
        optics = chip.without(*HEATERS, "output_phase")
        return cls(optics, heating, chip.heater_bend[own], np.array(fit.values["dark"], float))

    def heated(self, mesh: Mesh) -> Chip:
        """The chip with its heaters, whose settings are `2 pi (drive / limit)^2`."""
        own, count = places(mesh), heater_count(mesh)
        strength, bend = np.zeros((2, count))
        strength[own], bend[own] = self.strengths / TAU, self.bend
        whole: dict[str, Any] = {
            name: np.zeros(shape) + np.asarray(getattr(self.chip, name))
            for name, shape in shapes_for(mesh).items()
            if name in _OPTICS
        }
        if self.heating.ndim == 2:
            whole["crosstalk"] = np.zeros((count, count))
            whole["crosstalk"][np.ix_(own, own)] = self.heating / TAU
            np.fill_diagonal(whole["crosstalk"], 0)
        return Chip(**whole, heater_strength=strength, heater_bend=bend)

    def values(self, mesh: Mesh) -> Values:
        """Those of a fit that starts from here."""
        zeros = np.zeros(heater_count(mesh))
        return {"base": self.heated(mesh), "offset": zeros, "pivot": zeros, "dark": self.dark}

    def scaled(self, heater: Any, factor: Any) -> Self:
        """With the heat of some heaters changed, and so their crosstalk too."""
        heating = self.heating.copy()
        heating[..., heater] *= factor
        return self._replace(heating=heating)


@jax.jit
@shardable
def matrix_at(mesh: Mesh, model: Model, heat: Array) -> Array:
    """With `heat = (drive / limit)^2`, without the ports, and scaled to the power of a unitary."""
    heat += model.bend * heat * (heat - 1)
    phases = model.heating * heat if model.heating.ndim == 1 else matmul(model.heating, heat)
    phases = jnp.zeros(heater_count(mesh), phases.dtype).at[places(mesh)].set(phases)
    chip = model.chip.without("input_loss", "output_loss")
    matrix = transfer_matrix(mesh, unstack(mesh, phases), chip)
    return matrix * lax.rsqrt(abs2(matrix).sum() / mesh.n)


@jax.jit
def gain_of(mesh: Mesh, model: Model) -> Array:
    """The exponent that makes up for the mesh's loss of power, with every splitter near cross."""
    chip = model.chip.without("input_loss", "output_loss", "phase", "third_phase")
    matrix = transfer_matrix(mesh, zero_phases(mesh, float), chip)
    return -jnp.log(abs2(matrix).sum() / mesh.n)


def fitted(rig: Rig, fit: Fit, measured: Measured) -> tuple[Model, tuple[int, ...]]:
    """The model of a fit to every trait, and the heaters that it found faulty."""
    mesh, log, model = rig.mesh, measured.log, Model.of(fit)
    strength, driven = abs(np.diagonal(model.heating)), rig.heat(log.drives).any(axis=0)
    shown = shown_by(mesh, log.ports) & driven
    faulty = shown & (strength < FAULTY * np.quantile(strength[shown], 0.75))
    known = rig.present if "base" in fit.values else driven
    heating = (model.heating - np.diag(np.diagonal(model.heating) * faulty)) * known

    # The shares do not show an input's loss, but the sums do, once the laser's wander averages out.
    chip: Any = model.chip
    light = on_host(light_of)(mesh, fit.values, measured.readings)
    seen, due = np.nansum(log.powers, axis=1), (log.read * abs(light.T) ** 2).sum(axis=1)
    weights = np.ones(len(seen)) if log.read.all() else due  # what was read may be next to dark
    passed = seen / np.maximum(due, 1e-300)
    lit, entering = np.unique(log.ports), np.zeros(mesh.n)
    entering[lit] = chip.input_loss[lit] - np.log(
        [np.average(passed, weights=weights * (log.ports == x)) for x in lit]
    )
    entering[lit] -= entering[lit].min()

    ports = {"input_loss": entering, "output_loss": chip.output_loss - chip.output_loss.min()}
    model = model._replace(chip=dataclasses.replace(chip, **ports), heating=heating)
    return model, tuple(np.flatnonzero(faulty).tolist())


def told(
    mesh: Mesh, limit: Any, offsets: Any, turns: Any, bend: Any, crosstalk: Any, chip: Any
) -> tuple[Rig, Model]:
    """From the arguments of `Twin.from_heaters`."""
    checks.instance("mesh", mesh, Mesh)
    given = {"offsets": offsets, "turns": turns, "bend": bend}
    offsets, turns, bend = (for_each_heater(mesh, *item) for item in given.items())
    rig = Rig.of(mesh, limit, turns == 0)
    if not (turns := turns * rig.present).any():
        raise ValueError("turns must not be 0 for every heater")
    if (abs(bend) > 1).any():
        raise ValueError(f"bend must be from -1 to 1, got {bend[abs(bend).argmax()]:g}")
    if (usual := np.median(abs(turns[turns != 0]))) > 4:
        warn(f"turns is about {usual:.3g}, which is a lot: if that is in radians, divide by 2 pi")
    if (largest := abs(offsets).max()) > 8 * TAU:
        warn(f"offsets go up to {largest:.3g}: if that is in degrees, convert them to radians")

    chip = check_chip(mesh, chip).without("residual", "output_shifters")
    if others := [name for name in present(chip) if name not in _OPTICS]:
        raise ValueError(
            f"chip must hold only couplers, fixed phases and losses, got {', '.join(others)}. "
            "The heaters are given by turns, bend and crosstalk"
        )
    if offsets.any() and max(abs(np.ravel(x)).max() for x in (chip.phase, chip.third_phase)) > 0.5:
        warn(
            "chip has phase offsets too, and the two are added. If it is an earlier twin's, pass "
            "chip.without('phase', 'third_phase')"
        )
    spill = _spill(mesh, crosstalk)
    values = Model(chip, TAU * turns, bend, np.zeros(mesh.n)).values(mesh)
    values["offset"] = values["offset"].copy()
    values["offset"][places(mesh)] = offsets * wiring(mesh).present[places(mesh)]
    model = Model.of(Fit(mesh, values))
    if spill is None:
        return rig, model
    np.fill_diagonal(heating := spill * model.heating, model.heating)
    return rig, model._replace(heating=heating)


def _spill(mesh: Mesh, crosstalk: Any) -> np.ndarray | None:
    array = np.asarray(
        checks.numeric("crosstalk", 0 if crosstalk is None else crosstalk, real=True)
    )
    checks.finite("crosstalk", array)
    if array.ndim < 2 and not array.any():
        return None
    if array.ndim == 2 and np.diagonal(array).any():
        raise ValueError("crosstalk must have zeros on its diagonal: a heater's own phase is turns")
    if (most := abs(array).max(initial=0)) >= 1:
        raise ValueError(f"crosstalk must be a share of a heater's phase, like 0.01, got {most:g}")
    shape = (len(own := places(mesh)),) * 2
    if array.ndim < 2:
        table, (to, of) = on_host(crosstalk_table)(mesh, Chip(crosstalk=array), float)
        spill = table[to[own, None] + of[own]]
    elif (spill := array).shape != shape:
        raise ValueError(f"a matrix of crosstalk must have shape {shape}, got {array.shape}")
    return spill
