"""From a data sheet's units to those of the model, and values that suggest a mistaken unit."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._support import checks
from .._support.notices import warn

_PERCENT = "a splitting ratio of 50 +/- 2% is 0.02"
_ANGLE = 2 * np.pi, "it is in radians, not degrees"

# For each field of `ErrorModel`: the size that no real chip comes near, and the likely slip.
_PLAUSIBLE = {
    "splitter": (0.3, f"it is in radians, and {_PERCENT}"),
    "bias": (0.3, "it is in radians, and 0 for an even splitter. See also reflectivity"),
    "phase": _ANGLE,
    "loss": (0.3, "it is the spread of an exponent. For decibels use loss_db and loss_db_spread"),
    "dac_noise": (0.5, "it is in radians"),
    "detector_noise": (0.3, "it is a fraction of the input amplitude, so 1% is 0.01"),
    "output_phase": _ANGLE,
    "reflectivity_spread": (0.3, f"it is a fraction, and {_PERCENT}"),
    "loss_db": (3, "it is the loss of one MZI, not of the whole chip"),
    "loss_db_spread": (3, "it is in decibels, for one MZI"),
    "port_loss_db_spread": (6, "it is the spread between ports, not their mean loss"),
    "heater_spread": (0.5, "it is a fraction, so 3% is 0.03"),
    "crosstalk": (0.3, "it is a fraction, so 1% is 0.01"),
    "heater_loss": (0.3, "it is an exponent for each radian, so 1 dB for each turn is 0.0366"),
}


def warn_if_implausible(name: str, value: Any) -> None:
    limit, slip = _PLAUSIBLE.get(name, (np.inf, ""))
    if not checks.is_traced(value) and abs(float(value)) > limit:
        warn(f"{name} = {float(value):g} is implausibly large: {slip}")


def check_reflectivity(value: Any) -> None:
    if not checks.is_traced(value):
        array = np.asarray(value)
        for bad in array[~((array > 0) & (array < 1))][:1]:
            raise ValueError(
                f"reflectivity must lie between 0 and 1, so that 56.8% is 0.568, got {bad:g}"
            )
        if array.size and abs(array.mean() - 0.5) > 0.3:
            warn(
                f"reflectivity = {array.mean():g} is implausibly far from 0.5: it is the whole "
                "fraction that stays in the waveguide, and not its error"
            )


def check_detuning(value: Any) -> None:
    checks.scalar("detuning", value, signed=True)
    if not checks.is_traced(value) and not abs(value) < 0.5:
        raise ValueError(
            "detuning must be the change of wavelength as a fraction, so that 1560 nm on a chip "
            f"for 1550 nm is 0.0065, got {float(value):g}"
        )


def angle_error(reflectivity: Any) -> Any:
    """Of a coupler that keeps this fraction of the power in its waveguide."""
    library = jnp if isinstance(reflectivity, jnp.ndarray) else np
    return library.arcsin(1 - 2 * reflectivity) / 2


def angle_spread(spread: Any, reflectivity: Any) -> Any:
    """For a small spread of the reflectivity about this mean."""
    return spread / (2 * (reflectivity * (1 - reflectivity)) ** 0.5)


def loss_exponent(decibels: Any) -> Any:
    """For each waveguide of an MZI with this loss. Light passes two: an input and an arm."""
    return decibels * (float(np.log(10)) / 20)


def loss_exponent_spread(decibels: Any) -> Any:
    """For each waveguide, if the loss of a path through the MZI has this spread."""
    return loss_exponent(decibels) * 2**0.5
