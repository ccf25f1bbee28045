"""The fabrication errors of one chip."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .._support import checks
from .._support.notices import warn
from .._support.public import public_class
from . import units
from .cells import PLAIN, cell_named
from .mesh import Mesh, has_third, heater_count
from .sources import Sources, array, present

THIRD = ("gamma", "third_phase")
UNITARY = ("alpha", "beta", "phase", "output_phase", *THIRD)
DISPERSION = 3.0
LOSSES = ("loss", "input_loss", "output_loss", "heater_loss")


@public_class
@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Chip(Sources):
    """One fabricated chip. A pytree, whose leaves are the fields not left at their defaults.

    Scalars broadcast over the MZIs.

    Attributes:
        alpha: The angle error of each MZI's first splitter, in radians, shape `(K,)`.
        beta: The same for its second splitter. A `"splitter"` cell has none, and ignores it.
        phase: Phase errors in radians, shape `(K, 4)`: the upper and lower arm between the
            splitters, then the upper and lower input. The arms of a `"splitter"` are its outputs.
        loss: Power attenuation exponents of the same four waveguides, shape `(K, 4)`.
        dac_bits: Each phase is rounded to a multiple of `2 pi / 2**dac_bits`.
        dac_noise: The standard deviation, in radians, by which a phase misses its setting.
        detector_noise: The RMS noise on each measured field, relative to the input amplitude.
        output_phase: The phase error on each output, in radians, shape `(n,)`. These are the
            offsets of an output screen. Those of a screen elsewhere are errors in `phase`.
        input_loss: The power attenuation exponent of each input port, shape `(n,)`.
        output_loss: The same for each output port.
        heater_strength: The phase that each heater gives, over its setting, in the order of
            `mesh.names`: every `theta`, every `phi`, then the screen. A dead heater has 0.
        heater_bend: How far each heater is from linear, in the same order. A setting `x` acts as
            `x + bend x (x / 2 pi - 1)`, so a bend of 1 is a heater that takes `x` as a voltage.
        crosstalk: The phase that a heater gives to another, over its own setting. One number is
            that between neighbours, and it falls by `e` over each further two waveguides. A vector
            holds it at the distances 1, 2, 3 and so on. A matrix holds `[to, from]` for all
            heaters, or for the first `2K`, with zeros on its diagonal.
        output_shifters: `False` for a chip that lacks its output screen. The shifters there then
            do nothing, and results are judged up to a phase on each output.
        residual: The matrix error by which this model misses the real chip, as `calibrate` found
            it. `program`, `solve` and `configure` add it to their error, in quadrature.
        gamma: The angle error of the third splitter in a `"3mzi"`, or of the crossing in an
            `"mzi+x"`, in radians, shape `(K,)`.
        third_phase: The phase errors on that element's upper and lower input, shape `(K, 2)`.
        heater_loss: The power attenuation exponent that a shifter adds for each radian that it
            gives, in the order of the heaters. A loss of 1 dB for each turn is 0.0366.
    """

    _STATIC = ("dac_bits", "output_shifters")

    alpha: ArrayLike = array(lambda mesh: (mesh.size,))
    beta: ArrayLike = array(lambda mesh: (mesh.size,))
    phase: ArrayLike = array(lambda mesh: (mesh.size, 4))
    loss: ArrayLike = array(lambda mesh: (mesh.size, 4))
    dac_bits: int | None = None
    dac_noise: ArrayLike = 0
    detector_noise: ArrayLike = 0
    output_phase: ArrayLike = array(lambda mesh: (mesh.n,))
    input_loss: ArrayLike = array(lambda mesh: (mesh.n,))
    output_loss: ArrayLike = array(lambda mesh: (mesh.n,))
    heater_strength: ArrayLike = array(lambda mesh: (heater_count(mesh),), absent=1)
    heater_bend: ArrayLike = array(lambda mesh: (heater_count(mesh),))
    crosstalk: ArrayLike = array(lambda mesh: (heater_count(mesh),) * 2)
    output_shifters: bool = True
    residual: ArrayLike = 0
    gamma: ArrayLike = array(lambda mesh: (mesh.size,))
    third_phase: ArrayLike = array(lambda mesh: (mesh.size, 2))
    heater_loss: ArrayLike = array(lambda mesh: (heater_count(mesh),))

    def __post_init__(self) -> None:
        checks.instance("output_shifters", self.output_shifters, bool)
        super().__post_init__()
        if np.ndim(self.crosstalk) == 2 and not checks.is_traced(self.crosstalk):
            if np.diagonal(self.crosstalk).any():
                raise ValueError(
                    "crosstalk must have zeros on its diagonal: a heater's effect on its own "
                    "phase is its heater_strength"
                )
        elif np.ndim(self.crosstalk) == 0:
            units.warn_if_implausible("crosstalk", self.crosstalk)
        for name, declared in present(self).items():
            value = getattr(self, name)
            checkable = "signed" not in declared and not checks.is_traced(value)
            if checkable and checks.numeric(name, value).min(initial=0) < 0:
                raise ValueError(f"{name} must not be negative, got {checks.brief(value)}")

    @classmethod
    def from_datasheet(
        cls,
        reflectivity: ArrayLike = 0.5,
        loss_db: ArrayLike = 0,
        *,
        cell: str = PLAIN,
        **fields: Any,
    ) -> Self:
        """A chip from its couplers' reflectivities and its MZIs' losses in decibels.

        >>> print(f"{jm.Chip.from_datasheet(reflectivity=0.568).alpha:.4f}")
        -0.0682

        Args:
            reflectivity: The fraction of the power that stays in its waveguide. One number, one
                for each MZI, `(K,)`, or those of the first and the second couplers, `(2, K)`
                or `(2,)`.
            loss_db: The insertion loss of an MZI: one number, or one for each, `(K,)`.
            cell: With `"3mzi"` there is a third coupler, which is the last of three rows, `(3, K)`
                or `(3, 1)`. A crossing is no coupler: give its error as `gamma`.
            **fields: The other fields of a `Chip`.
        """
        ratio = checks.numeric("reflectivity", reflectivity, real=True)
        units.check_reflectivity(ratio)
        names = couplers_of(cell)
        by_coupler = ratio.ndim == 2 or (ratio.shape == (2,) and len(names) > 1)
        if ratio.ndim > 2 or (by_coupler and len(ratio) != len(names)):
            raise ValueError(
                f"reflectivity must have shape (K,) or ({len(names)}, K) for cell={cell!r}, "
                f"got {ratio.shape}"
            )
        if ratio.shape == (3,) and len(names) == 3:
            raise ValueError(
                "three reflectivities could be those of each cell's couplers, or of the cells of "
                "a mesh of 3 modes: give the shape (3, 1) for the one, or (3, 3) for the other"
            )
        angles = units.angle_error(ratio[:, 0] if ratio.shape[1:] == (1,) else ratio)
        rows = angles if by_coupler else [angles] * len(names)
        given: dict[str, Any] = dict(zip(names, rows, strict=True))
        decibels = checks.numeric("loss_db", loss_db, real=True)
        if decibels.ndim > 1:
            raise ValueError(f"loss_db must be a number or have shape (K,), got {decibels.shape}")
        if checks.is_traced(decibels) or decibels.any():
            if not checks.is_traced(decibels):
                checks.scalar("loss_db", decibels.min())
                units.warn_if_implausible("loss_db", decibels.mean())
            given["loss"] = units.loss_exponent(decibels)[..., None].repeat(4, axis=-1)
        if twice := sorted(given.keys() & fields):
            raise ValueError(f"reflectivity and loss_db already give {', '.join(twice)}")
        return cls(**given, **fields)

    def detuned(
        self,
        mesh: Mesh,
        detuning: ArrayLike,
        dispersion: ArrayLike = DISPERSION,
        *,
        rescaled: bool = False,
    ) -> Self:
        """This chip at another wavelength. It works under `jit`, `vmap` and `grad`.

        Every splitter's angle moves by `dispersion * detuning`, as under a bias, while a crossing
        stays as it is. Every phase, a heater's or an error, is divided by `1 + detuning`. Errors
        are taken as they are given, so one of several turns must not have been wrapped. Those
        that `calibrate` and `Twin` find are wrapped: calibrate at the wavelength of use instead.

        >>> chip = jm.Chip().detuned(jm.clements(8), (1565 - 1550) / 1550)
        >>> print(f"{chip.alpha:.4f} {chip.heater_strength:.4f}")
        0.0290 0.9904

        Args:
            mesh: The layout.
            detuning: The change of wavelength, as a fraction of the wavelength.
            dispersion: The slope of a splitter's angle against that, in radians. With the default,
                a coupler that is even at 1550 nm splits 48:52 at 1560 nm. Measure your own.
            rescaled: Whether the controller knows the wavelength, and drives the heaters harder or
                softer to match. They then give the phases that they gave before.
        """
        check_chip(mesh, self)
        checks.instance("rescaled", rescaled, bool)
        units.check_detuning(detuning)
        checks.scalar("dispersion", dispersion, signed=True)
        if self.has("residual"):
            raise ValueError(
                "a calibration finds phase offsets only up to whole turns, and those count at "
                "another wavelength: calibrate at that wavelength. If no offset is over half a "
                "turn, detune chip.without('residual')"
            )
        change: Any = detuning
        splitters = couplers_of(mesh.cell)
        phases = [name for name in ("phase", "third_phase", "output_phase") if self.has(name)]
        if not rescaled:
            phases += ["heater_strength"] + ["crosstalk"] * self.has("crosstalk")
        moved = {name: getattr(self, name) + dispersion * change for name in splitters}
        scaled = {name: getattr(self, name) / (1 + change) for name in phases}
        return dataclasses.replace(self, **moved, **scaled)


def couplers_of(cell: str) -> list[str]:
    """The angles that a reflectivity or a wavelength sets. A crossing is not among them."""
    design = cell_named(cell)
    return ["alpha"] + ["beta"] * design.second + ["gamma"] * design.third_is_coupler


def unitary_part(chip: Chip) -> Chip:
    """The splitters and the phase offsets, which are all that a closed form can correct."""
    return chip.without(*(name for name in present(chip) if name not in UNITARY))


def is_unitary(chip: Chip) -> bool:
    """Whether it has only splitter and phase errors."""
    return set(present(chip)) <= {*UNITARY, "residual"}


def shapes_for(mesh: Mesh) -> dict[str, tuple[int, ...]]:
    """The shape of each field of a `Chip` that is an array, and that this mesh has."""
    arrays = (field for field in dataclasses.fields(Chip) if "shape" in field.metadata)
    lacking = () if has_third(mesh) else THIRD
    return {each.name: each.metadata["shape"](mesh) for each in arrays if each.name not in lacking}


def check_chip(mesh: Mesh, chip: Any) -> Chip:
    """`chip`, or an ideal one for `None`, once its shapes are known to fit `mesh`."""
    if chip is None:
        return Chip()
    if isinstance(chip, Sources) and not isinstance(chip, Chip):
        raise TypeError("chip must be a Chip, got an ErrorModel: draw one with .sample(key, mesh)")
    checks.instance("chip", chip, Chip)
    shapes = shapes_for(mesh)
    if not chip.output_shifters and mesh.screen != "output":
        raise ValueError(f"a chip with output_shifters=False needs screen='output', got {mesh}")
    for name in present(chip):
        if name in THIRD and name not in shapes:
            raise ValueError(
                f"chip.{name} belongs to a third splitter, and {mesh} has none: give the mesh the "
                f"chip's cell, or pass chip.without{THIRD}"
            )
        wanted, got = shapes.get(name, ()), jnp.shape(getattr(chip, name))
        if name == "crosstalk" and (got == (2 * mesh.size,) * 2 or len(got) == 1):
            continue
        if got not in ((), wanted[1:], wanted):
            hint = "for a batch of chips use jax.vmap"
            if name.startswith("heater") and got == (2 * mesh.size,):
                hint = "the heaters are every theta, every phi, and then the screen"
            raise ValueError(
                f"chip.{name} must be a scalar or have shape {wanted} for {mesh}, got {got}; {hint}"
            )
    if "gamma" in couplers_of(mesh.cell) and chip.has("alpha", "beta") and not chip.has("gamma"):
        warn(
            "this chip has errors on two couplers of each cell, and none on the third: give it "
            f"gamma, or pass cell={mesh.cell!r} to from_datasheet. For none, gamma=np.zeros(())"
        )
    return chip
