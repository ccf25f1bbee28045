"""Where a fit to fields starts."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..._model.mesh import (
    Mesh,
    has_third,
    heater_count,
    plain_mesh,
    with_every_shifter,
)
from ..._model.phases import Phases
from ..._optics.gauge import carry
from ..._support.numerics import on_host
from ..fit import Fit
from ..found import pivoted
from ..readings import Fields
from ..traits import light_of, own_traits, splitters

PLAIN = ("gain", "coupler", "couplers", "offset", "waveguides", "outputs")
"""The traits of a chip with no loss and ideal heaters."""

_light = on_host(jax.jit(light_of))


class Start(NamedTuple):
    """Splitter errors, offsets of `theta` and `phi` and of any links, and the usual heater.

    For plain MZIs the offset of `phi` is that of the upper input, in any layout.
    """

    couplers: Any = 0.0
    offsets: Any = 0.0
    strength: float = 1.0
    bend: float = 0.0


def first_fit(mesh: Mesh, start: Start) -> Fit:
    couplers, (theta, phi, *links) = (np.zeros((splitters(mesh), mesh.size)) + x for x in start[:2])
    offsets = Phases._make([theta, phi, np.zeros(mesh.n)])
    if not has_third(mesh):
        offsets = on_host(carry)(plain_mesh(mesh), offsets, with_every_shifter(mesh))
    shared = couplers.sum(axis=0).sum() / max(couplers.size, 1)
    fit = Fit(mesh, {"pivot": np.zeros(heater_count(mesh))}).freeing(PLAIN + own_traits(mesh))
    fit = fit.at(offset=np.concatenate(offsets), coupler=shared, couplers=couplers - shared)
    fit = fit.at(**dict(zip(own_traits(mesh), links, strict=True)))
    if start[2:] == Start()[2:]:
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
    return pivoted(best, np.full(heater_count(fit.mesh), readings.settings.mean()))
