"""Studies on disk: netCDF 3, which xarray opens with SciPy alone.

The format wants its names in UTF-8, and SciPy writes them in Latin-1, as version 1 has them.
Version 2 has UTF-8, and is written only where that differs: if some name is not ASCII.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from ..versions import check_version
from .selectable import selectable

STAMP: dict[str, Any] = {"format": "jaxmesh-study", "format_version": 1}
_VERSION = 2


def check_storable(data: xr.Dataset) -> None:
    """Refuse before any work is done what the format could not give back."""
    for name, variable in data.variables.items():
        if variable.size == 0:
            raise ValueError(f"a netCDF file cannot hold {name!r}, which is an empty array")
        if variable.nbytes >= 2**31:
            raise ValueError(f"a netCDF file cannot hold {name!r}, which is over 2 GiB: draw fewer")


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02")


def write(path: Path, data: xr.Dataset) -> None:
    if not all(str(name).isascii() for name in (*data.variables, *data.dims)):
        # The attributes that list the coordinates are in UTF-8 anyway, so they are made first.
        variables, attributes = xr.conventions.encode_dataset_coordinates(data)
        plain = xr.Dataset(variables, attrs=attributes | {"format_version": _VERSION})
        data = _renamed(plain, lambda name: name.encode().decode("latin-1"))
    data.to_netcdf(path, engine="scipy")


def read(path: Path) -> xr.Dataset:
    try:
        data = xr.load_dataset(path, engine="scipy", decode_cf=False)
        if data.attrs.get("format_version") == 2:
            data = _renamed(data, lambda name: name.encode("latin-1").decode())
        data = xr.decode_cf(data).load()
    except (TypeError, ValueError, LookupError):
        raise ValueError(f"{path} is not a netCDF file from jaxmesh, or it is damaged") from None
    if data.attrs.get("format") != STAMP["format"] or "settings" not in data.attrs:
        raise ValueError(f"{path} is not a study from jaxmesh")
    check_version(path, data.attrs.get("format_version"), _VERSION)
    return selectable(data)


def _renamed(data: xr.Dataset, recode: Callable[[str], str]) -> xr.Dataset:
    names = {*data.variables, *data.dims}
    return data.rename({name: recode(str(name)) for name in names if not str(name).isascii()})
