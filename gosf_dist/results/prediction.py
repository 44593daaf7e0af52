"""Reading new samples in the way that a model's original ones were read."""

from collections.abc import Callable, Container
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine.matrix.reader import Reader
from gosf_dist.engine.matrix.survey import sample_totals
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.ids import as_written, find_features, repeated_ids, some
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.open import as_matrix
from gosf_dist.stats.transforms import transformed
from gosf_dist.study.combining import combine
from gosf_dist.study.covariates import effect_of, numbers_or_gaps
from gosf_dist.study.joining import as_frame, blank_cells, positions, understood
from gosf_dist.study.options import as_columns
from gosf_dist.study.row_numbers import doubt_row_numbers
from gosf_dist.study.summary import DataSummary, FeatureId

_BLOCK_CELLS = 2**22


class Fitted(Protocol):
    """What prediction needs of a model."""

    @property
    def features(self) -> list[FeatureId]: ...
    @property
    def coefficients(self) -> pd.Series: ...
    @property
    def intercept(self) -> float: ...
    @property
    def covariate_coefficients(self) -> pd.Series: ...
    @property
    def feature_means(self) -> pd.Series: ...
    @property
    def data(self) -> DataSummary: ...


def linear_predictor(
    model: Fitted, X: Any, covariates: Any, offset: Any, by: Any
) -> tuple[Floats, pd.Index | None]:
    """And the ids of its samples. `by` holds the labels to combine them by, if any."""
    matrix = as_matrix(X)
    given = {"the covariates": covariates, "the offset": offset}
    doubt_row_numbers(X, matrix.sample_ids, matrix.shape[0], given)
    if by is not None:
        matrix, covariates, offset = _combined(model, matrix, by, given)
    elif model.data.combined:
        warn(
            f"The model was fitted on samples combined by {', '.join(model.data.combined['by'])}. Unless these "
            "are combined already, give those labels as combine."
        )
    eta = (
        model.intercept
        + model.coefficients.to_numpy(dtype=float) @ _feature_values(model, matrix)
        + _covariate_part(model, matrix, covariates)
        + _offset_part(model, matrix, offset)
    )
    return eta, matrix.sample_ids


def _feature_values(model: Fitted, matrix: LabelledMatrix) -> Floats:
    """The model's features, one per row, transformed and imputed as they were for the fit."""
    if not model.features:
        return np.empty((0, matrix.shape[0]))
    columns = _columns(model, matrix)
    cells = matrix.cells if matrix.cells.portable else matrix.load()
    transform = model.data.transform
    totals = _sample_totals(model, cells) if transform == "log-cpm" else None

    def read(wanted: Indices) -> Floats:
        distinct, order = np.unique(wanted, return_inverse=True)
        return np.asarray(transformed(cells.take(distinct)[order], transform, totals), dtype=np.float64)

    values = read(_among_namesakes(model, matrix.feature_ids, columns, read))
    if np.isinf(values).any():
        row, sample = np.argwhere(np.isinf(values))[0]
        name = sample if matrix.sample_ids is None else matrix.sample_ids[sample]
        problem = f"infinite, or out of range for {transform}" if transform else "infinite"
        raise InputError(
            f"The value of feature {model.features[row]!r} in sample {name} is {problem}. Correct it, or "
            "mark it as missing."
        )
    means = model.feature_means.loc[model.features].to_numpy(dtype=float)
    _doubt_alleles(model, values, means)
    return np.where(np.isnan(values), means[:, None], values)


def _doubt_alleles(model: Fitted, values: Floats, means: Floats) -> None:
    """Files count the reference, the alternative or the rarer allele, and ids do not say which."""
    known = np.nan_to_num(values)
    counts = np.maximum((~np.isnan(values)).sum(axis=1), 1)
    are_genotypes = (
        model.data.transform is None and ((known >= 0) & (known <= 2)).all() and (known == 2).any()
    )
    if not are_genotypes or np.mean(np.abs(known - np.rint(known)) < 0.1) < 0.6:
        return
    seen, error = known.sum(axis=1) / counts, np.sqrt(np.abs(means * (2 - means)) / 2 / counts) + 0.02
    flipped = (np.abs(seen - means) > 4 * error) & (np.abs(seen - (2 - means)) < 0.5 * np.abs(seen - means))
    if flipped.any():
        warn(
            f"The variants {some(np.array(model.features, object)[flipped])} have about the opposite frequency to that "
            "in the original samples, so this file may count their other allele. Export both with the same "
            "reference allele."
        )


def _combined(
    model: Fitted, matrix: LabelledMatrix, by: Any, given: dict[str, Any]
) -> tuple[LabelledMatrix, Any, Any]:
    labels = _lined_up(as_columns(by), matrix, "the labels to combine by")
    frames = {what: _lined_up(value, matrix, what) for what, value in given.items() if value is not None}
    rows = np.flatnonzero(~pd.concat([labels, *frames.values()], axis=1).isna().any(axis=1))
    summed = bool(model.data.combined and model.data.combined["summed"])
    kept = {what: frame.iloc[rows].infer_objects() for what, frame in frames.items()}
    matrix, kept, _ = combine(matrix, rows, labels.iloc[rows], kept, are_counts=summed)
    return matrix, kept.get("the covariates"), kept.get("the offset")


