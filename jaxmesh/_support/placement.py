"""Where work runs on a machine that has a GPU.

JAX would put all of it there. But one chip is set by thousands of small steps, one after another,
which a CPU takes far sooner. So a plain call stays on the CPU, as does the work between a device's
readings. A GPU gets studies, training, whatever is under `jit`, `vmap` or `grad`, and any call on
arrays that are on it. The user's `jax.default_device` overrides all of this.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax

Function = TypeVar("Function", bound=Callable[..., Any])


def study_devices() -> list[Any]:
    """The devices that this process shares a study between."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def platform() -> str:
    """That of those devices, such as `"cpu"` or `"gpu"`."""
    return study_devices()[0].platform


@contextlib.contextmanager
def on_cpu() -> Iterator[None]:
    """A context, or a decorator, in which arrays that are not tied to a GPU are worked on here."""
    cpu = _spare_cpu()
    with contextlib.nullcontext() if cpu is None else jax.default_device(cpu):
        yield


def beside_its_inputs(most: float = math.inf) -> Callable[[Function], Function]:
    """A decorator for a public function: a plain call on arrays in host memory runs on the CPU.

    Args:
        most: With more numbers than this in its arguments, the call is worth a GPU all the same.
    """

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if (cpu := _spare_cpu()) is not None:
                leaves = jax.tree.leaves((arguments, keywords))
                small = sum(x.size for x in leaves if hasattr(x, "dtype")) <= most
                if small and not any(_is_elsewhere(x, cpu) for x in leaves):
                    with jax.default_device(cpu):
                        return function(*arguments, **keywords)
            return function(*arguments, **keywords)

        return call

    return decorate


def _is_elsewhere(leaf: Any, cpu: Any) -> bool:
    """JAX makes every key on its default device, so a key counts only if it was put somewhere."""
    if isinstance(leaf, jax.core.Tracer):
        return True
    if not isinstance(leaf, jax.Array) or leaf.devices() == {cpu}:
        return False
    is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key) or leaf.dtype == "uint32"
    return leaf.committed or not is_key


def _spare_cpu() -> Any:
    """The CPU, if JAX would use something else that the user has not asked for."""
    return _cpu_beside_default() if jax.default_device.value is None else None


@functools.cache
def _cpu_beside_default() -> Any:
    if jax.default_backend() == "cpu":
        return None
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None
