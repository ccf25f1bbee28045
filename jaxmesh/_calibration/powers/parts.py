"""From a fit to the parts of a `Twin`."""

import dataclasses
from typing import Any

import numpy as np

from ..._model.heaters import HEATERS
from ..._support.numerics import TAU, on_host
from ..fit import Fit
from ..found import found_chip
from ..traits import light_of
from .log import Log, readings_of, shown_in

_FAULTY = 0.15  # of the usual strength


def parts_of(fit: Fit, log: Log, limit: float) -> dict[str, Any]:
    mesh, count = fit.mesh, 2 * fit.mesh.size
    chip: Any = found_chip(fit)
    strength, driven = chip.heater_strength[:count], log.drives.any(axis=0)
    shown = shown_in(mesh, log) & driven
    faulty = shown & (abs(strength) < _FAULTY * np.quantile(abs(strength[shown]), 0.75))
    heating = TAU * (chip.crosstalk[:count, :count] + np.diag(strength * ~faulty)) * driven

    # The shares do not show an input's loss, but the sums do, once the laser's wander averages out.
    light = on_host(light_of)(mesh, fit.values, readings_of(mesh, log, limit))
    passed = log.powers.sum(axis=1) / (abs(light) ** 2).sum(axis=0)
    lit, entering = np.unique(log.ports), np.zeros(mesh.n)
    entering[lit] = [-np.log(passed[log.ports == port].mean()) for port in lit]
    entering[lit] -= entering[lit].min()

    ports = {"input_loss": entering, "output_loss": chip.output_loss - chip.output_loss.min()}
    return {
        "chip": dataclasses.replace(chip.without(*HEATERS, "output_phase"), **ports),
        "heating": heating,
        "bend": chip.heater_bend[:count],
        "dark": np.array(fit.values["dark"], float),
        "faulty": tuple(np.flatnonzero(faulty).tolist()),
    }
