"""All that a `Twin` knows, and how well."""

import dataclasses
from typing import Literal

import numpy as np

from ..._bench.rig import Rig, places
from ..._model.chip import Chip
from ..._model.mesh import Mesh
from .log import Log
from .model import Model
from .sight import known_from, shown_by

# A whole fit fixes about so many numbers for each heater. Each takes in some noise, which spoils
# a matrix's phases as much as its amplitudes. The few readings that are held out may not show that.
_FITTED = 6


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class State:
    """`Twin` says what the public fields are.

    Attributes:
        _ports: The inputs that can be lit, unless they are those of the log.
        _covariance: Of the offsets, unless it is what a fit to the log leaves.
        _doubt: The matrix error that an update's offsets may have.
        _table: Whether it came from a lab's table, and then whether readings have borne that out.
    """

    mesh: Mesh
    limit: float | np.ndarray
    chip: Chip
    heating: np.ndarray
    bend: np.ndarray
    dark: np.ndarray
    faulty: tuple[int, ...]
    residual: float
    noise: float
    passed: bool
    log: Log
    _: dataclasses.KW_ONLY
    absent: tuple[int, ...] = ()
    _drift: np.ndarray | None = None
    _ports: tuple[int, ...] | None = None
    _covariance: np.ndarray | None = None
    _doubt: float = 0.0
    _table: Literal["unchecked", "checked"] | None = None

    @property
    def drift(self) -> np.ndarray:
        """How far updates have moved each heater's offset since the last whole fit, in radians."""
        return np.zeros(len(places(self.mesh))) if self._drift is None else self._drift

    @property
    def ports(self) -> tuple[int, ...]:
        """The inputs that can be lit."""
        return self._ports or tuple(np.unique(self.log.ports).tolist())

    @property
    def inputs(self) -> tuple[int, ...]:
        """The inputs whose columns it knows: its `ports`, and any that follow from them."""
        return known_from(self.mesh, self.ports)

    @property
    def _shown(self) -> np.ndarray:
        return shown_by(self.mesh, self.ports)

    @property
    def _rig(self) -> Rig:
        return Rig(self.mesh, self.limit, self.absent)

    @property
    def _model(self) -> Model:
        return Model(self.chip, self.heating, self.bend, self.dark)

    @property
    def _error(self) -> float:
        """The residual with the noise taken out, or the doubt. 0 if it was never checked."""
        least = self._doubt**2
        if self._covariance is None and (numbers := len(self.log.ports) * (self.mesh.n - 1)):
            least = 2 * _FITTED * self._shown.sum() / numbers * self.noise**2
        return float(np.sqrt(np.fmax(self.residual**2 - self.noise**2, least)))
