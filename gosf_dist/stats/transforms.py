"""Transformations of the matrix's values. None of them looks at the outcome."""

import numpy as np

from gosf_dist.arrays import Array, Floats

# Each transform, with the value that a cell must exceed.
TRANSFORMS = {"log1p": -1.0, "log2": 0.0, "log-cpm": -np.finfo(float).tiny}
OUT_OF_RANGE = {
    "log1p": "or at most -1, which has no log1p",
    "log2": "or not positive, and so has no log2 (for zeros, use log1p on counts, and --zeros missing on intensities)",
    "log-cpm": "or negative, which no count is",
}


def transformed(values: Array, name: str | None, sample_totals: Floats | None = None) -> Array:
    """Transform feature-major `values`. A cell out of range becomes minus infinity; a missing one stays NaN.

    "log-cpm" is log2(1 + counts per million), and needs each sample's total over all features.
    """
    if name is None:
        return values
    result = np.array(values, dtype=np.float64, order="C")
    out_of_range = result <= TRANSFORMS[name]
    with np.errstate(divide="ignore", invalid="ignore"):
        if name == "log2":
            np.log2(result, out=result)
        elif name == "log1p":
            np.log1p(result, out=result)
        else:
            if sample_totals is None:
                raise TypeError("log-cpm needs the samples' totals")
            result *= 1e6 / np.where(sample_totals > 0, sample_totals, 1.0)
            np.log1p(result, out=result)
            result /= np.log(2)
    result[out_of_range] = -np.inf
    return result
