"""Opening the file of a study."""

from pathlib import Path

import xarray as xr

from .._support.datasets import netcdf, table


def read(path: Path) -> xr.Dataset:
    """The study in a netCDF file, or the one that a table was written from."""
    if netcdf.is_netcdf(path):
        data = netcdf.read(path)
    elif not (twin := table.twin_of(path)).is_file():
        raise ValueError(
            f"{path} is a table of draws, with no {twin} beside it: use pandas.read_csv"
        )
    elif not table.was_written_from(path, data := netcdf.read(twin)):
        raise ValueError(f"{path} has been changed: use pandas.read_csv, or load {twin}")
    data.attrs.pop("tables", None)
    return data
