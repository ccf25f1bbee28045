"""What the figures share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

# Okabe and Ito's palette for colour-blind readers. Markers repeat the distinction for print.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vPX*<>"

LABELS = {
    "n": "modes $n$",
    "splitter": r"splitter error $\sigma$ (rad)",
    "bias": r"splitter bias $\mu$ (rad)",
    "phase": r"phase error $\sigma_\mathrm{ph}$ (rad)",
    "loss": r"loss error $\sigma_\ell$",
    "dac_bits": "DAC bits",
    "dac_noise": r"DAC error $\sigma_\mathrm{dac}$ (rad)",
    "detector_noise": "detector noise / input amplitude",
    "output_phase": "output phase error (rad)",
    "reflectivity": "coupler reflectivity",
    "reflectivity_spread": "spread of the coupler reflectivity",
    "loss_db": "loss per MZI (dB)",
    "loss_db_spread": "spread of the loss per MZI (dB)",
    "port_loss_db_spread": "spread of the ports' loss (dB)",
    "heater_spread": "spread of the heaters' strength",
    "crosstalk": "crosstalk between neighbouring heaters",
    "measurements": "measurements",
    "flops": "complex FLOPs",
}


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 4.2)) -> Axes:
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def series(colour: int, marker: int) -> dict[str, Any]:
    return {"color": _COLOURS[colour % len(_COLOURS)], "marker": _MARKERS[marker % len(_MARKERS)]}
