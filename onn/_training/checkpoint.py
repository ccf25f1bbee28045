"""The state of a training run between two epochs."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmesh._support.archive import Format
from jaxmesh._support.atomic import Output, PathLike, check_writable, locked
from jaxmesh._support.numerics import arithmetic

from .._storage.contents import checked

_FORMAT = Format("onn-checkpoint", 3, "a training checkpoint from onn")

START = "starting model"

Log = list[dict[str, float]]


class Checkpoint:
    """A file that belongs to one run, which `settings` identify. With no path it does nothing."""

    def __init__(self, path: PathLike | None, settings: dict[str, Any], start: Any) -> None:
        self._start = _sketch(start)
        self._path = None if path is None else check_writable(path)
        self._settings = json.loads(json.dumps(settings))
        self._began = first_version(path)

    @contextlib.contextmanager
    def open(self) -> Iterator[Self]:
        """Lock the file against other runs. If the block is interrupted, say how to resume."""
        if self._path is None:
            yield self
            return
        with locked(self._path):
            self._file = Output(self._path)
            try:
                yield self
            except (KeyboardInterrupt, SystemExit) as error:
                if self._path.exists():
                    error.add_note(f"{self._path} is kept. Run it again, and it resumes")
                raise

    def resume(self, state: Any) -> tuple[Any, Log]:
        """The stored state and the log of its epochs, or `state` and an empty log."""
        if self._path is None or not self._path.exists():
            return state, []
        with _FORMAT.read(self._path) as (header, arrays):
            stored, log = dict(header["settings"]), list(header["log"])
            differing = [
                name for name, value in self._settings.items() if stored.get(name) != value
            ]
            # A seed gives the same start only up to rounding, and a digest sees every bit.
            rounded = differing == [START] and header.get("arithmetic") != arithmetic()
            if rounded and "start" in header:
                same = np.allclose(header["start"], self._start, rtol=0, atol=0.01)
                differing = [] if same else [START]
            elif rounded:
                differing = []
                warnings.warn(
                    f"{self._path} was written by code that rounds differently, so its starting "
                    "model cannot be checked. The other settings agree, so the run resumes with "
                    "the file's parameters. If it began from another model, delete the file",
                    stacklevel=3,
                )
            if not differing:
                leaves, structure = jax.tree.flatten(state)
                if header["version"] == 1:  # it has only the parameters and Adam's moments
                    first = len(jax.tree.leaves(state[0][:2]))
                    arrays |= {str(i): np.asarray(leaves[i]) for i in range(first, len(leaves))}
                values = (_like(x, f"array {i}", arrays[str(i)]) for i, x in enumerate(leaves))
                return jax.tree.unflatten(structure, values), log
        raise ValueError(_mismatch(self._path, differing[0], stored, self._settings))

    def keep(self, state: Any, log: Log) -> None:
        if self._path is not None:
            arrays = {str(i): leaf for i, leaf in enumerate(jax.tree.leaves(state))}
            header = {"settings": self._settings, "log": log, "arithmetic": arithmetic()}
            header["start"] = self._start
            header["began_as_version_1"] = self._began == 1
            with self._file.replacing() as scratch:
                _FORMAT.write(scratch, header, arrays, max(2, self._began))


def first_version(path: PathLike | None) -> int:
    """The version that a run began in, whose defaults it keeps.

    In 1, jitter was always one pixel, and `phi` was pi at any depth. Before 3, no regression was
    straightened, nor its features widened.
    """
    if path is None or not (path := check_writable(path)).exists():
        return _FORMAT.version
    with _FORMAT.read(path) as (header, _):
        return 1 if header.get("began_as_version_1") else header["version"]


def _sketch(parameters: Any) -> list[float]:
    """Return a few weighted means of the parameters, which rounding hardly moves."""
    values = np.concatenate([np.ravel(x).astype(complex).real for x in jax.tree.leaves(parameters)])
    weights = np.cos(np.arange(1, 5)[:, None] * (np.arange(len(values)) ** 2 % 1009))
    return (weights @ np.sin(values) / np.sqrt(len(values))).tolist()  # a phase may wrap


def _like(leaf: Any, name: str, array: np.ndarray) -> jax.Array:
    """NumPy stores a type that it lacks, such as bfloat16, as bare bytes."""
    if array.dtype.kind == leaf.dtype.kind == "V" and array.itemsize == leaf.dtype.itemsize:
        values = array.view(leaf.dtype).astype(float)
        return jnp.asarray(checked(name, values, leaf.shape), leaf.dtype)
    return jnp.asarray(checked(name, array, leaf.shape))


def _mismatch(path: Path, name: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    return (
        f"{path} is the checkpoint of a run with {name} = {old.get(name)}, not {new[name]}: "
        "repeat that run, or delete the file"
    )
