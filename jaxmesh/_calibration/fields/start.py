"""Where a fit to fields starts."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..._model.mesh import Mesh, with_screen
from ..._model.phases import Phases
from ..._optics.layout import move_screen
from ..._support.numerics import on_host
from ..fit import Fit
from ..found import pivoted
from ..readings import Fields
from ..traits import light_of

PLAIN = ("gain", "coupler", "couplers", "offset", "waveguides", "outputs")
"""The traits of a chip with no loss and ideal heaters."""

_light = on_host(jax.jit(light_of))


class Start(NamedTuple):
    """Splitter errors, offsets of `theta` and of each MZI's upper input, and the usual heater."""

    alpha: Any = 0.0
    beta: Any = 0.0
    theta: Any = 0.0
    phi: Any = 0.0
    strength: float = 1.0
    bend: float = 0.0


def first_fit(mesh: Mesh, start: Start) -> Fit:
    alpha, beta, theta, phi = (np.zeros(mesh.size) + value for value in start[:4])
    offsets = Phases._make([theta, phi, np.zeros(mesh.n)])
    offsets = on_host(move_screen)(with_screen(mesh, "output"), offsets, mesh.screen)
    shared = (alpha + beta).sum() / max(2 * mesh.size, 1)
    fit = Fit(mesh, {"pivot": np.zeros(mesh.n**2)}).freeing(PLAIN)
    fit = fit.at(offset=np.concatenate(offsets), coupler=shared, couplers=[alpha, beta] - shared)
    if start[4:] == Start()[4:]:
        return fit
    return fit.at(strength=start.strength - 1, bend=start.bend).freeing(["strength", "bend"])


def aligned(fit: Fit, readings: Fields, output_shifters: bool) -> Fit:
    """With the outputs' phases that suit the readings, which have a closed form.

    A chip that is said to have output shifters is taken to have none, if that suits far better.
    """

    def turned(fit: Fit) -> tuple[float, Fit]:
        overlap = (readings.outputs * _light(fit.mesh, fit.values, readings).conj()).sum(axis=1)
        outputs = fit.values["outputs"] + np.angle(overlap)
        return abs(overlap).sum() / readings.inputs.shape[1], fit.at(outputs=outputs)

    match, best = turned(fit.dropping(["no_screen"]))
    if fit.mesh.screen == "output":
        without, bare = turned(fit.at(no_screen=np.zeros(0)))
        best = bare if not output_shifters or without > max(1.3 * match, 0.6) else best
    return pivoted(best, np.full(fit.mesh.n**2, readings.settings.mean()))
