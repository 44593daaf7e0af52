"""Finding and reading a model's features in a new matrix."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gosf_dist.arrays import CELLS_AT_ONCE, Floats, Indices
from gosf_dist.engine.matrix.reader import Reader
from gosf_dist.engine.matrix.survey import sample_totals
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.ids import as_written, find_features, some
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.stats.transforms import transformed
from gosf_dist.study.formula import Formula
from gosf_dist.study.summary import Preparation


def feature_values(model: Formula, data: Preparation, matrix: LabelledMatrix) -> Floats:
    """The model's features, one per row, transformed as they were for the fit."""
    if not model.features:
        return np.empty((0, matrix.shape[0]))
    columns = _columns(model, data, matrix)
    cells = matrix.cells if matrix.cells.portable else matrix.load()
    transform = data.transform
    totals = _sample_totals(data, cells) if transform == "log-cpm" else None

    def read(wanted: Indices) -> Floats:
        distinct, order = np.unique(wanted, return_inverse=True)
        return _recoded(
            data, np.asarray(transformed(cells.take(distinct)[order], transform, totals), dtype=np.float64)
        )

    values = read(
        _among_namesakes(model, {*data.repeated_ids, *matrix.repeated_ids}, matrix.feature_ids, columns, read)
    )
    if np.isinf(values).any():
        row, sample = np.argwhere(np.isinf(values))[0]
        name = sample if matrix.sample_ids is None else matrix.sample_ids[sample]
        problem = f"infinite, or out of range for {transform}" if transform else "infinite"
        raise InputError(
            f"The value of feature {model.features[row]!r} in sample {name} is {problem}. Correct it, or "
            "mark it as missing."
        )
    means = model.feature_means.loc[model.features].to_numpy(dtype=float)
    if transform is None:
        _doubt_alleles(model, values, means)
    return values


def _recoded(data: Preparation, values: Floats) -> Floats:
    """Gaps stand for a homozygote again only if these samples too have none."""
    if data.recoded is None or (meaning := data.recoded["to"]) is None:
        return np.where(values == data.recoded["from"], np.nan, values) if data.recoded else values
    return values if (values == meaning).any() else np.nan_to_num(values, nan=meaning)


def _doubt_alleles(model: Formula, values: Floats, means: Floats) -> None:
    """Files count the reference, the alternative or the rarer allele, and ids do not say which."""
    known = np.nan_to_num(values)
    counts = np.maximum((~np.isnan(values)).sum(axis=1), 1)
    are_genotypes = ((known >= 0) & (known <= 2)).all() and (known == 2).any()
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


def _columns(model: Formula, data: Preparation, matrix: LabelledMatrix) -> Indices:
    by_position = not isinstance(model.features[0], str)
    if by_position != pd.api.types.is_integer_dtype(matrix.feature_ids):
        raise InputError(
            "The model's features are column numbers, but this matrix has ids. Pass a plain array with the "
            "original columns."
            if by_position
            else "The model's features have ids, but this matrix has none. Pass a DataFrame, DataArray, "
            "AnnData or file that names its features."
        )
    if by_position and matrix.shape[1] != data.n_features_read:
        raise InputError(
            f"The model was fitted on {data.n_features_read:,} columns without ids, but this matrix "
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
    model: Formula, repeated: set[str], ids: pd.Index, columns: Indices, read: Callable[[Indices], Floats]
) -> Indices:
    """TP53 and TP53#2 are named for their order alone. Only the original samples show which is which."""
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


def _sample_totals(data: Preparation, cells: Cells) -> Floats:
    if cells.n_features != data.n_features_read:
        warn(
            f"log-cpm divides by each sample's total, here over {cells.n_features:,} features but in the "
            f"fit over {data.n_features_read:,}. Pass the whole matrix for comparable predictions."
        )
    width = cells.chunk_width * max(1, CELLS_AT_ONCE // (cells.n_samples * cells.chunk_width))
    return sample_totals(Reader(cells, rows=None), range(0, cells.n_features, width))