def _columns(model: Fitted, matrix: LabelledMatrix) -> Indices:
    by_position = not isinstance(model.features[0], str)
    if by_position != pd.api.types.is_integer_dtype(matrix.feature_ids):
        raise InputError(
            "The model's features are column numbers, but this matrix has ids. Pass a plain array with the "
            "original columns."
            if by_position
            else "The model's features have ids, but this matrix has none. Pass a DataFrame, DataArray, "
            "AnnData or file that names its features."
        )
    if by_position and matrix.shape[1] != model.data.n_features_read:
        raise InputError(
            f"The model was fitted on {model.data.n_features_read:,} columns without ids, but this matrix "
            f"has {matrix.shape[1]:,}. Pass the same columns in the same order."
        )
    columns: Indices = find_features(pd.Index(model.features), matrix.feature_ids)
    if absent := [name for name, column in zip(model.features, columns, strict=True) if column < 0]:
        raise InputError(
            f"The matrix lacks {len(absent)} of the model's features: {some(absent)}. Its own ids begin "
            f"{some(matrix.feature_ids[:3])}; if those are samples, transpose it, or open it with "
            "open_matrix(..., orientation=...)."
        )
    return columns


def _among_namesakes(
    model: Fitted, ids: pd.Index, columns: Indices, read: Callable[[Indices], Floats]
) -> Indices:
    """TP53 and TP53#2 are named for their order alone. Only the original samples show which is which."""
    repeated = {*model.data.repeated_ids, *repeated_ids(ids)}
    doubtful = [at for at, name in enumerate(model.features) if as_written(str(name)) in repeated]
    if not doubtful:
        return columns
    columns, written, unsure = columns.copy(), np.array([as_written(label) for label in ids], object), []
    for at in doubtful:
        name = model.features[at]
        namesakes = np.flatnonzero(written == written[columns[at]])
        means = np.ma.masked_invalid(read(namesakes)).mean(axis=1).filled(np.nan)
        same = namesakes[np.isclose(means, model.feature_means.loc[name], rtol=1e-9, atol=0)]
        # Means of zero say nothing, as centred features all have one.
        if len(same) == 1 and abs(model.feature_means.loc[name]) > 1e-6:
            columns[at] = same[0]
        else:
            unsure.append(name)
    if unsure:
        warn(
            f"The model's features {some(unsure)} share their id with others, and are known only by their order "
            "among those. The predictions are right only if this matrix has them in the same order as the "
            "original. To be safe, give every feature an id of its own, and fit again."
        )
    return columns


def _sample_totals(model: Fitted, cells: Cells) -> Floats:
    if cells.n_features != model.data.n_features_read:
        warn(
            f"log-cpm divides by each sample's total, here over {cells.n_features:,} features but in the "
            f"fit over {model.data.n_features_read:,}. Pass the whole matrix for comparable predictions."
        )
    width = cells.chunk_width * max(1, _BLOCK_CELLS // (cells.n_samples * cells.chunk_width))
    return sample_totals(Reader(cells, rows=None), range(0, cells.n_features, width))


def _covariate_part(model: Fitted, matrix: LabelledMatrix, covariates: Any) -> Floats:
    """NaN for a sample that lacks a covariate."""
    wanted = model.data.covariates
    if not wanted:
        if covariates is not None:
            raise InputError("The model was fitted without covariates. Leave them out.")
        return np.zeros(matrix.shape[0])
    labelled = [name for name, levels in wanted.items() if levels is not None]
    frame = (
        pd.DataFrame() if covariates is None else _lined_up(covariates, matrix, "the covariates", labelled)
    )
    frame = frame.rename(columns=str)
    if absent := [name for name in wanted if name not in frame]:
        raise InputError(
            f"The model needs the covariates {some(absent)}. Pass them as a DataFrame's columns."
        )
    return effect_of(frame, wanted, model.data.added_terms, model.covariate_coefficients)


def _offset_part(model: Fitted, matrix: LabelledMatrix, offset: Any) -> Floats:
    if offset is None and not model.data.has_offset:
        return np.zeros(matrix.shape[0])
    if not model.data.has_offset:
        raise InputError("The model was fitted without an offset. Leave it out.")
    if offset is None or (frame := _lined_up(offset, matrix, "the offset")).shape[1] != 1:
        raise InputError("The model was fitted with an offset. Pass one value for each new sample.")
    return numbers_or_gaps(frame.iloc[:, 0], "The offset")


def _lined_up(given: Any, matrix: LabelledMatrix, what: str, labelled: Container[str] = ()) -> pd.DataFrame:
    """A row for each of the matrix's samples, with NaN for blank cells and for samples that it lacks."""
    frame = understood(as_frame(given, what), matrix, what, labelled)
    rows = positions(frame, matrix.sample_ids, matrix.shape[0], what)
    frame = frame.astype(object).reset_index(drop=True).reindex(rows)
    frame = frame.mask(blank_cells(frame))
    return frame.set_axis(range(len(rows)) if matrix.sample_ids is None else matrix.sample_ids)
