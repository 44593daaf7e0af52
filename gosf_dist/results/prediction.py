"""The selected model applied to new samples."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine.matrix.reader import Reader
from gosf_dist.engine.matrix.survey import sample_totals
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.ids import as_written, find_features, repeated_ids, some
from gosf_dist.io.labelled import LabelledMatrix
from gosf_dist.io.open import as_matrix
from gosf_dist.stats.families import FAMILIES
from gosf_dist.stats.transforms import transformed
from gosf_dist.study.covariates import effect_of, numbers_or_gaps
from gosf_dist.study.joining import as_frame, blank_cells, positions, understood
from gosf_dist.study.row_numbers import doubt_row_numbers
from gosf_dist.study.summary import DataSummary, FeatureId

_BLOCK_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Coefficients in the data's units, with what it takes to treat new samples like the original ones."""

    coefficients: pd.Series
    intercept: float
    covariate_coefficients: pd.Series
    feature_means: pd.Series
    data: DataSummary
    average_predictor: float | None  # of the original samples

    @property
    def features(self) -> list[FeatureId]:
        return list(self.coefficients.index.tolist())

    def predict(self, X: Any, covariates: Any, offset: Any, scale: str) -> pd.Series:
        if scale not in ("response", "link"):
            raise InputError(f"scale is {scale!r}, but must be 'response' or 'link'.")
        matrix = as_matrix(X)
        given = {"the covariates": covariates, "the offset": offset}
        doubt_row_numbers(X, matrix.sample_ids, matrix.shape[0], given)
        eta = (
            self.intercept
            + self.coefficients.to_numpy(dtype=float) @ _feature_values(self, matrix)
            + _covariate_part(self, matrix, covariates)
            + _offset_part(self, matrix, offset)
        )
        values = self._response(eta) if scale == "response" else eta
        return pd.Series(values, index=matrix.sample_ids, name=self.data.outcome)

    def _response(self, eta: Floats) -> Floats:
        if self.data.family not in FAMILIES:
            raise InputError(
                f"The model's family, {self.data.family}, is not defined here. Import the code that defines it, "
                "or ask for scale='link'."
            )
        family = FAMILIES[self.data.family]
        with np.errstate(over="ignore", under="ignore"):
            response = family.inverse_link(eta)
            if family.has_intercept or _keeps_apart(eta, response):
                return response
            # Without an intercept only ratios mean anything, so another reference does as well.
            average = self.average_predictor
            warn(
                "Relative to a sample of zeros these hazards are beyond the range of floating-point numbers, so "
                f"they are relative to the average of {'these' if average is None else 'the original'} samples."
            )
            return family.inverse_link(eta - (np.nanmean(eta) if average is None else average))


def _keeps_apart(eta: Floats, response: Floats) -> bool:
    """Whether the responses are finite and positive, and differ wherever the predictors do."""
    known = ~np.isnan(eta)
    eta, response = eta[known], response[known]
    tiny = response < np.finfo(float).tiny  # these have lost digits
    distinct = len(np.unique(response[tiny])) == len(np.unique(eta[tiny]))
    return bool(distinct and np.isfinite(response).all() and (response > 0).all())


def _feature_values(model: LinearModel, matrix: LabelledMatrix) -> Floats:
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
    return np.where(np.isnan(values), means[:, None], values)


def _columns(model: LinearModel, matrix: LabelledMatrix) -> Indices:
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
    model: LinearModel, ids: pd.Index, columns: Indices, read: Callable[[Indices], Floats]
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


def _sample_totals(model: LinearModel, cells: Cells) -> Floats:
    if cells.n_features != model.data.n_features_read:
        warn(
            f"log-cpm divides by each sample's total, here over {cells.n_features:,} features but in the "
            f"fit over {model.data.n_features_read:,}. Pass the whole matrix for comparable predictions."
        )
    width = cells.chunk_width * max(1, _BLOCK_CELLS // (cells.n_samples * cells.chunk_width))
    return sample_totals(Reader(cells, rows=None), range(0, cells.n_features, width))


def _covariate_part(model: LinearModel, matrix: LabelledMatrix, covariates: Any) -> Floats:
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


def _offset_part(model: LinearModel, matrix: LabelledMatrix, offset: Any) -> Floats:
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
