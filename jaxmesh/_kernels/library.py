"""Finding the compiled libraries that suit this machine, and handing their kernels to XLA."""

import contextlib
import contextvars
import ctypes
import functools
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
"""In the order of `jaxmesh_cpu_level`. A CPU that has one has those before it too."""

VECTOR_BYTES = dict(zip(INSTRUCTION_SETS, (16, 32, 64), strict=True))

GPU, THREADS = "gpu", "threads"
"""The CUDA kernels, and the tests' build of their source for a CPU."""

_OFF, _AUTOMATIC = ("off", "0", "false", "no"), ("", "on", "1", "true", "yes", "auto")

# pip passes over a git URL whose version it has, and uv reuses a wheel even if that has no kernels.
REINSTALL = (
    "pip install --force-reinstall --no-deps --no-cache-dir",
    "uv pip install --reinstall --no-deps --no-cache",
)
_AGAIN = f"repeat the install as `{REINSTALL[0]} ...` or `{REINSTALL[1]} ...`"
_TURNED_OFF = "JAXMESH_KERNELS turns the kernels off"

_lowering_with = contextvars.ContextVar[str]("library")


class NoKernel(LookupError):
    """The library that a program is being compiled with does not have this kernel."""


def in_use() -> str | None:
    """The library for work on a CPU, or `None` if JAX does all of that."""
    return _choice()[0]


def on_gpu() -> str | None:
    """The same for work on a GPU."""
    return _gpu_choice()[0]


def describe() -> str:
    """Which code does the work on a CPU, and why."""
    name, reason = _choice()
    return f"compiled CPU kernels ({name})" if name else f"JAX alone ({reason})"


def describe_gpu() -> str:
    name, reason = _gpu_choice()
    return "compiled CUDA kernels" if name else f"JAX alone ({reason})"


@contextlib.contextmanager
def using(name: str) -> Iterator[None]:
    """Take the kernels that are traced meanwhile from this library, and not from `in_use`."""
    token = _lowering_with.set(name)
    try:
        yield
    finally:
        _lowering_with.reset(token)


def current() -> str:
    return _lowering_with.get(str(in_use()))


def has_teams() -> bool:
    """Whether the current library has the GPU's kernels, which are called in their own way."""
    return current() in (GPU, THREADS)


def _asked() -> str:
    asked = os.environ.get("JAXMESH_KERNELS", "").strip().lower()
    if asked not in (*_OFF, *_AUTOMATIC, *INSTRUCTION_SETS, "cuda", THREADS):
        raise ValueError(
            f"JAXMESH_KERNELS must be off, auto or one of cuda, {', '.join(INSTRUCTION_SETS)}, "
            f"got {asked!r}"
        )
    return asked


@functools.cache
def _choice() -> tuple[str | None, str]:
    if (asked := _asked()) in _OFF:
        return None, _TURNED_OFF
    named = asked in (*INSTRUCTION_SETS, THREADS)
    try:
        usable = available()
        chosen = usable[-1] if usable and not named else asked
        if chosen in usable:
            target(chosen, "phasor")  # XLA checks the version of its interface, which all share
            return chosen, ""
    except (OSError, AttributeError, RuntimeError) as error:
        warnings.warn(
            f"the kernels cannot be loaded, so JAX does the work, more slowly: {error} To build "
            f"them for this JAX, install scikit-build-core, and {_AGAIN}, with "
            "--no-build-isolation. JAXMESH_KERNELS=off silences this",
            stacklevel=1,
        )
        return None, "the kernels cannot be loaded"
    if asked == THREADS and _path(THREADS):
        return THREADS, ""
    if named:
        raise ValueError(
            f"JAXMESH_KERNELS is {asked}, but this CPU and this install have "
            f"{', '.join(usable) or 'no kernels'}"
        )
    return None, f"the kernels were not built: get a C++ compiler, and {_AGAIN}"


@functools.cache
def _gpu_choice() -> tuple[str | None, str]:
    if (asked := _asked()) in _OFF:
        return None, _TURNED_OFF
    if asked != "cuda":
        built = "JAXMESH_KERNELS=cuda turns the CUDA kernels on"
        return None, built if _path(GPU) else "the CUDA kernels were not built"
    if not _path(GPU):
        raise ValueError(
            "JAXMESH_KERNELS is cuda, but the CUDA kernels were not built for the jaxmesh in "
            f"{Path(__file__).parents[1]}. If that is a clone which hides an install, start Python "
            f"in another folder. Otherwise keep the variable set, and {_AGAIN}"
        )
    try:
        target(GPU, "propagate")
    except (OSError, AttributeError, RuntimeError) as error:
        raise ValueError(
            f"JAXMESH_KERNELS is cuda, but the CUDA kernels cannot be loaded: {error}"
        ) from error
    return GPU, ""


def available() -> list[str]:
    """The instruction sets that were built and that this CPU has, the widest last."""
    if _path("baseline") is None:
        return []
    level = _load("baseline").jaxmesh_cpu_level()
    return [name for name in INSTRUCTION_SETS[: level + 1] if _path(name)]


@functools.cache
def target(library: str, kernel: str) -> str:
    """The name under which XLA knows a kernel."""
    name = f"jaxmesh_{kernel}_{library}"
    handler = getattr(_load(library), f"jaxmesh_{kernel}")
    platform = "CUDA" if library == GPU else "cpu"
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform=platform)
    return name


@functools.cache
def _load(library: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(_path(library)))


def _path(library: str) -> Path | None:
    """An editable install keeps the libraries apart from the Python files, in a second folder."""
    other_build = os.environ.get("JAXMESH_KERNELS_FOLDER")
    folders = [other_build] if other_build else sys.modules[str(__package__)].__path__
    paths = (Path(folder, f"lib{library}.so").absolute() for folder in folders)
    return next((path for path in paths if path.is_file()), None)
