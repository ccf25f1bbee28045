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
        return Model(self.chip, vars(self)["_heating"], self.bend, self.dark)

    @property
    def _error(self) -> float:
        """The residual with the noise taken out, or the doubt. 0 if it was never checked."""
        least = self._doubt**2
        if self._covariance is None and (numbers := self.log.weight * (self.mesh.n - 1)):
            least = 2 * _FITTED * self._shown.sum() / numbers * self.noise**2
        # Part of an uneven loss looks like the ports', and is then missing from the matrix.
        uneven = np.atleast_2d(self.chip.loss).var(axis=0).sum() if len(self.log.ports) else 0
        return float(np.sqrt(np.fmax(self.residual**2 - self.noise**2, least) + uneven))


def _whole_heating(twin: State) -> np.ndarray:
    """The radians that heater `j` at its limit gives to heater `i`, as `[i, j]`."""
    heating = twin._model.heating
    return np.diag(heating) if heating.ndim == 1 else heating


# With no crosstalk only the diagonal is kept, and the matrix is made when someone asks for it.
State.heating = property(_whole_heating, lambda twin, x: vars(twin).update(_heating=x))  # type: ignore[assignment,misc]
