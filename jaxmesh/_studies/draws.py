"""Running one trial for many random draws: in chunks, on every device of every process."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, subjaxprs
from jax.sharding import PartitionSpec

from .._support.placement import study_devices
from .._support.random import fold_in
from .own_code import code_digest
from .team import Team
from .trial import Call, Trial


def devices_for(draws: int) -> jax.sharding.Mesh:
    """Every device that a study may use, or as many as there are draws."""
    return jax.sharding.Mesh(np.array(study_devices()[:draws]), ("draw",))


def jitted(trial: Trial) -> Any:
    """`chunk` for this trial, under `jit`.

    A plain function is traced anew for each study, since a global that it reads may have changed.
    One that is under `jit` already would not see that change anyway, so its programs are kept.
    """
    return (_kept if isinstance(trial, jax.stages.Wrapped) else _anew)(trial)


def _anew(trial: Trial) -> Any:
    return jax.jit(functools.partial(chunk, trial), static_argnums=(0, 1))


_kept = functools.lru_cache(16)(_anew)


@dataclasses.dataclass(frozen=True)
class Program:
    """A trial at one point, compiled for a *chunk*: `batch` draws on each device.

    Attributes:
        chunk: From `jitted`.
    """

    chunk: Any
    call: Call
    devices: jax.sharding.Mesh
    batch: int = 1

    @property
    def size(self) -> int:
        """The draws in a chunk."""
        return self.batch * self.devices.size

    def launch(self, seed: int, first: int) -> dict[str, Array]:
        """Start a chunk at draw number `first`."""
        return self.chunk(self.devices, self.batch, np.uint32(seed), np.uint32(first), self.call)

    def outcomes(self) -> dict[str, jax.ShapeDtypeStruct]:
        """The shapes and types of what a chunk gives."""
        return self._traced(self.devices).out_info

    def code(self) -> list[Any]:
        """What the compiler would be given for one device: a text, and the arrays that it reads."""
        traced = self._traced(devices_for(1))
        return [traced.lower().as_text().encode(), *_arrays_in(traced.jaxpr.jaxpr)]

    def has_loops(self) -> bool:
        """Whether XLA is left any loop, beside those in the kernels."""
        jaxprs = _nested(self._traced(self.devices).jaxpr.jaxpr)
        return any(step.primitive.name in ("scan", "while") for x in jaxprs for step in x.eqns)

    def working_memory(self) -> int:
        """The bytes that a chunk takes on one device, by the compiler, or 0 if it cannot say."""
        compiled = self.lowered().compile()
        report = compiled.memory_analysis()
        return 0 if report is None else report.temp_size_in_bytes + report.output_size_in_bytes

    def lowered(self) -> jax.stages.Lowered:
        return self._traced(self.devices).lower()

    def _traced(self, devices: jax.sharding.Mesh) -> Any:
        return self.chunk.trace(devices, self.batch, np.uint32(0), np.uint32(0), self.call)


@dataclasses.dataclass(frozen=True)
class PlainProgram:
    """A trial that cannot be compiled, since its method drives a device. A chunk is one draw."""

    trial: Trial
    call: Call
    size = 1

    def launch(self, seed: int, first: int) -> dict[str, Array]:
        key = jax.random.fold_in(jax.random.key(np.uint32(seed)), np.uint32(first))
        return {name: value[None] for name, value in self.call.outcomes(self.trial, key).items()}

    def outcomes(self) -> dict[str, Any]:
        return self.launch(0, 0)

    def code(self) -> list[Any]:
        return [str(code_digest(self.trial)).encode()]


AnyProgram = Program | PlainProgram


def run(
    program: AnyProgram, team: Team, seed: int, start: int, stop: int
) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
    """The outcomes of draws `start` to `stop`, a chunk from each process at a time. All get all."""
    sizes = team.each(program.size)
    waiting = None
    # Each chunk is launched before the one before it is fetched, so that the devices stay busy.
    for first in range(start, stop, sum(sizes)):
        launched = program.launch(seed, first + sum(sizes[: team.index]))
        if waiting is not None:
            yield _fetch(team, *waiting)
        waiting = slice(first, min(first + sum(sizes), stop)), launched
    if waiting is not None:
        yield _fetch(team, *waiting)


def _arrays_in(jaxpr: Jaxpr) -> Iterator[Any]:
    """The arrays that a program closes over. JAX 0.12 leaves the large ones out of its text."""
    return (array for each in _nested(jaxpr) for array in getattr(each, "consts", ()))


def _nested(jaxpr: Jaxpr) -> Iterator[Jaxpr]:
    yield jaxpr
    for inner in subjaxprs(jaxpr):
        yield from _nested(inner)


def _fetch(team: Team, draws: slice, own: dict[str, Array]) -> tuple[slice, dict[str, np.ndarray]]:
    parts, count = team.gather(own), draws.stop - draws.start
    return draws, {name: np.concatenate([part[name] for part in parts])[:count] for name in own}


def chunk(
    trial: Trial, devices: jax.sharding.Mesh, batch: int, seed: Array, first: Array, call: Call
) -> dict[str, Array]:
    """The outcomes of `batch` draws on each device, from draw number `first` on."""

    def on_device(seed: Array, first: Array, call: Call) -> dict[str, Array]:
        def one(index: Array) -> dict[str, Array]:
            return call.outcomes(trial, fold_in(jax.random.key(seed), index))

        first += lax.axis_index("draw").astype(first.dtype) * batch
        if batch == 1:
            return jax.tree.map(lambda x: x[None], one(first))
        return jax.vmap(one)(first + jnp.arange(batch, dtype=first.dtype))

    spread = jax.shard_map(
        on_device,
        mesh=devices,
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec("draw"),
        check_vma=False,
    )
    return spread(seed, first, call)
