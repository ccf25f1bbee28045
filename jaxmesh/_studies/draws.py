"""Running one trial for many random draws: in chunks, on every device of every process."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.sharding import PartitionSpec

from .._support import checks

Trial = Callable[..., dict[str, Array]]
"""`trial(key, *arguments)` gives named scalars. It must be a module-level function."""


def in_precision(precision: str | None) -> contextlib.AbstractContextManager[Any]:
    if precision is None:
        return contextlib.nullcontext()
    checks.one_of("precision", precision, ("float32", "float64"))
    return jax.enable_x64(precision == "float64")


def check_seed(seed: Any) -> int:
    return checks.integer("seed", seed, 0, 2**32 - 1)


def devices_for(draws: int) -> jax.sharding.Mesh:
    """Every device, or as many as there are draws. Each process gives the same number."""
    each = -(-draws // jax.process_count())
    local = (jax.local_devices(process)[:each] for process in range(jax.process_count()))
    return jax.sharding.Mesh(np.array([device for some in local for device in some]), ("draw",))


@dataclasses.dataclass(frozen=True)
class Program:
    """`trial` on these `arguments`, compiled for a *chunk*: `batch` draws on each device."""

    trial: Trial
    arguments: tuple
    devices: jax.sharding.Mesh
    batch: int

    def working_memory(self) -> int:
        """The bytes that a chunk takes on one device, by the compiler, or 0 if it cannot say."""
        zero = np.uint32(0)
        compiled = chunk.lower(*self._static, zero, zero, self.arguments).compile()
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
            launched = chunk(*self._static, np.uint32(seed), np.uint32(first), self.arguments)
            if waiting is not None:
                yield _fetch(*waiting)
            waiting = slice(first, min(first + size, stop)), launched
        if waiting is not None:
            yield _fetch(*waiting)

    @property
    def _static(self) -> tuple[Trial, jax.sharding.Mesh, int]:
        return self.trial, self.devices, self.batch


def _fetch(draws: slice, outcomes: dict[str, Array]) -> tuple[slice, dict[str, np.ndarray]]:
    if jax.process_count() > 1:
        outcomes = multihost_utils.process_allgather(outcomes, tiled=True)
    return draws, {name: np.asarray(v)[: draws.stop - draws.start] for name, v in outcomes.items()}


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def chunk(
    trial: Trial,
    devices: jax.sharding.Mesh,
    batch: int,
    seed: Array,
    first: Array,
    arguments: tuple,
) -> dict[str, Array]:
    def on_device(seed: Array, first: Array, arguments: tuple) -> dict[str, Array]:
        def one(index: Array) -> dict[str, Array]:
            return trial(jax.random.fold_in(jax.random.key(seed), index), *arguments)

        first += lax.axis_index("draw").astype(first.dtype) * batch
        if batch == 1:
            return jax.tree.map(lambda x: jnp.asarray(x)[None], one(first))
        return jax.vmap(one)(first + jnp.arange(batch, dtype=first.dtype))

    spread = jax.shard_map(
        on_device,
        mesh=devices,
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec("draw"),
        check_vma=False,
    )
    return spread(seed, first, arguments)
