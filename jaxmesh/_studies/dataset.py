"""The dataset of a study: laid out blank, and then filled a chunk at a time."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from .. import __version__
from .._support.datasets import netcdf
from .._support.numerics import arithmetic
from .grid import Grid, Point


def blank(
    grid: Grid,
    draws: int,
    outcomes: list[dict[str, jax.ShapeDtypeStruct]],
    constants: Mapping[str, float],
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """A dataset with no draw `done`. `outcomes` has what each program returns for a batch of 1."""
    shapes = [{name: x.shape[1:] for name, x in each.items()} for each in outcomes]
    for other in shapes:
        if other != shapes[0]:
            raise ValueError(
                "trial must return the same names and shapes at every point, "
                f"got {shapes[0]} and {other}"
            )
    sizes = grid.sizes | {"draw": draws}
    variables = {"done": (tuple(sizes), np.zeros(tuple(sizes.values()), bool))}
    axes: list[str] = []
    for name, shape in shapes[0].items():
        own = {f"{name}_{axis}": size for axis, size in enumerate(shape)}
        filler = empty({each[name].dtype for each in outcomes})
        variables[name] = (*sizes, *own), np.full((*sizes.values(), *shape), filler)
        axes += own

    coordinates = grid.coordinates()
    check_distinct(["draw", "done", *coordinates, *shapes[0], *axes, *constants])
    attributes = netcdf.STAMP | {"settings": json.dumps(settings)}
    attributes |= {"jaxmesh_version": __version__, "jax_version": jax.__version__}
    attributes |= {"arithmetic": arithmetic()}
    coordinates["draw"] = np.arange(draws)
    return xr.Dataset(variables | dict(constants), coordinates, attributes)


def fill(data: xr.Dataset, point: Point, draws: slice, outcomes: Mapping[str, np.ndarray]) -> None:
    for name, values in outcomes.items():
        array = data.variables[name].values
        if array.dtype == np.int32 and (values.astype(np.int32) != values).any():
            raise ValueError(f"{name!r} does not fit a 32-bit integer: return it as a float")
        array[point][draws] = values
    data.variables["done"].values[point][draws] = True


def check_distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(
                f"{name!r} would name two things in this study: rename the parameter or the outcome"
            )


def empty(dtypes: set[np.dtype]) -> np.generic:
    """What stands for a draw that has not been made, in a type that netCDF 3 can store."""
    if any(jnp.issubdtype(dtype, jnp.floating) for dtype in dtypes):
        return jnp.result_type(float).type(np.nan)
    return np.False_ if dtypes == {np.dtype(bool)} else np.int32(0)
