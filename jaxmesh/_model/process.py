"""The process that makes chips."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from .._support import checks
from .._support.placement import beside_its_inputs
from .._support.public import public_class
from .._support.random import fold_in, normal, split
from . import units
from .chip import DISPERSION, Chip, couplers_of, shapes_for
from .mesh import Mesh
from .sources import Sources, condition, mean, present, spread

# The fields that give a chip heaters that are not ideal.
HEATER_ERRORS = ("heater_spread", "crosstalk", "detuning", "heater_loss")


@public_class
@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ErrorModel(Sources):
    """A fabrication process, with independent Gaussian errors. A pytree.

    >>> jm.ErrorModel(splitter=0.02, dac_bits=12).sample(jax.random.key(0), jm.clements(8))
    Chip(alpha=float64[28], beta=float64[28], dac_bits=12)

    Attributes:
        splitter: The standard deviation of the splitters' angles, in radians: of `alpha` and
            `beta`, and of `gamma` in a cell that has a third splitter or a crossing.
        bias: Their mean, in radians.
        phase: The standard deviation of each phase error in a cell, in radians.
        loss: The standard deviation of each loss exponent. Its mean is zero, since a loss that
            all paths share only scales the matrix.
        dac_bits: Passed on to the `Chip`, as are `dac_noise` and `detector_noise`.
        output_phase: The standard deviation of the outputs' phase errors, in radians.
        reflectivity: The couplers' mean reflectivity: the fraction of the power that stays in its
            waveguide. This field and the next three are a data sheet's way to give `bias`,
            `splitter` and `loss`, and add to those as independent errors.
        reflectivity_spread: Its standard deviation.
        loss_db: The mean insertion loss of an MZI, in decibels. The waveguides that pass beside a
            column lose nothing, so even without a spread the paths differ.
        loss_db_spread: The standard deviation of the loss along a path through an MZI, in decibels.
        port_loss_db_spread: The standard deviation of each input's and each output's loss, in
            decibels. The mean is zero, as for `loss`.
        heater_spread: The standard deviation of the heaters' strengths, whose mean is 1.
        crosstalk: The thermal crosstalk between neighbouring heaters, passed on to the `Chip`.
        detuning: The change of wavelength, as a fraction of the one that the chips are made for.
        dispersion: The radians by which a splitter's angle moves, over `detuning`. Both are as for
            `Chip.detuned`.
        heater_loss: The loss exponent that a shifter adds for each radian, passed on to the `Chip`.
    """

    splitter: ArrayLike = spread(alpha=0, beta=1, gamma=11)
    bias: ArrayLike = mean("alpha", "beta", "gamma")
    phase: ArrayLike = spread(phase=2, third_phase=12)
    loss: ArrayLike = spread(loss=3)
    dac_bits: int | None = None
    dac_noise: ArrayLike = 0
    detector_noise: ArrayLike = 0
    output_phase: ArrayLike = spread(output_phase=4)
    reflectivity: ArrayLike = mean(
        "alpha",
        "beta",
        "gamma",
        convert=lambda value, _: units.angle_error(value),
        couplers=True,
        absent=0.5,
    )
    reflectivity_spread: ArrayLike = spread(
        lambda value, process: units.angle_spread(value, process.reflectivity),
        couplers=True,
        alpha=5,
        beta=6,
        gamma=13,
    )
    loss_db: ArrayLike = mean("loss", convert=lambda value, _: units.loss_exponent(value))
    loss_db_spread: ArrayLike = spread(lambda value, _: units.loss_exponent_spread(value), loss=7)
    port_loss_db_spread: ArrayLike = spread(
        lambda value, _: 2 * units.loss_exponent(value), input_loss=8, output_loss=9
    )
    heater_spread: ArrayLike = spread(heater_strength=10)
    crosstalk: ArrayLike = 0
    detuning: ArrayLike = condition()
    dispersion: ArrayLike = condition(DISPERSION)
    heater_loss: ArrayLike = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, declared in present(self).items():
            checks.scalar(
                name, getattr(self, name), signed="signed" in declared and name != "loss_db"
            )
            units.warn_if_implausible(name, getattr(self, name))
        units.check_reflectivity(self.reflectivity)
        units.check_detuning(self.detuning)

    @beside_its_inputs()
    def sample(self, key: Array, mesh: Mesh, dtype: DTypeLike | None = None) -> Chip:
        """Draw one chip. A key fixes the pattern of each error, and the fields only scale it."""
        checks.instance("mesh", mesh, Mesh)
        key, shapes = checks.random_key(key), shapes_for(mesh)
        dtype = jnp.result_type(float, *jax.tree.leaves(self)) if dtype is None else dtype
        first_five = split(key, 5)  # with some generators, a longer split changes these

        drawn: dict[str, Any] = {"dac_bits": self.dac_bits}
        for field in dataclasses.fields(self):
            # Every chip gets `alpha` and `beta`, so that they can be read off it as arrays.
            if field.name == "dac_bits" or not (self.has(field.name) or field.name == "splitter"):
                continue
            value = jnp.asarray(getattr(self, field.name), dtype)
            if convert := field.metadata.get("convert"):
                value = jnp.asarray(convert(value, self), dtype)
            own = {*(couplers_of(mesh.cell) if field.metadata.get("couplers") else shapes)}
            for name, number in field.metadata.get("spread", {}).items():
                if name not in own:
                    continue
                stream = first_five[number] if number < 5 else fold_in(key, number)
                centre = drawn.get(name, getattr(Chip, name))
                drawn[name] = value * normal(stream, shapes[name], dtype) + centre
            for name in own & {*field.metadata.get("mean", ())}:
                drawn[name] = value + drawn.get(name, 0)
            if not field.metadata:
                drawn[field.name] = value
        chip = Chip(**drawn)
        if not self.has("detuning"):
            return chip
        return chip.detuned(
            mesh, *(jnp.asarray(x, dtype) for x in (self.detuning, self.dispersion))
        )


def disturbed(chip: Chip, errors: ErrorModel, key: Array, mesh: Mesh, dtype: DTypeLike) -> Chip:
    """A known chip with a draw of `errors` on top. Strengths multiply, and all else adds."""
    if errors.has("crosstalk") and np.ndim(chip.crosstalk):
        raise ValueError(
            "errors has one number for the crosstalk, which cannot be added to a chip's own "
            "profile or matrix: leave it out of errors"
        )
    drawn = errors.without("detuning").sample(key, mesh, dtype)
    fields = {
        name: getattr(chip, name) + getattr(drawn, name)
        for name in present(drawn).keys() - {"dac_bits"}
    }
    if drawn.has("heater_strength"):
        fields["heater_strength"] = jnp.multiply(chip.heater_strength, drawn.heater_strength)
    chip = dataclasses.replace(chip, **fields, dac_bits=drawn.dac_bits or chip.dac_bits)
    return (
        chip.detuned(mesh, errors.detuning, errors.dispersion) if errors.has("detuning") else chip
    )
