"""Opening a saved result."""

import os
from typing import cast

import xarray as xr

from gosf_dist.records.archive import restore
from gosf_dist.results.model import Model
from gosf_dist.results.records import Assessment, Selection
from gosf_dist.results.scan import Scan
from gosf_dist.results.validation import Validation
from gosf_dist.study.summary import DataSummary


def load(path: str | os.PathLike[str]) -> Selection | Assessment | Scan | Validation | xr.Dataset:
    """Open a saved result, of this release or any earlier one. Nothing in the file is executed.

    Parameters
    ----------
    path : path or URL
        What `result.save` wrote, or the output folder of `gosf select`, `assess`, `scan`, `validate` or `quantiles`.

    Returns
    -------
    Selection, Assessment, Scan, Validation or xarray.Dataset
        What was saved. The folder of `gosf quantiles` gives the Dataset of `null_quantiles`.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> gd.assess(X, sheet["outcome"], planted, rng=0).save("result.gosf")
    >>> gd.load("result.gosf").features == planted
    True
    """
    saved = restore(
        path,
        (Selection, Assessment, Scan, Validation, DataSummary, Model),
        (Selection, Assessment, Scan, Validation, xr.Dataset),
    )
    return cast(Selection | Assessment | Scan | Validation | xr.Dataset, saved)
