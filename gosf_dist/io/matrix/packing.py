"""Values that are packed by the CF conventions: fill values, scales, offsets and unsigned bytes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def packing_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those of an array's attributes that change its values."""
    packing = {name: attributes[name] for name in PACKING if attributes.get(name) is not None}
    for name in packing.keys() & {"_FillValue", "missing_value"}:
        packing[name] = codes = pd.to_numeric(np.ravel(packing[name]), errors="coerce")
        if np.isnan(codes).all():
            del packing[name]
        elif codes.size == 1:
            packing[name] = codes.item()
    # With a whole number, xarray would unpack to a type that has no missing value.
    whole = [
        name for name in ("scale_factor", "add_offset") if isinstance(packing.get(name), int | np.integer)
    ]
    return packing | {name: float(packing[name]) for name in whole}


def unpacked(stored: Any, attributes: Mapping[str, Any]) -> Array:
    """What xarray makes of a NumPy or Dask array with these attributes."""
    import xarray as xr

    variable = xr.Variable([f"axis{at}" for at in range(stored.ndim)], stored, dict(attributes))
    decoded = xr.decode_cf(xr.Dataset({"values": variable}), concat_characters=False, decode_timedelta=False)
    values: Array = decoded["values"].data
    return values
