"""Calling a kernel, on one problem or on a batch. `cpp/ffi/call.h` is the other end."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import joblib
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from . import library

Shape = tuple[tuple[int, ...], DTypeLike]

# Waking a thread takes about as long as this many multiply-adds.
_WORTH_A_THREAD = 1_200_000

# With a larger workspace than this, a draw in each lane is no faster than one at a time.
_CACHE_BYTES = 9e6

# It follows the CPU affinity, and a container's quota.
_cores = functools.cache(joblib.cpu_count)

_WARP, _LARGEST_TEAM = 32, 256  # threads: `cpp/gpu/rooms.h`


def threads_for(work: float) -> int:
    """How many threads can usefully share this many multiply-adds."""
    return max(1, min(_cores(), int(work // _WORTH_A_THREAD)))


def _together(items: int, lanes: int, workspace: int) -> int:
    """The items to take at once: a vector of them, if they fill most of it and fit the cache."""
    return lanes if 2 * items > lanes and lanes * workspace <= _CACHE_BYTES else 1


def call(
    kernel: str,
    inputs: Sequence[Any],
    results: Sequence[Shape],
    *,
    work: float,
    workspace: int = 0,
    lanes: int = 0,
    **options: int,
) -> tuple[Array, ...]:
    """Run a CPU's kernel. Under `vmap` it gets the whole batch, and shares it between threads.

    Args:
        kernel: Its name in `cpp/cpu/`.
        inputs: The arrays of one problem.
        results: The shape and dtype of each result.
        work: About how many multiply-adds one problem takes.
        workspace: The bytes that one thread needs.
        lanes: If the kernel can take an item in each lane of a vector, the bytes of a real number.
        **options: Whole numbers, for the kernel. It may cut each problem into `parts`.
    """
    if library.has_teams():
        raise library.NoKernel(kernel)
    vector = library.VECTOR_BYTES[library.current()]

    def launch(*arrays: Array) -> list[Array]:
        items = items_in(arrays)
        width = _together(items, vector // lanes, workspace) if lanes else 1
        tasks = -(-items // width) * options.get("parts", 1)
        threads = min(threads_for(items * work), max(1, tasks))
        room = threads, width * workspace
        return _run(kernel, arrays, results, room, options | {"lanes": width > 1})

    return over_batches(launch, inputs)


def call_teams(
    kernel: str, inputs: Sequence[Any], results: Sequence[Shape], **options: int
) -> tuple[Array, ...]:
    """Run a GPU's kernel on one problem. The options are those of `launch_teams`."""
    return over_batches(lambda *arrays: launch_teams(kernel, arrays, results, **options), inputs)


def launch_teams(
    kernel: str,
    arrays: Sequence[Array],
    results: Sequence[Shape],
    *,
    threads: int,
    workspace: int = 0,
    parts: int = 1,
    **options: int,
) -> list[Array]:
    """Run a GPU's kernel on a batch, with one team of threads for each part of each item.

    Args:
        kernel: Its name in `cpp/gpu/kernels.cu`.
        arrays: The inputs, each with a leading axis over the items.
        results: The shape and dtype of each result, for one item.
        threads: How many threads a team could keep busy.
        workspace: The bytes that one team needs, with those that may go to shared memory.
        parts: The teams that share an item.
        **options: Whole numbers, for the kernel.
    """
    threads = min(_WARP * -(-max(threads, 1) // _WARP), _LARGEST_TEAM)
    room = items_in(arrays) * parts, 256 * -(-workspace // 256)
    return _run(kernel, arrays, results, room, options | {"threads": threads, "parts": parts})


def _run(
    kernel: str,
    arrays: Sequence[Array],
    results: Sequence[Shape],
    workspace: tuple[int, int],
    options: dict[str, int],
) -> list[Array]:
    shapes = [jax.ShapeDtypeStruct((items_in(arrays), *shape), dtype) for shape, dtype in results]
    shapes.append(jax.ShapeDtypeStruct(workspace, np.uint8))
    handler = jax.ffi.ffi_call(library.target(library.current(), kernel), shapes)
    return list(handler(*arrays, **{name: np.int64(x) for name, x in options.items()}))[:-1]


def over_batches(launch: Callable[..., list[Array]], inputs: Sequence[Any]) -> tuple[Array, ...]:
    """Call `launch` with a leading axis on every array, which under `vmap` has the whole batch."""
    batched = jax.custom_batching.custom_vmap(launch)

    @batched.def_vmap
    def _(size: int, mapped: Sequence[bool], *arrays: Array) -> tuple[list[Array], list[bool]]:
        """Join the new axis to the batch axis. An array that has neither stays shared."""
        arrays = tuple(x if new else x[None] for x, new in zip(arrays, mapped, strict=True))
        both = size, items_in([jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in arrays])

        def joined(x: Array) -> Array:
            if x.shape[:2] != (1, 1):
                x = jnp.broadcast_to(x, both + x.shape[2:])
            return x.reshape(math.prod(x.shape[:2]), *x.shape[2:])

        outputs = batched(*map(joined, arrays))
        return [x.reshape(both + x.shape[1:]) for x in outputs], [True] * len(outputs)

    arrays = [jnp.asarray(x)[None] for x in inputs]
    outputs = [x[0] for x in batched(*arrays)]
    return varying_alike(arrays + outputs)[len(arrays) :]


def varying_alike(arrays: Sequence[Array]) -> tuple[Array, ...]:
    """Inside `shard_map`, mark every array as varying over the devices that any of them does."""
    axes = [jax.typeof(x).manual_axis_type.varying for x in arrays]
    every = frozenset().union(*axes)
    return tuple(
        x if own == every else lax.pcast(x, tuple(every - own), to="varying")
        for x, own in zip(arrays, axes, strict=True)
    )


def items_in(arrays: Sequence[Any]) -> int:
    return np.broadcast_shapes(*(x.shape[:1] for x in arrays))[0]
