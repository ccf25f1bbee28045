"""Running one trial for many random draws: in chunks, on every device of every process."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.sharding import PartitionSpec

from .. import _checks

Trial = Callable[..., dict[str, Array]]
"""`trial(key, *arguments)` gives named scalars. It must be a module-level function."""

# A CPU gains from `vmap` only while the batch stays in its cache.
_CPU_BATCH_BYTES = 2**24


def in_precision(precision: str | None) -> contextlib.AbstractContextManager[Any]:
    if precision is None:
        return contextlib.nullcontext()
    _checks.one_of("precision", precision, ("float32", "float64"))
    return jax.enable_x64(precision == "float64")


def check_seed(seed: Any) -> int:
    return _checks.integer("seed", seed, 0, 2**32 - 1)


def batch_size(draws: int, bytes_per_draw: int, memory: float) -> int:
    """Draws per device in a chunk: within the budget if one draw is, and evenly sized."""
    devices = jax.device_count()
    if jax.default_backend() == "cpu":  # CPU devices share one memory
        memory = min(memory / (devices // jax.process_count()), _CPU_BATCH_BYTES)
    largest = max(1, int(memory // bytes_per_draw))
    chunks = -(-draws // (largest * devices))
    return -(-draws // (chunks * devices))


def chunks(
    trial: Trial, arguments: tuple, seed: int, start: int, stop: int, batch: int
) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
    """The outcomes of draws `start` to `stop`. Every process gets them all."""
    size = batch * jax.device_count()
    waiting = None
    # Each chunk is launched before the one before it is fetched, so that the devices stay busy.
    for first in range(start, stop, size):
        launched = kernel(trial, batch, np.uint32(seed), np.uint32(first), arguments)
        if waiting is not None:
            yield _fetch(*waiting)
        waiting = slice(first, min(first + size, stop)), launched
    if waiting is not None:
        yield _fetch(*waiting)


def _fetch(draws: slice, outcomes: dict[str, Array]) -> tuple[slice, dict[str, np.ndarray]]:
    if jax.process_count() > 1:
        outcomes = multihost_utils.process_allgather(outcomes, tiled=True)
    return draws, {name: np.asarray(v)[: draws.stop - draws.start] for name, v in outcomes.items()}


@functools.partial(jax.jit, static_argnums=(0, 1))
def kernel(
    trial: Trial, batch: int, seed: Array, first: Array, arguments: tuple
) -> dict[str, Array]:
    def on_device(seed: Array, first: Array, arguments: tuple) -> dict[str, Array]:
        def one(index: Array) -> dict[str, Array]:
            return trial(jax.random.fold_in(jax.random.key(seed), index), *arguments)

        first += lax.axis_index("draw").astype(first.dtype) * batch
        if batch == 1:
            return jax.tree.map(lambda x: jnp.asarray(x)[None], one(first))
        return jax.vmap(one)(first + jnp.arange(batch, dtype=first.dtype))

    devices = jax.sharding.Mesh(np.array(jax.devices()), ("draw",))
    spread = jax.shard_map(
        on_device,
        mesh=devices,
        in_specs=PartitionSpec(),
        out_specs=PartitionSpec("draw"),
        check_vma=False,
    )
    return spread(seed, first, arguments)
