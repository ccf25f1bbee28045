"""A sweep reduced over its draws, beside the closed-form laws."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .. import theory
from .._model.result import FAILURE
from .._support.public import public
from .axes import ERROR_FIELDS


@public("jaxmesh")
def summary(data: xr.Dataset) -> xr.Dataset:
    """Reduce the result of `sweep`, or any selection from it, over `draw`.

    It also takes a `study` whose trial returns an `error`, and gives that no law.

    Failed draws stay in, so a NaN among them makes the RMS NaN. Only the draws that an unfinished
    sweep has not reached are left out.

    Returns:
        `rms`, the root-mean-square error; `low` and `high`, its 95% confidence interval; `law`,
        the prediction from `theory`, or NaN where there is none; and the counts `failed` and
        `draws`. The interval takes the mean of `error^2` to be log-normal, so it is too narrow
        where a few rare draws carry that mean, as near `theory.exact_boundary`.
    """
    if not isinstance(data, xr.Dataset) or not {"error", "done", "draw"} <= set(data.variables):
        raise TypeError(
            "data must be the Dataset from sweep, or from a study of an error, with its draws"
        )
    failed = data.failed if "failed" in data else data.done & ~(data.error <= FAILURE)
    with np.errstate(divide="ignore", invalid="ignore"):
        count = data.done.sum("draw")
        squares = (data.error.astype(float) ** 2).where(data.done, 0)
        mean = squares.sum("draw", skipna=False) / count
        variance = ((squares - mean) ** 2).where(data.done, 0).sum("draw", skipna=False) / (
            count - 1
        )
        width = np.exp(1.96 * np.sqrt(variance / count) / mean.where(mean > 0, 1) / 2)
    rms = np.sqrt(mean)
    reduced = {"rms": rms, "low": rms / width, "high": rms * width, "law": _laws(data, rms)}
    return xr.Dataset(reduced | {"failed": failed.sum("draw"), "draws": count}, attrs=data.attrs)


def _laws(data: xr.Dataset, like: Any) -> xr.DataArray:
    settings = json.loads(data.attrs.get("settings", "{}"))
    if "trial" in settings or not {"method", "n"} <= set(data.coords):
        return xr.full_like(like, np.nan)
    described = settings.get("methods", {})
    fields = [name for name in ERROR_FIELDS if name in data.coords]

    def law(label: str, n: int, *values: float) -> float:
        method = described.get(label, label).partition("(")[0]
        return _law(method, n, **dict(zip(fields, values, strict=True)))

    axes = (data[name] for name in ("method", "n", *fields))
    laws = xr.apply_ufunc(law, *axes, vectorize=True, output_dtypes=[float])
    return laws.broadcast_like(like).transpose(*like.dims)


def _law(
    method: str,
    n: int,
    *,
    splitter: float = 0,
    bias: float = 0,
    dac_bits: float = np.inf,
    dac_noise: float = 0,
    loss: float = 0,
    phase: float = 0,
    detector_noise: float = 0,
    output_phase: float = 0,
    **without_a_law: float,
) -> Any:
    if any(without_a_law.values()):
        return np.nan
    splitters = {"splitter": splitter, "bias": bias}
    dac = np.hypot(dac_noise, theory.dac_sigma(dac_bits))
    if method == "uncorrected":
        error = theory.uncorrected_error(n, phase=phase, loss=loss, dac_noise=dac, **splitters)
        return np.hypot(error, output_phase)
    if method == "nulling" and not detector_noise:
        return theory.corrected_error(n, loss=loss, dac_noise=dac, **splitters)
    if method == "tracked" and not (detector_noise or loss or dac):
        return theory.tracked_error(n, **splitters)
    if method == "local" and not (loss or dac):
        return theory.corrected_error(n, **splitters)
    return np.nan
