"""Opening a matrix, from a file or from an object."""

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.formats.detect import read_matrix
from gosf_dist.io.labelled import ORIENTATIONS, LabelledMatrix, StoredMatrix
from gosf_dist.io.locations import Location, PathLike, check_output_path
from gosf_dist.io.objects import coordinates_along, stored_matrix_of
from gosf_dist.io.sheets.read import is_cls, read_sheet

if TYPE_CHECKING:
    import xarray as xr

__all__ = [
    "ORIENTATIONS",
    "LabelledMatrix",
    "as_matrix",
    "check_output_path",
    "open_matrix",
    "open_study",
    "own_sheet",
]


def open_matrix(
    path_or_object: Any,
    *,
    layer: str | None = None,
    orientation: str | None = None,
    sample_ids: Any = None,
    storage_options: dict[str, Any] | None = None,
) -> "xr.DataArray":
    """Open a matrix in any supported format as a lazy array with dims ("sample", "feature").

    Parameters
    ----------
    path_or_object
        A path or URL; or a DataFrame, DataArray, AnnData, or NumPy, Dask or SciPy sparse array.
    layer
        Which matrix to read from an input that holds several, such as an AnnData layer.
    orientation
        "samples-in-rows" or "features-in-rows". By default the samples are where `sample_ids` are
        found, else where the format usually has them.
    sample_ids
        Ids of some samples, used only to settle the orientation.
    storage_options
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.DataArray
        With distinct text ids and NaN for missing values. Gene symbols that the file carries are the
        coordinate ``symbol``; each column of its own sample sheet is a coordinate along ``sample``.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> gd.simulated(20, 50)[0].T.to_csv("expression.tsv", sep="\\t")
    >>> dict(gd.open_matrix("expression.tsv").sizes)
    {'sample': 20, 'feature': 50}
    """
    from gosf_dist.io.lazy import to_data_array

    return to_data_array(_stored(path_or_object, layer, storage_options).oriented(orientation, sample_ids))


def as_matrix(X: Any, *, sample_ids: Any = None) -> LabelledMatrix:
    """Whatever `open_matrix` takes or returns, as samples by features."""
    return X if isinstance(X, LabelledMatrix) else _stored(X, None, None).oriented(None, sample_ids)


def own_sheet(array: "xr.DataArray") -> pd.DataFrame | None:
    """The sample sheet that came with the file that `open_matrix` read."""
    sheet = coordinates_along(array, "sample")
    if sheet.empty or "sample" not in array.indexes:
        return None
    sheet.index = array.indexes["sample"]
    sheet.attrs = {"origin": array.attrs.get("origin", "The matrix")}
    return sheet


def open_study(
    matrix_path: PathLike,
    sheet_path: PathLike | None = None,
    *,
    layer: str | None = None,
    orientation: str | None = None,
) -> tuple[LabelledMatrix, pd.DataFrame | None]:
    """A matrix and its sample sheet, each helping to read the other. By default, the file's own sheet."""
    if sheet_path is None:
        matrix = _stored(matrix_path, layer, None).oriented(orientation)
        return matrix, matrix.sheet
    if not Location.of(sheet_path).exists():
        raise InputError(f"{sheet_path} does not exist. Check the path.")
    stored_matrix = _stored(matrix_path, layer, None)
    if orientation or is_cls(Location.of(sheet_path)):
        matrix = stored_matrix.oriented(orientation)
        sheet = read_sheet(sheet_path, sample_ids=matrix.sample_ids)
    else:
        samples, features = (() if axis.ids is None else axis.ids for axis in stored_matrix.axes())
        # Either axis may hold the samples. The start of a very long one is enough to recognise them.
        labels = [*samples, *(() if stored_matrix.settled else features[:100_000])]
        sheet = read_sheet(sheet_path, sample_ids=labels or None)
        matrix = stored_matrix.oriented(None, sheet.index)
    if matrix.sample_ids is None:
        raise InputError(
            f"{matrix_path} has no sample ids, so it cannot be joined to {sheet_path}. Add the ids to the "
            "matrix."
        )
    return matrix, sheet


def _stored(given: Any, layer: str | None, storage_options: dict[str, Any] | None) -> StoredMatrix:
    if isinstance(given, str | os.PathLike):
        return read_matrix(Location.of(given, storage_options), layer)
    return stored_matrix_of(given, layer)
