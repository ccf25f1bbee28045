"""What a study's file records of its run, so that it is never resumed by another.

The record is the attribute `settings`. A file whose settings differ is refused, unless they differ
only in the points and the number of draws: see `extension`.

Some settings are hashes, of a compiled program or of an array, and these can change with the
version of JAX or the rounding of another CPU, though the study is the same. So if only hashes
differ, and another version or machine wrote the file, the first draws of every point are computed
again. If they agree, the study goes on, with a warning.

A method or a function of the user's own, along a dimension, is checked twice: by a hash of its code
in the attribute `code`, and by computing its first draws again, which shows a change in whatever
else it reads. The library's own methods are computed again if another version wrote the file.
"""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import joblib
import numpy as np
import xarray as xr

from .._support import checks
from .._support.digest import digest, source_digest
from .._support.notices import warn
from .._support.placement import platform
from . import extension
from .grid import Point
from .own_code import PYTHON
from .plan import Plan, title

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
        if code := self._checked_code(path, stored, data):
            whole.attrs["code"] = json.dumps(code)
        if "trial" not in new and stored.attrs.get("library") != data.attrs["library"]:
            self._check_methods(path, data)
        extension.copy_draws(stored, whole)
        return whole

    def _check_settings(
        self, path: Path, stored: xr.Dataset, data: xr.Dataset, differing: list[str]
    ) -> None:
        old, new = extension.settings_of(stored), extension.settings_of(data)
        elsewhere = any(
            stored.attrs.get(k) != data.attrs.get(k) for k in ("arithmetic", "compiler")
        )
        for name in (name for name in differing if name != "trial"):
            if not (name in self.computed and elsewhere and _agree(stored, data)):
                raise extension.mismatch(path, name, old, new)
        if "trial" in differing and not (elsewhere and self._repeats(data, self.plan.points)):
            raise ValueError(f"{path} was run with another trial, or with other arguments")
        if differing == ["trial"]:
            warn(
                f"{path} was written by another version or machine, so its trial cannot be checked "
                "exactly. The first draws of every point agree within 1%, so its results are kept"
            )
        elif differing:
            warn(
                f"{path} was written by code that rounds differently, so its {differing[0]} cannot "
                "be checked to the last digit. All else agrees, so its results are kept"
            )

    def _checked_code(self, path: Path, stored: xr.Dataset, data: xr.Dataset) -> dict[str, str]:
        """The hashes of the user's code in both studies, once none of it is seen to be edited."""
        old, new = (json.loads(each.attrs.get("code", "{}")) for each in (stored, data))
        for label, points in self.plan.points_by_label().items():
            if label in old or label in new:
                before = old.get(label, "")
                edited = before.startswith(f"{PYTHON}:") and before != new.get(label)
                if edited or not self._repeats(data, points, least=1):
                    raise ValueError(
                        f"{path} was run with other code for {label}, which has been edited or "
                        "does not take its randomness from its key (under a new label it would be "
                        "added beside the old)"
                    )
                if label in _titles(stored) and not any(data.done.values[p].any() for p in points):
                    warn(
                        f"{label} is added to {path} at new points alone, so an edit to it may go "
                        "unseen: ask for a stored point as well, and its draws are checked"
                    )
        return old | new

    def _check_methods(self, path: Path, data: xr.Dataset) -> None:
        """A later version of this library may have corrected one of its methods."""
        for label, points in self.plan.points_by_label().items():
            ours = label.startswith("method ") and label not in self.plan.code
            if ours and not self._repeats(data, points, least=1):
                warn(
                    f"{path} was written by another version of jaxmesh, and this one gets other "
                    f"results for {label}. The stored ones are kept: to compute them anew, pass "
                    "overwrite=True (--overwrite)"
                )

    def _repeats(self, data: xr.Dataset, points: Iterable[Point], least: float = 0) -> bool:
        """Whether the first draws of these points come out as `data` has them, within 1%.

        A result that is zero but for rounding cannot, so it need only be tiny beside the largest,
        or beside `least`.
        """
        tiny = np.sqrt(jnp.finfo(jnp.result_type(float)).eps)
        sizes = {name: abs(variable.values.astype(float)) for name, variable in data.items()}
        floors = {name: tiny * x[np.isfinite(x)].max(initial=least) for name, x in sizes.items()}
        for point in points:
            count = min(_DRAWS_REPEATED, int(data.done.values[point].sum()))
            for name, values in self.plan.first_draws(point, count).items():
                kept = data[name].values[point][:count]
                if not np.allclose(kept, values, rtol=0.01, atol=floors[name], equal_nan=True):
                    return False
        return True


def _titles(data: xr.Dataset) -> set[str]:
    """Its swept values, as `Plan.code` names them."""
    return {title(str(name), x) for name in data.done.dims for x in data[name].values.tolist()}


def _agree(stored: xr.Dataset, data: xr.Dataset) -> bool:
    """Whether both found the same constants, such as an ideal accuracy. With none, who can tell?"""
    constants = {name: v for name, v in data.data_vars.items() if v.ndim == 0}
    return bool(constants) and all(
        name in stored and np.allclose(stored[name], v, 1e-6) for name, v in constants.items()
    )
