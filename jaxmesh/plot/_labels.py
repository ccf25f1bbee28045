"""The words, symbols and units for what a study can vary."""

from typing import Any

import numpy as np

from .._model.cells import CELLS

# What it is, its symbol and its unit.
_QUANTITIES = {
    "n": ("modes", "n", ""),
    "splitter": ("splitter error", r"\sigma", "rad"),
    "bias": ("splitter bias", r"\mu", "rad"),
    "phase": ("phase error", r"\sigma_\mathrm{ph}", "rad"),
    "loss": ("loss error", r"\sigma_\ell", ""),
    "dac_noise": ("DAC error", r"\sigma_\mathrm{dac}", "rad"),
    "detector_noise": ("relative detector noise", r"\varepsilon", ""),
    "inference_noise": ("relative noise in use", r"\varepsilon_\mathrm{use}", ""),
    "output_phase": ("output phase error", r"\sigma_\mathrm{out}", "rad"),
    "reflectivity": ("coupler reflectivity", "R", ""),
    "reflectivity_spread": ("spread of the coupler reflectivity", r"\sigma_R", ""),
    "loss_db": ("loss per MZI", "L", "dB"),
    "loss_db_spread": ("spread of the loss per MZI", r"\sigma_L", "dB"),
    "port_loss_db_spread": ("spread of the ports' loss", r"\sigma_\mathrm{port}", "dB"),
    "heater_spread": ("spread of the heaters' strength", r"\sigma_\mathrm{heater}", ""),
    "crosstalk": ("crosstalk between neighbouring heaters", "c", ""),
    "heater_loss": ("loss exponent of a shifter", r"\kappa", "1/rad"),
    "detuning": ("change of wavelength", r"\Delta\lambda/\lambda_0", ""),
    "dispersion": ("splitter dispersion", r"\lambda_0\,\mathrm{d}\mu/\mathrm{d}\lambda", "rad"),
}
_WORDS = {"dac_bits": "DAC resolution (bits)", "flops": "complex FLOPs"}


def literal(text: object) -> str:
    """Escape the user's text, so that Matplotlib draws it as it is. Every label passes here.

    A `$` would begin a formula, and a legend would pass over a label that begins with `_`.
    """
    shown = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))
    escaped = "".join(shown).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * escaped.startswith("_") + escaped


def axis_label(name: str) -> str:
    if name not in _QUANTITIES:
        return _WORDS.get(name, literal(name))
    words, symbol, unit = _QUANTITIES[name]
    return f"{words} ${symbol}$" + (f" ({unit})" if unit else "")


def setting(name: str, value: Any) -> str:
    """One value of a dimension, as a legend gives it."""
    if name == "cell" and value in CELLS:
        return CELLS[value].title
    if isinstance(value, bool) or not isinstance(value, int | float):
        return literal(f"{name} = {value}")
    if name == "dac_bits":
        return f"{value:g}-bit DAC" if np.isfinite(value) else "ideal DAC"
    if name not in _QUANTITIES:
        return f"{literal(name)} = {_number(value)}"
    _, symbol, unit = _QUANTITIES[name]
    return f"${symbol}$ = {_number(value)} {unit}".rstrip()


def _number(value: float) -> str:
    digits, _, power = f"{value:.6g}".partition("e")
    if not power:
        return digits.replace("-", "\N{MINUS SIGN}")
    factor = "" if digits == "1" else rf"{digits} \times "
    return f"${factor}10^{{{int(power)}}}$"
