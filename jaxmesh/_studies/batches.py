"""How many draws a device takes at once, so that a study stays within its memory."""

import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from .._support import checks
from .draws import Program, devices_for

# A CPU gains from a batch only while that stays in its cache.
_CACHE_BYTES = 2**24
# The `(n, n)` matrices that a typical draw holds. This only picks the first size to compile.
_MATRICES = 32
# A draw with no loop is a few kernels. It holds less, and is quick beside the launch of a chunk.
_MATRICES_WITHOUT_LOOPS = 4

_CPU_MEMORY, _SHARE_OF_A_GPU = 2e9, 0.5
# A prime, by which the arrays that grow with the batch can be told from those that do not.
_PROBE = 1009
_ARRAY = re.compile(r"tensor<([\dx]+)x(complex<)?[a-z]+(\d+)>")


def fit(program: Program, n: Any, draws: int, memory: float | None) -> Program:
    """`program` with the batch that suits `memory`, for this process's share of the `draws`.

    `n` is the size of its meshes, if known.
    """
    device, share = program.devices.devices.flat[0], -(-draws // program.devices.size)
    memory = memory or default_memory(device)
    if device.platform == "cpu":  # the devices of a process share one memory
        guess, sharing = _guess_for_cpu(program, n), program.devices.size
        most = max(1, _CACHE_BYTES // guess)
    else:
        guess, sharing = _guess_for_gpu(program), 1
        most = max(1, int(memory // guess))

    @functools.cache
    def size(batch: int) -> int:
        return dataclasses.replace(program, batch=batch).working_memory() or batch * guess

    batch = batch_size(size, share, most, memory / sharing, guess)
    if size(batch) * sharing <= memory:
        return dataclasses.replace(program, batch=batch)

    fewer = max(1, int(memory // size(1)))
    outcome = "they run one at a time, and exceed it"
    if size(1) <= memory:
        outcome = f"only {fewer} of the {sharing} CPU devices will work"
    draw = f"a draw at n = {n}" if isinstance(n, int) else "a draw"
    warnings.warn(
        f"memory = {memory:g} bytes is too little: {draw} takes {size(1)}, so "
        f"{outcome}. Raise it to {size(1) * sharing} or more",
        stacklevel=1,
    )
    devices = devices_for(fewer) if sharing > 1 else program.devices
    return dataclasses.replace(program, devices=devices, batch=1)


def default_memory(device: Any) -> float:
    """The rest of a GPU is left to the user's own arrays."""
    stats = None if device.platform == "cpu" else device.memory_stats()
    return _SHARE_OF_A_GPU * (stats or {}).get("bytes_limit", 0) or _CPU_MEMORY


def _guess_for_cpu(program: Program, n: Any) -> int:
    modes = max(n, 8) if isinstance(n, int) else 8
    matrices = _MATRICES if program.has_loops() else _MATRICES_WITHOUT_LOOPS
    guess = matrices * modes**2 * jnp.result_type(complex).itemsize
    if not isinstance(n, int) or n > checks.MAX_MODES:
        return program.working_memory() or guess
    return guess


def _guess_for_gpu(program: Program) -> int:
    """More bytes than a draw is likely to take, found without compiling, which is slow for a GPU.

    This is two arrays of each shape and type that the program names.
    """
    text, total = dataclasses.replace(program, batch=_PROBE).lowered().as_text(), 0
    for shape, is_complex, bits in set(_ARRAY.findall(text)):
        each, rest = divmod(math.prod(map(int, shape.split("x"))), _PROBE)
        total += 0 if rest else each * math.ceil(int(bits) / 8) * (2 if is_complex else 1)
    return max(1, 2 * total)


def batch_size(size: Callable[[int], int], draws: int, most: int, memory: float, guess: int) -> int:
    """A batch whose `size` in bytes is within `memory` and not far under it, or else 1.

    Each call of `size` compiles a program, so this makes few: often one.

    Args:
        size: The working memory of a batch.
        draws: The draws that the device has to make. They are cut into equal batches.
        most: The largest batch that is of any use.
        memory: The bytes that it may have.
        guess: The bytes that a draw is likely to take.
    """

    def at_most(limit: float) -> int:
        chunks = -(-draws // max(1, int(min(limit, most))))
        return -(-draws // chunks)

    batch = at_most(memory / guess)
    # A size is a fixed part and a part for each draw, so scaling it up errs on the safe side.
    for _ in range(3):
        larger = at_most(batch * memory / size(batch))
        if larger < 1.25 * batch:
            break
        batch = larger
    while batch > 1 and (taken := size(batch)) > memory:
        batch = at_most(0.9 * batch * memory / taken)
    return batch
