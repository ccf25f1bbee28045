"""What is wanted of a chip: a block of its matrix, on some ports, with some things left free."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...._model.merit import UP_TO, best_phases, matrix_error
from ...._model.mesh import Mesh
from ...._model.targets import TOLERANCE, check_matrix
from ...._support import checks
from ...._support.notices import warn
from ...._support.numerics import abs2, put


class Ports(NamedTuple):
    """The ports that may be used. The first of each carry the target's rows and columns."""

    outputs: Array
    inputs: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Goal:
    """`movable` says whether the outputs, and whether the inputs, may be put in another order."""

    target: Array
    ports: Ports
    up_to: str | None = dataclasses.field(metadata={"static": True})
    rescale: bool = dataclasses.field(metadata={"static": True})
    movable: tuple[bool, bool] = dataclasses.field(metadata={"static": True})

    @property
    def free_ports(self) -> tuple[bool, bool]:
        """Whether the inputs' phases are free, and whether the outputs' are."""
        return self.up_to in ("port_phases", "all_phases"), self.up_to is not None

    def used(self, ports: Ports) -> Ports:
        return Ports(*(x[:count] for x, count in zip(ports, self.target.shape, strict=True)))

    def beginning_with(self, *chosen: Array | None) -> "Goal":
        """With the outputs and the inputs of an earlier result first, where they may move."""
        ports = list(self.ports)
        for side, (listed, first) in enumerate(zip(self.ports, chosen, strict=True)):
            if self.movable[side] and first is not None:
                found = listed[:, None] == jnp.append(first, listed)
                ports[side] = listed[jnp.argsort(found.argmax(axis=1))]
        return dataclasses.replace(self, ports=Ports(*ports))

    def cut(self, matrix: Array, ports: Ports) -> Array:
        return matrix[jnp.ix_(*self.used(ports))]

    def placed(self, block: Array, ports: Ports, n: int) -> Array:
        return put(jnp.zeros((n, n), block.dtype), jnp.ix_(*self.used(ports)), block)

    def judge(self, block: Array) -> tuple[Array, Array, Array]:
        """The error, the transmission, and the phase factors that the error allows the block."""
        factors = jnp.broadcast_to(best_phases(block, self.target, self.up_to), block.shape)
        error = matrix_error(block * factors, self.target, rescale=self.rescale)
        return error, abs2(block).sum() / abs2(self.target).sum(), factors


def check_options(up_to: Any, rescale: Any, relabel: Any) -> None:
    if up_to is not None:
        checks.one_of("up_to", up_to, UP_TO)
    checks.instance("rescale", rescale, bool)
    if not isinstance(relabel, bool) and not (isinstance(relabel, str) and relabel == "outputs"):
        raise ValueError(f"relabel must be False, 'outputs' or True, got {checks.brief(relabel)}")


def goal_of(
    mesh: Mesh, target: Any, outputs: Any, inputs: Any, up_to: Any, rescale: Any, relabel: Any
) -> Goal:
    """The goal, once its parts are known to fit each other and the mesh."""
    check_options(up_to, rescale, relabel)
    matrix, movable = check_matrix("target", target), (bool(relabel), relabel is True)
    ports = checks.ports("outputs", outputs, mesh.n), checks.ports("inputs", inputs, mesh.n)
    for axis, (name, lines) in enumerate([("outputs", "rows"), ("inputs", "columns")]):
        needed, listed = matrix.shape[axis], len(ports[axis])
        if needed > listed or (needed < listed and not movable[axis]):
            choice = f", or let relabel={('outputs', True)[axis]!r} choose" * (needed < listed)
            remedy = f"list {needed} ports as {name}{choice}" if needed <= mesh.n else "too few"
            raise ValueError(
                f"target has shape {matrix.shape}, so {needed} {lines}, and there are {listed} "
                f"{name}: {remedy}"
            )
    if not checks.is_traced(matrix):
        values, powers = np.asarray(matrix, complex), up_to == "all_phases"
        if powers:
            _warn_if_powers(values)
        if not rescale:
            _check_gain(values, powers)
        elif not values.any():
            raise ValueError("target must not be all zeros with rescale: any factor fits that")
    return Goal(matrix, Ports(*(x.astype(np.int32) for x in ports)), up_to, rescale, movable)


def _check_gain(target: np.ndarray, powers: bool) -> None:
    if powers:
        norms = np.concatenate([np.linalg.norm(target, axis=axis) for axis in (0, 1)])
    else:
        norms = np.linalg.svd(target, compute_uv=False)
    if np.sqrt(np.mean(np.maximum(norms - 1, 0) ** 2)) > TOLERANCE:
        measure = "row or column has the norm" if powers else "singular value is"
        raise ValueError(
            f"target has gain, which no passive chip gives: its largest {measure} "
            f"{norms.max():.4g}, and the limit is 1. Pass rescale=True to match it up to a common "
            "factor"
        )


def _warn_if_powers(target: np.ndarray) -> None:
    if (target != abs(target)).any():
        return
    for axis in (0, 1):
        shared_out = (target**2).real.sum(axis).min() < 1 - TOLERANCE
        if shared_out and np.allclose(target.sum(axis), 1, atol=10 * TOLERANCE):
            warn(
                "target sums to 1 as a table of powers does, but is taken as amplitudes: for "
                "powers, pass their square roots, np.sqrt(target)"
            )
            return
