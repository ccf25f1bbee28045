"""Keeping BLAS to one thread while several CPU devices are at work.

Its own threads would only spin against them. The setting belongs to the whole process, so the
first study to start changes it, and the last one to end puts it back.
"""

import contextlib
import threading
from collections.abc import Iterator

import jax
import scipy.linalg  # noqa: F401 (this loads the BLAS that JAX uses, so that it can be found)
from threadpoolctl import threadpool_limits

_lock, _limit, _studies = threading.Lock(), contextlib.ExitStack(), 0


@contextlib.contextmanager
def one_blas_thread(devices: jax.sharding.Mesh) -> Iterator[None]:
    global _studies
    if devices.devices.flat[0].platform != "cpu" or devices.size == 1:
        yield
        return
    with _lock:
        if _studies == 0:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _studies += 1
    try:
        yield
    finally:
        with _lock:
            _studies -= 1
            if _studies == 0:
                _limit.close()
