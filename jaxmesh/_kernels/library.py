"""Finding the compiled library that suits this CPU, and handing its kernels to XLA."""

import ctypes
import functools
import os
import sys
import warnings
from pathlib import Path

import jax

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
"""In the order of `jaxmesh_cpu_level`. A CPU that has one has those before it too."""

VECTOR_BYTES = dict(zip(INSTRUCTION_SETS, (16, 32, 64), strict=True))

_OFF, _AUTOMATIC = ("off", "0", "false", "no"), ("", "on", "1", "true", "yes", "auto")

# pip passes over a git URL whose version it has, and uv reuses a wheel even if that has no kernels.
REINSTALL = (
    "pip install --force-reinstall --no-deps --no-cache-dir",
    "uv pip install --reinstall --no-deps --no-cache",
)
_AGAIN = f"repeat the install as `{REINSTALL[0]} ...` or `{REINSTALL[1]} ...`"


def in_use() -> str | None:
    """The instruction set of the kernels, or `None` if everything runs on JAX alone."""
    return _choice()[0]


def describe() -> str:
    """Which code does the work, and why."""
    name, reason = _choice()
    return f"compiled CPU kernels ({name})" if name else f"JAX alone ({reason})"


@functools.cache
def _choice() -> tuple[str | None, str]:
    asked = os.environ.get("JAXMESH_KERNELS", "").strip().lower()
    if asked in _OFF:
        return None, "JAXMESH_KERNELS turns the kernels off"
    if asked not in (*_AUTOMATIC, *INSTRUCTION_SETS):
        raise ValueError(
            f"JAXMESH_KERNELS must be off, auto or one of {', '.join(INSTRUCTION_SETS)}, "
            f"got {asked!r}"
        )
    if jax.default_backend() != "cpu":
        return None, f"its back end is {jax.default_backend()}"
    try:
        usable = available()
        chosen = usable[-1] if usable and asked in _AUTOMATIC else asked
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
    if asked in INSTRUCTION_SETS:
        raise ValueError(
            f"JAXMESH_KERNELS is {asked}, but this CPU and this install have "
            f"{', '.join(usable) or 'no kernels'}"
        )
    return None, f"the kernels were not built: get a C++ compiler, and {_AGAIN}"


def available() -> list[str]:
    """The instruction sets that were built and that this CPU has, the widest last."""
    if _path("baseline") is None:
        return []
    level = _load("baseline").jaxmesh_cpu_level()
    return [name for name in INSTRUCTION_SETS[: level + 1] if _path(name)]


@functools.cache
def target(instruction_set: str, kernel: str) -> str:
    """The name under which XLA knows a kernel."""
    name = f"jaxmesh_{kernel}_{instruction_set}"
    handler = getattr(_load(instruction_set), f"jaxmesh_{kernel}")
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
    return name


@functools.cache
def _load(instruction_set: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(_path(instruction_set)))


def _path(instruction_set: str) -> Path | None:
    """An editable install keeps the libraries apart from the Python files, in a second folder."""
    other_build = os.environ.get("JAXMESH_KERNELS_FOLDER")
    folders = [other_build] if other_build else sys.modules[str(__package__)].__path__
    paths = (Path(folder, f"lib{instruction_set}.so").absolute() for folder in folders)
    return next((path for path in paths if path.is_file()), None)
