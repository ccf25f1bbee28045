"""`Twin`: the model of one chip that has volts in and photodiodes out."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._bench.device import Device, PowerDevice
from ..._bench.guard import guarded
from ..._bench.powers import PowerBench, check_drive
from ..._model.chip import Chip
from ..._model.heaters import describe_heaters
from ..._model.mesh import Mesh
from ..._model.targets import check_target
from ..._support import checks
from ..._support.atomic import PathLike
from ..._support.notices import warn
from ..._support.public import public_class
from ..._support.random import generator
from ..._support.summary import summarise
from ..check import report
from ..readings import shares
from . import stored
from .drives import Heated, best_heat, matrix_at
from .learning import Outcome, counts, fit_log, take_readings
from .log import Log, check_coverage, check_log, check_ports, check_setup, shown_in, visible
from .parts import parts_of


@public_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Twin:
    """A model of one real chip, learnt from its output powers. Get one from `learn` or `fit`.

    With `u = (drive / limit)^2` for each heater, the phases that they add to `chip` are

        heating @ (u + bend u (u - 1))

    Powers do not show the phase of any input or output, so everything here is up to those. Nor do
    they show the sign of a phase. Heat is taken to add phase where the mesh has its shifters. On a
    chip where it takes phase away, every matrix comes out as its complex conjugate.

    Attributes:
        mesh: The layout.
        limit: The largest safe drive.
        chip: The optics: couplers, phase offsets, and the losses of waveguides and ports.
        heating: The radians that heater `j` at its limit gives to heater `i`, as `[i, j]`. The
            diagonal has the strengths, and the rest is crosstalk.
        bend: How far each heater is from linear in `u`.
        dark: What each photodiode reads with no light, as a share of a usual reading's sum.
        faulty: The indices of the heaters that should have an effect and have none.
        residual: The misfit on held-out readings, as a matrix error of the amplitudes.
        noise: The part of that which repeated readings show to be noise. 0 if there were none.
        passed: Whether it passed its check. Only the `twin` of a `CalibrationError` has not.
        log: All the readings, as the `drives`, `ports` and `powers` that `fit` takes.
    """

    mesh: Mesh
    limit: float
    chip: Chip
    heating: np.ndarray
    bend: np.ndarray
    dark: np.ndarray
    faulty: tuple[int, ...]
    residual: float
    noise: float
    passed: bool
    log: Log

    @classmethod
    def learn(
        cls,
        mesh: Mesh,
        device: PowerDevice,
        *,
        limit: float,
        key: Array,
        ports: Sequence[int] | None = None,
        readings: int | None = None,
        tolerance: float = 0.02,
        repeats: int = 1,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Self:
        """Measure a device, each reading at its own random drive, and fit a twin to it.

        One drive in ten is kept out of the fit, to check it. If the check fails and more readings
        may help, more are taken. The heaters are at zero during each fit, and afterwards.

        Args:
            mesh: The layout. Its screen is taken to have no heaters.
            device: The hardware.
            limit: The largest drive that is safe on all heaters at once, in volts or amperes.
            key: Picks the drives.
            ports: The inputs that can be lit, counted from 0. The default is all of them.
            readings: Take just this many. The default starts with about `n^3`, and at least
                `60 n`, and goes up to five times as many. A `"3mzi"` takes 2.5 times those.
            tolerance: The largest `residual` to accept, after taking out the noise.
            repeats: As for `configure`, and so are `checkpoint` and `progress`.

        Raises:
            CalibrationError: If the check fails in the end. The journal is then kept.
        """
        limit = check_setup(mesh, limit)
        if not isinstance(device, PowerDevice):
            hint = ": for fields, use calibrate" if isinstance(device, Device) else ""
            raise TypeError(
                f"device must have set_drive and measure_power, got {type(device).__name__}{hint}"
            )
        checks.positive("tolerance", tolerance)
        lit = np.unique(check_ports(mesh, range(mesh.n) if ports is None else ports))
        random, totals, outcome = generator(checks.random_key(key)), counts(mesh), None
        if readings is not None:
            totals = [checks.integer("readings", readings, max(40, 4 * mesh.size))]

        with guarded(PowerBench, mesh, device, "learn", repeats, checkpoint, progress) as bench:
            for log in take_readings(bench, mesh, limit, lit, random, totals):
                outcome = fit_log(mesh, log, limit, tolerance, outcome, None, progress)
                if not outcome.hopeful:
                    break
            assert outcome is not None
            return cls._checked(outcome, log, limit, tolerance)

    @classmethod
    def fit(
        cls,
        mesh: Mesh,
        drives: ArrayLike,
        ports: ArrayLike,
        powers: ArrayLike,
        *,
        limit: float,
        tolerance: float = 0.02,
        key: Array | None = None,
        progress: bool = True,
    ) -> Self:
        """Fit a twin to `N` readings that were taken earlier. The rest is as for `learn`.

        The drives should be random, and cover each heater's range. A reading that repeats the one
        before it shows the noise. With none of those, the noise counts against `tolerance`.

        Args:
            drives: Shape `(N, 2K)`: every `theta` heater and then every `phi` heater.
            ports: The input that was lit, counted from 0, shape `(N,)`.
            powers: What the outputs read, in any linear unit, shape `(N, n)`.
            key: Picks where the search for the offsets starts. The default is a fixed start.
        """
        key = None if key is None else checks.random_key(key)
        limit = check_setup(mesh, limit)
        checks.positive("tolerance", tolerance)
        log = check_log(mesh, drives, ports, powers, limit)
        check_coverage(mesh, log, limit)
        outcome = fit_log(mesh, log, limit, tolerance, None, key, progress)
        return cls._checked(outcome, log, limit, tolerance)

    @classmethod
    def _checked(cls, outcome: Outcome, log: Log, limit: float, tolerance: float) -> Self:
        fit, check, cause, _ = outcome
        parts = parts_of(fit, log, limit)
        parts.update(residual=check.residual, noise=check.noise)
        twin = cls(fit.mesh, limit, **parts, passed=cause is None, log=log)
        if cause is not None:
            failure = check.failure(tolerance, cause, twin.chip)
            failure.twin = twin
            raise failure
        report(fit, check, twin.chip, len(log.ports))
        if twin.faulty:
            named = describe_heaters(twin.mesh, twin.faulty)
            warn(f"these heaters have no effect, and stay off: {named}")
        if len(idle := np.flatnonzero(shown_in(twin.mesh, log) & ~log.drives.any(axis=0))):
            named = describe_heaters(twin.mesh, idle)
            warn(f"these heaters are never on in the log, and stay off: {named}")
        return twin

    @property
    def inputs(self) -> tuple[int, ...]:
        """The inputs whose columns it knows: those that were lit, and any that follow from them."""
        unknown = (visible(self.mesh) & ~shown_in(self.mesh, self.log)).any(axis=1)
        return tuple(np.flatnonzero(~unknown).tolist())

    def program(self, target: ArrayLike) -> np.ndarray:
        """The drive for a unitary `target`, up to a phase on each input and each output.

        It lies within `[0, limit]`. Where a phase is out of reach, or a heater is faulty, the
        others make up for it as far as they can, and a warning gives the error that remains.
        """
        matrix = np.asarray(check_target(self.mesh, target), complex)
        shown = shown_in(self.mesh, self.log)
        usable = shown & (np.diagonal(self.heating) != 0)
        known = np.isin(np.arange(self.mesh.n), self.inputs)
        heat, error, ideal = best_heat(self.mesh, self._model(), matrix, usable, known)
        if not self.passed:
            warn(f"this twin failed its check, with a residual of {self.residual:.2g}")
        if not known.all():
            warn(f"only inputs {list(self.inputs)} are set: no reading shows the rest")
        if ideal is not None:
            stuck = np.flatnonzero(shown & ~usable)
            ends = np.flatnonzero(usable & (heat % 1 == 0))
            turns = np.median(np.diagonal(self.heating)[usable]) / (2 * np.pi)
            why = (
                f"These heaters are off: {describe_heaters(self.mesh, stuck)}. "
                if len(stuck)
                else ""
            )
            if len(ends):
                why += f"Heaters make {turns:.2f} turns, and {len(ends)} of them hit an end. "
            warn(
                f"some phases are out of reach. {why}The best drive has an error of {error:.2g}, "
                f"against {ideal:.2g} with ideal heaters"
            )
        return self.limit * np.sqrt(heat)

    def matrix(self, drive: ArrayLike) -> Array:
        """The mesh's matrix at `drive`, `(..., 2K)`, without the ports' losses or their phases.

        It has the power of a unitary. Compare it with a target by `amplitude_fidelity`, or by
        `matrix_error` with `up_to="port_phases"`. This works under `jit` and `grad`.
        """
        heat = (
            jnp.asarray(check_drive(self.mesh, drive, self.limit, batch=True)) / self.limit
        ) ** 2
        model = jax.tree.map(lambda x: jnp.asarray(x, heat.dtype), self._model())
        return jnp.vectorize(lambda x: matrix_at(self.mesh, model, x), signature="(h)->(n,n)")(heat)

    def powers(self, drive: ArrayLike, port: ArrayLike) -> Array:
        """What the photodiodes would read with input `port` lit, divided by its sum.

        A batch of drives, `(..., 2K)`, may have a port each.
        """
        if not checks.is_traced(port):
            port = check_ports(self.mesh, np.ravel(port)).reshape(np.shape(port))
        try:
            np.broadcast_shapes(np.shape(drive)[:-1], np.shape(port))
        except ValueError:
            shapes = f"{np.shape(port)} for drives of shape {np.shape(drive)}"
            raise ValueError(f"port must be one number, or one a drive, got {shapes}") from None
        light = (
            self.matrix(drive) * jax.nn.one_hot(port, self.mesh.n, dtype=bool)[..., None, :]
        ).sum(-1)
        real = light.real.dtype
        leaving = jnp.exp(-jnp.asarray(self.chip.output_loss, real) / 2) * light
        each = shares(leaving.reshape(-1, self.mesh.n).T, jnp.asarray(self.dark, real))
        return each.T.reshape(light.shape)

    def save(self, path: PathLike) -> None:
        """Write the twin and its log to an `.npz` file, whole or not at all."""
        stored.write(path, vars(self))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a twin that `save` or `jaxmesh fit` wrote."""
        return cls(**stored.read(path))

    def __repr__(self) -> str:
        fields = {name: getattr(self, name) for name in ("mesh", "limit", "residual", "faulty")}
        return summarise("Twin", fields | ({} if self.passed else {"passed": False}))

    def _model(self) -> Heated:
        return Heated(self.chip.without("input_loss", "output_loss"), self.heating, self.bend)
