"""A mesh as a Perceval circuit."""

from typing import Any

import numpy as np

from ..._model.chip import UNITARY, Chip, check_chip, shapes_for
from ..._model.mesh import Mesh, has_third, is_standard, wiring, with_screen
from ..._model.phases import Phases, check_phases
from ..._model.sources import present
from ..._optics.gauge import move_screen
from ..._support.public import public
from .._packages import package
from .sites import Site, shifters_by_site, site_into, stages


@public("jaxmesh.interop")
def to_perceval(mesh: Mesh, phases: Phases, chip: Chip | None = None) -> Any:
    """A `perceval.Circuit` with the same matrix. `from_perceval` is its inverse.

    Each shifter is a variable, under its name in `mesh.names` and set to its phase. But with no
    `chip`, plain MZIs in the usual Clements or Reck drawing get constants, so that two such
    circuits can be joined, and get their screen at the output. Pass `Chip()` to avoid both.

    Args:
        mesh: The layout.
        phases: The settings.
        chip: Errors of the splitters and phase offsets, which are all that a circuit can hold.
    """
    perceval, phases = package("perceval", "perceval-quandela"), check_phases(mesh, phases)
    if constant := chip is None and is_standard(mesh) and not has_third(mesh):
        mesh, phases = with_screen(mesh, "output"), move_screen(mesh, phases, "output")
    errors = _errors(mesh, check_chip(mesh, chip))
    circuit, values = perceval.Circuit(mesh.n), np.concatenate(phases).tolist()
    shifters, table = shifters_by_site(mesh), wiring(mesh)
    names = table.names

    def shift(place: int, site: Site | None, fixed: float) -> None:
        for index in (index for index in shifters.get(site, ()) if names[index] is not None):
            phase = perceval.P(names[index], values[index] if constant else None)
            if not constant:
                phase.set_value(values[index])
            circuit.add(place, perceval.PS(phase))
        if fixed:
            circuit.add(place, perceval.PS(float(fixed)))

    def bring(first: int, sources: Any) -> None:
        """Lead mode `first + sources[i]` to mode `first + i`."""
        if (np.diff(sources) < 0).any():
            circuit.add(first, perceval.PERM(np.argsort(sources).tolist()))

    for k, pair in enumerate(table.pairs.tolist()):
        top = min(pair)
        bring(top, together := np.array([*pair, *range(top + 1, max(pair))]) - top)
        for stage, (angle, error, field, columns) in enumerate(stages(mesh, k)):
            for port, fixed in enumerate(errors[field][k, columns]):
                shift(top + port, site_into(mesh, k, stage, port), fixed)
            turned = errors[error][k] or angle != np.pi / 4
            circuit.add(top, perceval.BS(*[float(2 * (angle + errors[error][k]))] * bool(turned)))
        if len(stages(mesh, k)) == 1:  # its arms are its outputs
            for port, fixed in enumerate(errors["phase"][k, :2]):
                shift(top + port, None, fixed)
        bring(top, np.argsort(together))
    bring(0, table.exits)
    for output, link in enumerate(table.feeds[2 * mesh.size :].tolist()):
        shift(output, link, errors["output_phase"][output])
    return circuit


def _errors(mesh: Mesh, chip: Chip) -> dict[str, np.ndarray]:
    if rest := tuple(name for name in present(chip) if name not in (*UNITARY, "residual")):
        raise ValueError(
            f"a Perceval circuit cannot hold a chip's {rest[0]}: pass chip.without{rest}"
        )
    shapes = {name: shape for name, shape in shapes_for(mesh).items() if name in UNITARY}
    return {k: np.broadcast_to(np.asarray(getattr(chip, k), float), v) for k, v in shapes.items()}
