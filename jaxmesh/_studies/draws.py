"""Running one trial for many random draws: in chunks, on every device of every process."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.extend.core import Jaxpr, subjaxprs
from jax.sharding import PartitionSpec

from .trial import Call, Trial


def devices_for(draws: int) -> jax.sharding.Mesh:
    """Every device, or as many as there are draws. Each process gives the same number."""
    each = -(-draws // jax.process_count())
    local = (jax.local_devices(process)[:each] for process in range(jax.process_count()))
    return jax.sharding.Mesh(np.array([device for some in local for device in some]), ("draw",))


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

    def outcomes(self) -> dict[str, jax.ShapeDtypeStruct]:
        """The shapes and types of what a chunk gives."""
        return self._traced(self.devices).out_info

    def code(self) -> list[Any]:
        """What the compiler would be given for one device: a text, and the arrays that it reads."""
        traced = self._traced(_one_device())
        return [traced.lower().as_text().encode(), *_arrays_in(traced.jaxpr.jaxpr)]

    def first_draws(self, seed: int, count: int) -> dict[str, np.ndarray]:
        """The outcomes of the first few draws, found one by one and by this process alone."""
        found = [
            self.chunk(_one_device(), 1, np.uint32(seed), np.uint32(draw), self.call)
            for draw in range(count)
        ]
        return {name: np.concatenate([each[name] for each in found]) for name in found[0]}

    def working_memory(self) -> int:
        """The bytes that a chunk takes on one device, by the compiler, or 0 if it cannot say."""
        compiled = self._traced(self.devices).lower().compile()
        report = compiled.memory_analysis()
        if report is None:
            return 0
        size = report.temp_size_in_bytes + report.output_size_in_bytes
        if jax.process_count() > 1:  # all must choose one batch, whatever their compilers did
            size = 1024 * int(multihost_utils.process_allgather(np.int32(size // 1024 + 1)).max())
        return size

    def run(
        self, seed: int, start: int, stop: int
    ) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """The outcomes of draws `start` to `stop`, a chunk at a time. Every process gets all."""
        size = self.batch * self.devices.size
        waiting = None
        # Each chunk is launched before the one before it is fetched, so that the devices stay busy.
        for first in range(start, stop, size):
            launched = self.chunk(
                self.devices, self.batch, np.uint32(seed), np.uint32(first), self.call
            )
            if waiting is not None:
                yield _fetch(*waiting)
            waiting = slice(first, min(first + size, stop)), launched
        if waiting is not None:
            yield _fetch(*waiting)

    def _traced(self, devices: jax.sharding.Mesh) -> Any:
        return self.chunk.trace(devices, self.batch, np.uint32(0), np.uint32(0), self.call)


def _arrays_in(jaxpr: Jaxpr) -> Iterator[Any]:
    """The arrays that a program closes over. JAX 0.12 leaves the large ones out of its text."""
    yield from getattr(jaxpr, "consts", ())
    for inner in subjaxprs(jaxpr):
        yield from _arrays_in(inner)


def _one_device() -> jax.sharding.Mesh:
    return jax.sharding.Mesh(np.array(jax.local_devices()[:1]), ("draw",))


def _fetch(draws: slice, outcomes: dict[str, Array]) -> tuple[slice, dict[str, np.ndarray]]:
    if jax.process_count() > 1:
        outcomes = multihost_utils.process_allgather(outcomes, tiled=True)
    return draws, {name: np.asarray(v)[: draws.stop - draws.start] for name, v in outcomes.items()}


def chunk(
    trial: Trial, devices: jax.sharding.Mesh, batch: int, seed: Array, first: Array, call: Call
) -> dict[str, Array]:
    """The outcomes of `batch` draws on each device, from draw number `first` on."""

    def on_device(seed: Array, first: Array, call: Call) -> dict[str, Array]:
        def one(index: Array) -> dict[str, Array]:
            return call.outcomes(trial, jax.random.fold_in(jax.random.key(seed), index))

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
