"""What a study's file records of its run, so that it is never resumed by another.

The record is the attribute `settings`. A file whose settings differ is refused, unless they differ
only in the points and the number of draws: see `extension`.

Some settings are hashes, of a compiled program or of an array, and these can change with the
version of JAX or the rounding of another CPU, though the study is the same. So if only hashes
differ, and another version or machine wrote the file, the study goes on, with a warning. A method,
a function or a process of the user's own has a hash of its code, in the attribute `code`.

No hash sees all that a trial reads. So in every case some stored draws are computed again, by
`replay`, and the file is refused if they come out otherwise.
"""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import joblib
import numpy as np
import xarray as xr

from .._support import checks
from .._support.digest import digest, source_digest
from .._support.notices import warn
from .._support.placement import platform
from . import extension
from .own_code import PYTHON
from .plan import Plan
from .replay import check_stored_draws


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


def compiler() -> str:
    """Names everything, but for the trial itself, that decides which program a trial becomes."""
    devices = f"{platform()}, {joblib.cpu_count()} cores"
    return f"JAX {jax.__version__}, jaxmesh {source_digest()}, {devices}"


@dataclasses.dataclass(frozen=True)
class Identity:
    """Decides whether a stored study is the one that is planned.

    Attributes:
        computed: The settings that are digests of computed arrays.
    """

    plan: Plan
    computed: set[str]

    def resume(self, path: Path, stored: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
        """Fill `data` from `stored`, or raise. Returns the dataset that the file holds from now."""
        old, new = extension.settings_of(stored), extension.settings_of(data)
        if ("trial" in old) != ("trial" in new):
            raise ValueError(f"{path} was run with another trial")
        if "scaled_error" in data and "scaled_error" not in stored and "loss_db" not in old:
            raise ValueError(
                f"{path} was run without loss_db or heater_loss, and lacks the results they add"
            )
        if not extension.is_whole(stored, data):
            raise ValueError(f"{path} was run with another trial, or has been cut down since")
        whole = extension.joined(path, stored, data)
        extension.copy_draws(stored, data)

        if "trial" in new:
            if (points := extension.stored_points(stored, data)) is None:
                raise ValueError(
                    f"{path} has points that are not asked for, so its trial cannot be checked "
                    "(list them too, to add to it)"
                )
            new["trial"] = self.plan.fingerprint(points)
        fixed = [name for name in new | old if name not in extension.free_settings(stored, data)]
        differing = [k for k in fixed if json.dumps(old.get(k)) != json.dumps(new.get(k))]
        self._check_settings(path, stored, data, differing)
        if code := _checked_code(path, stored, data):
            whole.attrs["code"] = json.dumps(code)
        check_stored_draws(path, self.plan, stored, data, _elsewhere(stored, data))
        for name in differing:
            warn(
                f"{path} was written by another version or machine, so its {name} cannot be "
                "checked to the last digit. Its first draws agree within 1%, so it is kept"
            )
        extension.copy_draws(stored, whole)
        return whole

    def _check_settings(
        self, path: Path, stored: xr.Dataset, data: xr.Dataset, differing: list[str]
    ) -> None:
        old, new = extension.settings_of(stored), extension.settings_of(data)
        hashed = ("arithmetic", "compiler")
        elsewhere = any(stored.attrs.get(k) != data.attrs.get(k) for k in hashed)
        for name in (name for name in differing if name != "trial"):
            if not (name in self.computed and elsewhere and _agree(stored, data)):
                raise extension.mismatch(path, name, old, new)
        if "trial" in differing and not elsewhere:
            raise ValueError(f"{path} was run with another trial, or with other arguments")


def _checked_code(path: Path, stored: xr.Dataset, data: xr.Dataset) -> dict[str, str]:
    """The hashes of the user's code in both studies, once none of it is seen to be edited."""
    old, new = (json.loads(each.attrs.get("code", "{}")) for each in (stored, data))
    for label in old.keys() & new.keys():
        if old[label].startswith(f"{PYTHON}:") and old[label] != new[label]:
            raise ValueError(
                f"{path} was run with other code for {label}, which has been edited (under a new "
                "label it would be added beside the old)"
            )
    return old | new


def _elsewhere(stored: xr.Dataset, data: xr.Dataset) -> bool:
    """Whether another version or another kind of machine wrote the file."""
    marks = ("arithmetic", "compiler", "library", "jax_version")
    return any(stored.attrs.get(mark) != data.attrs.get(mark) for mark in marks)


def _agree(stored: xr.Dataset, data: xr.Dataset) -> bool:
    """Whether both found the same constants, such as an ideal accuracy. With none, who can tell?"""
    constants = {name: v for name, v in data.data_vars.items() if v.ndim == 0}
    return bool(constants) and all(
        name in stored and np.allclose(stored[name], v, 1e-6) for name, v in constants.items()
    )
