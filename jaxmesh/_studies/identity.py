"""What a study's file records of its run, so that it is never resumed by another.

The record is the attribute `settings`, and a file whose settings differ is refused.

There is one exception. Some settings are hashes, of a compiled program or of an array, and these
can change with the version of JAX or the rounding of another CPU, though the study is the same. So
if only hashes differ, and another version or machine wrote the file, the first draws of every
point are computed again. If they agree, the study goes on, with a warning.
"""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import joblib
import numpy as np
import xarray as xr

from .._support import checks
from .._support.digest import digest, source_digest
from .draws import Program
from .grid import Point

_DRAWS_REPEATED = 3


def recorded(identity: Mapping[str, Any]) -> tuple[dict[str, Any], set[str]]:
    """`identity` with a digest for each entry that holds arrays, and those that JAX computed."""
    if not isinstance(identity, Mapping):
        raise TypeError(f"identity must be a dictionary, got {checks.brief(identity)}")
    record, computed = {}, set()
    for name, value in identity.items():
        leaves = jax.tree.leaves(value)
        arrays = [leaf for leaf in leaves if isinstance(leaf, jax.Array | np.ndarray | np.generic)]
        record[name] = digest(leaves) if arrays else value
        if any(isinstance(leaf, jax.Array) for leaf in arrays):
            computed.add(name)
        try:
            json.dumps([leaf for leaf in leaves if not hasattr(leaf, "dtype")] + [record[name]])
        except TypeError:
            raise TypeError(
                f"identity[{name!r}] must hold numbers, text or arrays, got {checks.brief(value)}"
            ) from None
    return record, computed


def fingerprint(programs: Iterable[Program], distinct: Iterable[Program]) -> str:
    """A hash of the program that runs at each point, and of the numbers that it is given there."""
    codes = {each.call.program: digest(each.code()).encode() for each in distinct}
    return digest([(codes[each.call.program], each.call.traced) for each in programs])


def compiler() -> str:
    """Names everything, but for the trial itself, that decides which program a trial becomes."""
    devices = f"{jax.default_backend()}, {joblib.cpu_count()} cores"
    return f"JAX {jax.__version__}, jaxmesh {source_digest()}, {devices}"


def check_same_run(
    path: Path,
    stored: xr.Dataset,
    data: xr.Dataset,
    computed: set[str],
    repeats: Callable[[xr.Dataset], bool],
) -> None:
    """Raise unless the `stored` study is the one that is to fill `data`.

    Args:
        computed: The settings that are digests of computed arrays.
        repeats: Whether the trial gives again what a stored study has.
    """
    old, new = (json.loads(each.attrs["settings"]) for each in (stored, data))
    differing = [k for k in new | old if json.dumps(old.get(k)) != json.dumps(new.get(k))]
    other_code = any(stored.attrs.get(k) != data.attrs.get(k) for k in ("arithmetic", "compiler"))
    doubtful = {"trial"} & set(old) & set(new) | computed
    for name in differing:
        if name not in doubtful or (name != "trial" and not (other_code and _agree(stored, data))):
            raise ValueError(f"{path} was run with {name} = {old.get(name)}, not {new.get(name)}")

    whole = all(k in stored and stored[k].sizes == v.sizes for k, v in data.data_vars.items())
    if "trial" in differing and not (other_code and whole and repeats(stored)):
        raise ValueError(f"{path} was run with another trial, or with other arguments")
    if not whole:
        raise ValueError(f"{path} has been cut down since it was run")
    if differing == ["trial"]:
        warnings.warn(
            f"{path} was written by another version or machine, so its trial cannot be checked "
            "exactly. The first draws of every point agree within 1%, so its results are kept",
            stacklevel=1,
        )
    elif differing:
        warnings.warn(
            f"{path} was written by code that rounds differently, so its {differing[0]} cannot "
            "be checked to the last digit. All else agrees, so its results are kept",
            stacklevel=1,
        )


def can_repeat(programs: Mapping[Point, Program], seed: int, stored: xr.Dataset) -> bool:
    """Whether the first draws of every point come out as they are stored, within 1%.

    A result that is zero but for rounding cannot, so it need only be tiny beside the largest.
    """
    tiny = np.sqrt(jnp.finfo(jnp.result_type(float)).eps)
    sizes = {name: abs(variable.values.astype(float)) for name, variable in stored.items()}
    floors = {name: tiny * x[np.isfinite(x)].max(initial=0) for name, x in sizes.items()}
    for point, program in programs.items():
        count = min(_DRAWS_REPEATED, int(stored.done.values[point].sum()))
        if count == 0:
            continue
        for name, values in program.first_draws(seed, count).items():
            kept = stored[name].values[point][:count]
            if not np.allclose(kept, values, rtol=0.01, atol=floors[name], equal_nan=True):
                return False
    return True


def _agree(stored: xr.Dataset, data: xr.Dataset) -> bool:
    """Whether both found the same constants, such as an ideal accuracy. With none, who can tell?"""
    constants = {name: v for name, v in data.data_vars.items() if v.ndim == 0}
    return bool(constants) and all(
        name in stored and np.allclose(stored[name], v, 1e-6) for name, v in constants.items()
    )
