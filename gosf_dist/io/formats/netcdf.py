"""NetCDF files, which xarray reads."""

from dataclasses import replace

import xarray as xr

from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.formats.annotated import check_hdf5
from gosf_dist.io.matrix.labelled import StoredMatrix
from gosf_dist.io.matrix.objects import from_dataset


def read_netcdf(location: Location, layer: str | None) -> StoredMatrix:
    with location.open() as stream:
        engine = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
    if engine == "h5netcdf":
        require("h5netcdf", "netcdf", f"Reading the NetCDF file {location}")
        check_hdf5(location, ["/"])
    with reading(location, "NetCDF"):
        source = location.address if location.is_local else location.open()
        dataset = xr.open_dataset(source, engine=engine, decode_timedelta=False)
        return replace(from_dataset(dataset, layer, location.label), origin=location.label)
