"""`Twin`: the model of one chip that has volts in and photodiodes out."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._bench.device import PowerDevice, check_power_device
from ..._bench.guard import guarded
from ..._bench.powers import PowerBench
from ..._bench.rig import Rig, describe_all
from ..._model.chip import Chip
from ..._model.mesh import Mesh
from ..._model.result import Result
from ..._model.targets import check_matrix, check_target
from ..._support import checks
from ..._support.atomic import PathLike
from ..._support.notices import warn
from ..._support.placement import beside_its_inputs, on_cpu
from ..._support.public import public_class
from ..._support.random import generator
from ..._support.summary import summarise
from ..readings import shares
from . import stored
from .drives import solved
from .learning import AGAIN, check_learnable, counts, fit_log
from .log import at_random, check_log, check_ports, empty_log, lack_in, take_readings
from .model import matrix_at, told
from .noise import Measured
from .state import State
from .update import totals_for, updated
from .verdict import accepted, learnt

_FAR = 0.2  # an error that `program` does not pass over in silence


@public_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Twin(State):
    """A model of one real chip, which has heaters and photodiodes.

    Get one from `learn`, `fit` or `from_heaters`. `program` then gives the drive for any target,
    and `relearn` or `refit` follows the chip as it drifts. A twin never changes.

    A drive has every `theta` heater, every `phi` heater, and then any lone ones inside the mesh.
    With `u = (drive / limit)^2` for each, the phases that they add to `chip` are

        heating @ (u + bend u (u - 1))

    Powers do not show the phase of any input or output, so everything here is up to those. Nor do
    they show the sign of a phase. Heat is taken to add phase where the mesh has its shifters. On a
    chip where it takes phase away, every matrix comes out as its complex conjugate.

    Attributes:
        mesh: The layout.
        limit: The largest safe drive: one number, or one for each heater.
        chip: The optics: couplers, phase offsets, and the losses of waveguides and ports.
        heating: The radians that heater `j` at its limit gives to heater `i`, as `[i, j]`. The
            diagonal has the strengths, and the rest is crosstalk.
        bend: How far each heater is from linear in `u`.
        dark: What each photodiode reads with no light, as a share of a usual reading's sum.
        faulty: The indices of the heaters that should have an effect and have none.
        residual: The misfit on held-out readings, as a matrix error of the amplitudes. It is NaN
            for a table that no reading has checked.
        noise: The part of that which is noise, by repeated readings or by the number of photons.
            0 if there were neither.
        passed: Only the `twin` of a `CalibrationError` has not.
        log: The readings of its last fit or update, as the `drives`, `ports` and `powers` of `fit`.
        absent: The indices of the heaters that the chip lacks. Their drive is always 0.
    """

    @classmethod
    @on_cpu()
    def from_heaters(
        cls,
        mesh: Mesh,
        *,
        limit: ArrayLike,
        offsets: ArrayLike,
        turns: ArrayLike,
        bend: ArrayLike = 0,
        crosstalk: ArrayLike | None = None,
        chip: Chip | None = None,
    ) -> Self:
        """A twin from a lab's own calibration, with no reading. `relearn` adds what that lacks.

        Each heater gives `offset + 2 pi turns (u + bend u (u - 1))`, and a `theta` of 0 is the
        cross state. `limit`, `offsets`, `turns` and `bend` are each one number, or one for each
        entry of a drive.

        >>> twin = jm.Twin.from_heaters(jm.clements(2), limit=10, offsets=[0.5, 0], turns=[1.2, 0])
        >>> twin.program(np.eye(2)).round(3).tolist(), twin.absent
        ([5.919, 0.0], (1,))

        Args:
            mesh: The layout.
            limit: The largest safe drive, in volts or amperes.
            offsets: The phase with every heater off, in radians.
            turns: The phase that a heater adds at its limit, over `2 pi`. 0 for one that is absent.
            bend: From -1 to 1.
            crosstalk: The share of heater `j`'s own phase that heater `i` gets too, as a matrix
                `[i, j]` with zeros on its diagonal. A number or a vector is as for a `Chip`.
            chip: The couplers and the losses, as from `Chip.from_datasheet`. The default is ideal.
                Any phases that it has add to `offsets`.
        """
        rig, model = told(mesh, limit, offsets, turns, bend, crosstalk, chip)
        unchecked: dict[str, Any] = {"faulty": (), "residual": np.nan, "noise": 0.0, "passed": True}
        unchecked |= {"log": empty_log(mesh), "_ports": tuple(range(mesh.n)), "_table": "unchecked"}
        return cls(**rig._asdict(), **model._asdict(), **unchecked)

    @classmethod
    @on_cpu()
    def learn(
        cls,
        mesh: Mesh,
        device: PowerDevice,
        *,
        limit: ArrayLike,
        key: Array,
        ports: Sequence[int] | None = None,
        readings: int | None = None,
        tolerance: float = 0.02,
        repeats: int = 1,
        checkpoint: PathLike | None = None,
        progress: bool = True,
        absent: ArrayLike | Sequence[int] = (),
    ) -> Self:
        """Measure a device, each reading at its own random drive, and fit a twin to it.

        One drive in ten is kept out of the fit, to check it. If the check fails and more readings
        may help, more are taken. The heaters are at zero during each fit, and afterwards.

        Args:
            mesh: The layout. Its ports are taken to have no heaters.
            device: The hardware.
            limit: The largest drive that is safe on all heaters at once, in volts or amperes: one
                number, or one for each.
            key: Picks the drives.
            ports: The inputs that can be lit, counted from 0. The default is all of them.
            readings: Take just this many. The default starts with about `n^3`, and at least
                `60 n`, and goes up to five times as many. A `"3mzi"` takes 2.5 times those, and
                a mesh of spare columns more too.
            tolerance: The largest `residual` to accept, after taking out the noise.
            repeats: As for `configure`, and so are `checkpoint` and `progress`.
            absent: The heaters that the chip lacks, by their places in a drive. They get none.

        Raises:
            CalibrationError: If the check fails in the end. The journal is then kept.
        """
        rig = Rig.of(mesh, limit, absent)
        check_learnable(rig)
        check_power_device(device)
        checks.positive("tolerance", tolerance)
        lit = np.unique(check_ports(mesh, range(mesh.n) if ports is None else ports))
        plan, totals = at_random(rig, lit, generator(checks.random_key(key)), AGAIN), counts(mesh)
        if readings is not None:
            totals = [checks.integer("readings", readings, max(40, 4 * mesh.size))]

        with guarded(PowerBench, mesh, device, "learn", repeats, checkpoint, progress) as bench:
            outcome = None
            for log in take_readings(bench, rig, plan, totals):
                measured = Measured.of(rig, log, repeats)
                outcome = fit_log(rig, measured, tolerance, outcome, None, progress)
                if not outcome.hopeful:
                    break
            assert outcome is not None
            return accepted(learnt(cls, rig, outcome, measured), tolerance)

    @classmethod
    @on_cpu()
    def fit(
        cls,
        mesh: Mesh,
        drives: ArrayLike,
        ports: ArrayLike,
        powers: ArrayLike,
        *,
        limit: ArrayLike,
        tolerance: float = 0.02,
        key: Array | None = None,
        progress: bool = True,
        absent: ArrayLike | Sequence[int] = (),
    ) -> Self:
        """Fit a twin to `N` readings that were taken earlier. The rest is as for `learn`.

        The drives should be random, and cover each heater's range. A reading that repeats the one
        before it shows the noise. With none of those, the noise counts against `tolerance`, unless
        the powers are whole numbers, which are taken for counts of photons.

        Args:
            drives: A row for each reading.
            ports: The input that was lit, counted from 0, shape `(N,)`.
            powers: What the outputs read, in any linear unit, shape `(N, n)`. NaN or a mask stands
                for an output that was not read.
            key: Picks where the search for the offsets starts. The default is a fixed start.
        """
        key = None if key is None else checks.random_key(key)
        rig = Rig.of(mesh, limit, absent)
        check_learnable(rig)
        checks.positive("tolerance", tolerance)
        log = check_log(rig, drives, ports, powers)
        if len(driven := np.flatnonzero(log.drives.any(axis=0) & ~rig.present)):
            named = describe_all(mesh, driven)
            warn(f"these heaters, counted from 0, are absent and yet driven in the log: {named}")
        if lack := lack_in(rig, log):
            raise ValueError(lack)
        measured = Measured.of(rig, log)
        outcome = fit_log(rig, measured, tolerance, None, key, progress)
        return accepted(learnt(cls, rig, outcome, measured), tolerance)

    @on_cpu()
    def relearn(
        self,
        device: PowerDevice,
        *,
        key: Array,
        readings: int | None = None,
        ports: Sequence[int] | None = None,
        absent: ArrayLike | Sequence[int] = (),
        tolerance: float = 0.02,
        repeats: int = 1,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Self:
        """A new twin for a chip that has drifted, from a few readings. The rest is as for `learn`.

        Only the offsets move, each as far as the readings demand against what was known. Every
        reading is checked against a fit to all the others. A twin from `from_heaters` also gets
        its couplers, heaters and crosstalk fitted, if its table does not explain the readings.

        Args:
            readings: Take just this many. The default is `4 n`, and more if noise leaves the
                offsets in doubt. To fit all that a table lacks it takes `30 n` to `72 n`.
            ports: The inputs to light, if not `twin.ports`. A twin from a table keeps them.
            absent: Heaters that have died since, and are to stay off.

        Raises:
            CalibrationError: If more than the offsets has changed, such as a heater that died.
        """
        check_power_device(device)
        checks.positive("tolerance", tolerance)
        lit = np.unique(check_ports(self.mesh, self.ports if ports is None else ports))
        old, random = self._with(absent, lit), generator(checks.random_key(key))
        totals = totals_for(old) if readings is None else [checks.integer("readings", readings)]
        again = int(np.clip(totals[0] // 3, 4, AGAIN))
        plan = at_random(old._rig, lit, random, again, in_turn=True)
        with guarded(
            PowerBench, old.mesh, device, "relearn", repeats, checkpoint, progress
        ) as bench:
            for log in take_readings(bench, old._rig, plan, totals):
                if not (update := updated(old, log, repeats, tolerance, progress)).hopeful:
                    break
            return accepted(update, tolerance, old)

    @on_cpu()
    def refit(
        self,
        drives: ArrayLike,
        ports: ArrayLike,
        powers: ArrayLike,
        *,
        absent: ArrayLike | Sequence[int] = (),
        tolerance: float = 0.02,
        progress: bool = True,
    ) -> Self:
        """As `relearn`, from readings that were taken since the last drift worth counting.

        The log is as for `fit`, but may be of any drives: those of the day's own experiments, or
        sweeps of one heater at a time. If it leaves some offsets in doubt, a warning says so.
        """
        checks.positive("tolerance", tolerance)
        log = check_log(self._rig, drives, ports, powers)
        old = self._with(absent, np.union1d(self.ports, log.ports))
        return accepted(updated(old, log, 1, tolerance, progress), tolerance, old)

    @on_cpu()
    def solve(self, target: ArrayLike, **options: Any) -> Result:
        """`jaxmesh.solve` on this chip, up to the ports' phases. Its result also has the `drive`.

        It takes the same options, so `target` may be any block of `matrix`, which leaves out the
        ports' losses. The default `inputs` are `twin.ports`, if `target` has that many columns or
        they may be relabelled, and otherwise `twin.inputs`. The error includes the twin's own. It
        is NaN, with a warning that says why, where the readings cannot give that within a factor of
        two. A table that has met no reading is taken at its word, as a `Chip` is.

        Where a phase is out of reach, or a heater is faulty, the others make up for it as far as
        they can, and a warning gives the error that remains.
        """
        return solved(self, target, options)

    @on_cpu()
    def program(self, target: ArrayLike, **options: Any) -> np.ndarray:
        """The `drive` of `solve`, which lies from 0 to each heater's limit.

        With no options, a square `target` must be a whole unitary.
        """
        matrix = check_matrix("target", target)
        if not options and matrix.shape[0] == matrix.shape[1]:
            check_target(self.mesh, matrix)
        return np.asarray(solved(self, matrix, options, _FAR).drive)

    @beside_its_inputs()
    def matrix(self, drive: ArrayLike) -> Array:
        """The mesh's matrix at `drive`, or at a batch, without the ports' losses or their phases.

        It has the power of a unitary. Compare it with a target by `amplitude_fidelity`, or by
        `matrix_error` with `up_to="port_phases"`. This works under `jit` and `grad`.
        """
        heat = self._rig.heat(jnp.asarray(self._rig.check(drive, batch=True)))
        model = jax.tree.map(lambda x: jnp.asarray(x, heat.dtype), self._model)
        return jnp.vectorize(lambda x: matrix_at(self.mesh, model, x), signature="(h)->(n,n)")(heat)

    @beside_its_inputs()
    def powers(self, drive: ArrayLike, port: ArrayLike) -> Array:
        """What the photodiodes would read with input `port` lit, divided by its sum.

        A batch of drives may have a port each.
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
        """Write the twin and its `log` to an `.npz` file, whole or not at all."""
        stored.write(path, self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a twin that `save` or `jaxmesh fit` wrote."""
        return cls(**stored.read(path))

    def __repr__(self) -> str:
        fields = {name: getattr(self, name) for name in ("mesh", "limit", "residual", "faulty")}
        return summarise("Twin", fields | ({} if self.passed else {"passed": False}))

    def _with(self, absent: Any, ports: np.ndarray) -> Self:
        """Where an update starts, if it is to light these `ports`."""
        if not self._table and len(unknown := np.setdiff1d(ports, self.inputs)):
            raise ValueError(
                f"ports must be among the inputs that the twin knows, {list(self.inputs)}, got "
                f"{unknown.tolist()}: leave those out, or learn the chip with them"
            )
        newly = Rig.of(self.mesh, self.limit, absent).absent
        return dataclasses.replace(
            self,
            heating=self._model.scaled(list(newly), 0).heating,
            faulty=tuple(heater for heater in self.faulty if heater not in newly),
            absent=tuple(sorted({*self.absent, *newly})),
            _ports=tuple(ports.tolist()) if self._table else self.ports,
        )
