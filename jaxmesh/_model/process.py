"""The process that makes chips."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from .._support import checks
from .._support.digest import digest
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

    For a process of your own, subclass it, and write `sample(key, mesh)` in JAX.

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
        if dtype is None:
            dtype = jnp.result_type(float, *(getattr(self, x) for x in vars(self)["_present"]))
        first_five = split(key, 5)  # with some generators, a longer split changes these

        drawn: dict[str, Any] = {"dac_bits": self.dac_bits}
        for field in dataclasses.fields(ErrorModel):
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


def checked_process(errors: Any) -> ErrorModel:
    """Return `errors`, after making its class a pytree if that is a subclass and not yet one."""
    checks.instance("errors", errors, ErrorModel)
    if jax.tree_util.all_leaves([errors]):
        kind = type(errors)
        jax.tree_util.register_pytree_node(kind, _flatten, functools.partial(_unflatten, kind))
    return errors


def describe_process(errors: ErrorModel) -> dict[str, str]:
    """Return what a file records of a subclass, beside its fields. That is nothing for the base."""
    if type(errors) is ErrorModel:
        return {}
    held = jax.tree.leaves(_own_attributes(errors))
    values = [x for x in held if isinstance(x, Array | np.ndarray | np.generic | int | float | str)]
    return {"errors": type(errors).__name__ + f" <{digest(values)}>" * bool(values)}


def _own_attributes(errors: ErrorModel) -> dict[str, Any]:
    """Return what a subclass holds beside the fields of `ErrorModel`."""
    ours = {"_present", *(field.name for field in dataclasses.fields(ErrorModel))}
    return {name: value for name, value in sorted(vars(errors).items()) if name not in ours}


def _flatten(errors: ErrorModel) -> tuple[list[Any], Any]:
    """The leaves are the fields that are present, and the arrays among a subclass's attributes."""
    own, structure = jax.tree.flatten(_own_attributes(errors))
    fields, layout = errors.tree_flatten_with_keys()
    arrays = [x if isinstance(x, Array | np.ndarray) else None for x in own]
    rest = tuple(None if isinstance(x, Array | np.ndarray) else x for x in own)
    return [[value for _, value in fields], arrays], (layout, structure, rest)


def _unflatten(kind: type[ErrorModel], static: Any, leaves: Any) -> ErrorModel:
    (layout, structure, rest), (fields, arrays) = static, leaves
    own = (array if other is None else other for array, other in zip(arrays, rest, strict=True))
    absent = {field.name: field.default for field in dataclasses.fields(ErrorModel)}
    errors = kind.tree_unflatten(layout, fields)
    vars(errors).update(absent | vars(errors) | jax.tree.unflatten(structure, own))
    return errors


def has_mean_loss(errors: ErrorModel) -> bool:
    """Whether its chips may be lossy on average. Its other losses have a mean of zero."""
    return errors.has("loss_db", "heater_loss") or type(errors) is not ErrorModel


def check_repeatable(errors: ErrorModel, mesh: Mesh) -> None:
    """Refuse a subclass whose `sample` would give every draw the same random numbers."""
    if type(errors) is ErrorModel:
        return
    if len({digest(errors.sample(jax.random.key(0), mesh)) for _ in range(2)}) > 1:
        raise ValueError(
            f"{type(errors).__name__}.sample gives two chips for one key, as it does if it uses "
            "NumPy's random numbers: take them from the key, by jax.random"
        )


def sample_as(errors: ErrorModel, key: Array, mesh: Mesh, dtype: DTypeLike) -> Chip:
    """Draw a chip in a given precision. A subclass's `sample` need not take one."""
    if type(errors).sample is ErrorModel.sample:
        return errors.sample(key, mesh, dtype)
    return jax.tree.map(lambda x: jnp.asarray(x, dtype), errors.sample(key, mesh))


def disturbed(chip: Chip, errors: ErrorModel, key: Array, mesh: Mesh, dtype: DTypeLike) -> Chip:
    """A known chip with a draw of `errors` on top. Strengths multiply, and all else adds."""
    if errors.has("crosstalk") and np.ndim(chip.crosstalk):
        raise ValueError(
            "errors has one number for the crosstalk, which cannot be added to a chip's own "
            "profile or matrix: leave it out of errors"
        )
    drawn = sample_as(errors.without("detuning"), key, mesh, dtype)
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
