"""Opening a matrix, from a file or from an object."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from gosf_dist.errors import InputError, keeping_cautions
from gosf_dist.io.dialects import OXFORD
from gosf_dist.io.files.locations import Location, PathLike
from gosf_dist.io.formats.detect import is_store, read_matrix
from gosf_dist.io.ids import is_row_numbers, text_index
from gosf_dist.io.matrix.labelled import LabelledMatrix, StoredMatrix
from gosf_dist.io.matrix.objects import stored_matrix_of
from gosf_dist.io.matrix.other_ids import with_wanted_ids
from gosf_dist.io.matrix.several import files_named, side_by_side
from gosf_dist.io.sheets.people import families_of
from gosf_dist.io.sheets.read import SheetFile, check_id_columns

if TYPE_CHECKING:
    import xarray as xr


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
        A path or URL; or a DataFrame, DataArray, AnnData, or NumPy, Dask or SciPy sparse array. Files with the
        same samples, such as one for each chromosome, are given as a list or as a pattern like "chr*.pgen".
    layer
        Which matrix to read from an input that holds several: an AnnData layer, a worksheet, a VCF's "GT" or
        "DS", or a measure such as MaxQuant's "LFQ intensity".
    orientation
        "samples-in-rows" or "features-in-rows". By default the samples are where `sample_ids` are
        found, else where the format usually has them.
    sample_ids
        Ids of some samples. They settle the orientation, and show which unreadable columns are not needed.
    storage_options
        Passed to fsspec, for a URL.

    Returns
    -------
    xarray.DataArray
        With distinct text ids and NaN for missing values. What the file says of its features is in the
        coordinates ``symbol``, ``chromosome``, ``position``, ``effect_allele`` (which the values count) and
        ``other_allele``. Each column of its own sample sheet is a coordinate along ``sample``.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> gd.simulated(20, 50)[0].T.to_csv("expression.tsv", sep="\\t")
    >>> dict(gd.open_matrix("expression.tsv").sizes)
    {'sample': 20, 'feature': 50}
    """
    from gosf_dist.io.matrix.lazy import to_data_array

    matrix = _opened(path_or_object, layer, orientation, sample_ids, storage_options)
    files = files_named(path_or_object, storage_options)
    # A store opens whole, with whatever was put into it.
    return to_data_array(matrix if files and is_store(files[0]) else matrix.features_only())


def as_matrix(X: Any, *, sample_ids: Any = None, layer: str | None = None) -> LabelledMatrix:
    """Whatever `open_matrix` takes or returns, as samples by features."""
    return X if isinstance(X, LabelledMatrix) else _opened(X, layer, None, sample_ids, None).features_only()


def open_with_sheets(
    matrix_paths: PathLike | Sequence[PathLike],
    sheet_paths: Sequence[PathLike],
    *,
    layer: str | None = None,
    orientation: str | None = None,
    id_columns: Sequence[str] = (),
) -> tuple[LabelledMatrix, list[pd.DataFrame]]:
    """A matrix and these sample sheets, each helping to read the other."""
    if not sheet_paths:
        if id_columns:
            raise InputError("--id-column names a column of the sample sheet. Give the sheet with --samples.")
        return _opened(matrix_paths, layer, orientation, None, None).features_only(), []
    with keeping_cautions() as cautions:
        files = [SheetFile(path) for path in sheet_paths]
        people = next((file.location for file in files if file.dialect is OXFORD), None)
        parts = _stored(matrix_paths, layer, None, _Named(files), people)
        labels = _possible_samples(parts[0], orientation)
        check_id_columns(files, labels, id_columns)
        likely = [label for file in files for label in file.likely_ids(labels, id_columns)]
        matrix = _oriented(parts, orientation, likely or None).features_only()
        if matrix.sample_ids is None:
            raise InputError(
                f"{matrix.origin} has no sample ids, so it cannot be joined to {sheet_paths[0]}. Add the ids to "
                "the matrix."
            )
        rows = parts[0].rows.ids
        heading = rows.name if rows is not None and rows.equals(matrix.sample_ids) else None
        families = families_of(matrix.sheet)
        sheets = [
            file.sheet(matrix.sample_ids, families=families, heading=heading, id_columns=id_columns)
            for file in files
        ]
    return replace(matrix, layer=layer, cautions=tuple(dict.fromkeys([*matrix.cautions, *cautions]))), sheets


class _Named(Container[str]):
    """Whatever any of the sheets holds."""

    def __init__(self, files: list[SheetFile]) -> None:
        self._files = files

    def __contains__(self, cell: object) -> bool:
        return any(cell in file for file in self._files)


def _possible_samples(stored: StoredMatrix, orientation: str | None) -> pd.Index | None:
    """Either axis may hold the samples. The start of a very long one is enough to recognise them."""
    usual, unusual = (pd.Index([], dtype=object) if axis.ids is None else axis.ids for axis in stored.axes())
    if orientation is not None:
        labels = usual if orientation == stored.convention else unusual
    else:
        labels = usual if stored.settled else usual.append(unusual[:100_000])
    return labels.unique() if len(labels) else None


def _opened(
    given: Any, layer: str | None, orientation: str | None, sample_ids: Any, options: dict[str, Any] | None
) -> LabelledMatrix:
    return opened_with_parts(given, layer, orientation, sample_ids, options)[0]


def opened_with_parts(
    given: Any, layer: str | None, orientation: str | None, sample_ids: Any, options: dict[str, Any] | None
) -> tuple[LabelledMatrix, list[StoredMatrix]]:
    """The matrix, and each of its files as it is stored."""
    ids = None if sample_ids is None or is_row_numbers(sample_ids) else text_index(sample_ids)
    with keeping_cautions() as cautions:
        matrix = _oriented(parts := _stored(given, layer, options, ids), orientation, ids)
    earlier = getattr(given, "attrs", {}) if hasattr(given, "dims") else {}
    layer = layer or earlier.get("layer")
    return replace(
        matrix,
        layer=layer if isinstance(layer, str) else None,
        cautions=(*earlier.get("cautions", ()), *cautions),
    ), parts


def _stored(
    given: Any,
    layer: str | None,
    options: dict[str, Any] | None,
    named: Container[str] | None,
    people: Location | None = None,
) -> list[StoredMatrix]:
    files = files_named(given, options)
    if files is None:
        return [stored_matrix_of(given, layer)]
    return [read_matrix(file, layer, named, people) for file in files]


def _oriented(parts: list[StoredMatrix], orientation: str | None, sample_ids: Any) -> LabelledMatrix:
    first = with_wanted_ids(parts[0], orientation, sample_ids).oriented(orientation, sample_ids)
    sample_ids = first.sample_ids if sample_ids is None else sample_ids
    others = (with_wanted_ids(part, orientation, sample_ids) for part in parts[1:])
    return side_by_side([first, *(part.oriented(orientation, sample_ids) for part in others)])
