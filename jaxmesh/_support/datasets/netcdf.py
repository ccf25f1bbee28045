"""Studies on disk: netCDF 3, which xarray opens with SciPy alone."""

from pathlib import Path
from typing import Any

import xarray as xr

from ..atomic import replacing
from ..versions import check_version
from .selectable import selectable

STAMP: dict[str, Any] = {"format": "jaxmesh-study", "format_version": 1}


def check_storable(data: xr.Dataset) -> None:
    """Refuse before any work is done what the format could not give back."""
    for name, variable in data.variables.items():
        if max(map(ord, str(name)), default=0) > 255:
            raise ValueError(f"a netCDF file cannot hold the name {name!r}: use Latin letters")
        if variable.size == 0:
            raise ValueError(f"a netCDF file cannot hold {name!r}, which is an empty array")


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02")


def write(path: Path, data: xr.Dataset) -> None:
    with replacing(path) as scratch:
        data.to_netcdf(scratch, engine="scipy")


def read(path: Path) -> xr.Dataset:
    try:
        data = xr.load_dataset(path, engine="scipy")
    except (TypeError, ValueError, LookupError):
        raise ValueError(f"{path} is not a netCDF file from jaxmesh, or it is damaged") from None
    if data.attrs.get("format") != STAMP["format"] or "settings" not in data.attrs:
        raise ValueError(f"{path} is not a study from jaxmesh")
    check_version(path, data.attrs.get("format_version"), STAMP["format_version"])
    return selectable(data)
