"""Finding and reading a model's features in a new matrix."""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd

from gosf_dist.arrays import CELLS_AT_ONCE, Floats, Indices, Mask
from gosf_dist.engine.matrix.reader import Reader
from gosf_dist.engine.matrix.survey import sample_totals
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.ids import as_written, some
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.stats.detection import with_lows
from gosf_dist.stats.transforms import transformed
from gosf_dist.study.formula import Formula
from gosf_dist.study.matching import Matches, match_features
from gosf_dist.study.summary import Preparation

log = logging.getLogger("gosf_dist")


# In standard deviations of the original samples. A cohort of cases alone may lie two or three from their mean.
FAR, WIDER, NARROWER = 5.0, 5.0, 0.02


def feature_values(
    model: Formula, data: Preparation, described: pd.DataFrame | None, matrix: LabelledMatrix
) -> Floats:
    """The model's features, one per row, transformed as they were for the fit."""
    if not model.features:
        return np.empty((0, matrix.shape[0]))
    found = _matches(model, data, described, matrix)
    cells = matrix.cells if matrix.cells.portable else matrix.load()
    transform = data.transform
    totals = _sample_totals(data, cells) if transform == "log-cpm" else None

    def read(wanted: Indices, turned: Mask | None = None) -> Floats:
        distinct, order = np.unique(wanted, return_inverse=True)
        values = _recoded(data, cells.take(distinct)[order])
        if turned is not None and turned.any():
            values = np.where(turned[:, None], 2.0 - values, values)
        return np.array(transformed(values, transform, totals), dtype=np.float64)

    repeated = {*data.repeated_ids, *matrix.repeated_ids}
    values = read(_among_namesakes(model, repeated, matrix.feature_ids, found, read), found.turned)
    if model.feature_lows is not None:
        values = with_lows(values, model.feature_lows.loc[model.features].to_numpy(float))
    values[found.alien] = np.nan
    if np.isinf(values).any():
        row, sample = np.argwhere(np.isinf(values))[0]
        name = sample if matrix.sample_ids is None else matrix.sample_ids[sample]
        problem = f"infinite, or out of range for {transform}" if transform else "infinite"
        raise InputError(
            f"The value of feature {model.features[row]!r} in sample {name} is {problem}. Correct it, or "
            "mark it as missing."
        )
    _tell_of_gaps(model, values, found.alien)
    _doubt_scale(model, values)
    if transform is None:
        _doubt_alleles(model, values, ~found.checked)
    return values


def _shares(model: Formula) -> Floats:
    """Of the model's weight: each feature's effect per standard deviation, regardless of its sign."""
    sds = 1.0 if model.feature_sds is None else model.feature_sds.loc[model.features].to_numpy(float)
    weights = np.abs(model.coefficients.to_numpy(float) * sds)
    return np.asarray(weights / (weights.sum() or 1))


def _tell_of_gaps(model: Formula, values: Floats, alien: Mask) -> None:
    ids, shares, gaps = np.array(model.features, object), _shares(model), np.isnan(values).mean(axis=1)
    empty = (gaps == 1) & ~alien
    for features, cause, remedy in (
        (
            alien,
            "have other alleles here, and so are other variants",
            "Split sites with several alleles, and check the genome build.",
        ),
        (empty, "have no value in any sample", "Measure or impute them, or fit again without them."),
    ):
        if features.any():
            warn(
                f"The model's features {some(ids[features])} {cause}. They hold {shares[features].sum():.0%} of its "
                f"weight, and every sample gets their original mean. {remedy}"
            )
    if (scattered := float(shares[gaps < 1] @ gaps[gaps < 1])) >= 0.005:
        log.info(
            "Missing values got their features' original means. They hold %.0f%% of the model's weight.",
            100 * scattered,
        )


def _doubt_scale(model: Formula, values: Floats) -> None:
    """Genotypes have only one scale, and a rare variant's carrier lies far from the mean."""
    known = np.ma.masked_invalid(values)
    if model.feature_sds is None or not known.count() or np.isin(known.compressed(), (0, 1, 2)).all():
        return
    means, sds = (
        each.loc[model.features].to_numpy(float) for each in (model.feature_means, model.feature_sds)
    )
    middles, spreads = pd.DataFrame(values).median(axis=1).to_numpy(), known.std(axis=1).filled(np.nan)
    odd = np.abs(middles - means) > FAR * sds
    if values.shape[1] >= 10:
        odd |= (spreads > WIDER * sds) | ((spreads < NARROWER * sds) & (spreads > 0))
    if (shares := _shares(model) * np.asarray(odd)).sum() > 0.5:
        at = int(shares.argmax())
        warn(
            f"These values seem to be on another scale than the original ones, so the predictions may be far off. "
            f"{model.features[at]!r} has a mean of {known[at].mean():.3g} and an SD of {spreads[at]:.3g} here, against "
            f"{means[at]:.3g} and {sds[at]:.3g}. Take logs and normalise as for the original samples."
        )


def _recoded(data: Preparation, values: Floats) -> Floats:
    """Gaps stand for a homozygote again only if these samples too have none."""
    if data.recoded is None or (meaning := data.recoded["to"]) is None:
        return np.where(values == data.recoded["from"], np.nan, values) if data.recoded else values
    return values if (values == meaning).any() else np.nan_to_num(values, nan=meaning)


def _doubt_alleles(model: Formula, values: Floats, unchecked: Mask) -> None:
    """Files count the reference, the alternative or the rarer allele, and ids do not say which."""
    known, means = np.nan_to_num(values), model.feature_means.loc[model.features].to_numpy(float)
    counts = np.maximum((~np.isnan(values)).sum(axis=1), 1)
    are_genotypes = ((known >= 0) & (known <= 2)).all() and (known == 2).any()
    if not are_genotypes or np.mean(np.abs(known - np.rint(known)) < 0.1) < 0.6:
        return
    seen, error = known.sum(axis=1) / counts, np.sqrt(np.abs(means * (2 - means)) / 2 / counts) + 0.02
    flipped = (np.abs(seen - means) > 4 * error) & (np.abs(seen - (2 - means)) < 0.5 * np.abs(seen - means))
    if (flipped := flipped & unchecked).any():
        warn(
            f"The variants {some(np.array(model.features, object)[flipped])} have about the opposite frequency to that "
            "in the original samples, so this file may count their other allele. Export both with the same "
            "reference allele."
        )


def _matches(
    model: Formula, data: Preparation, described: pd.DataFrame | None, matrix: LabelledMatrix
) -> Matches:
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
    wanted = pd.DataFrame(index=model.features) if described is None else described.loc[model.features]
    found = match_features(wanted, matrix.features)
    if (absent := found.columns < 0).any():
        symbols = wanted.get("symbol", [""] * len(wanted))
        names = [
            f"{name} ({symbol})" if symbol else name
            for name, symbol in zip(model.features, symbols, strict=True)
        ]
        lies_across = matrix.sample_ids is not None and matrix.sample_ids.isin(model.features).any()
        raise InputError(
            f"The matrix lacks {absent.sum():,} of the model's features, with {_shares(model)[absent].sum():.0%} of "
            f"its weight: {some(np.array(names, object)[absent])}. "
            + (
                "They are among its samples, so transpose it, or open it with open_matrix(..., orientation=...)."
                if lies_across
                else f"Its own ids begin {some(matrix.feature_ids[:3])}. Check the ids and the genome build, or fit "
                "again on the features that both cohorts have, with --include."
            )
        )
    return found


def _among_namesakes(
    model: Formula, repeated: set[str], ids: pd.Index, found: Matches, read: Callable[[Indices], Floats]
) -> Indices:
    """TP53 and TP53#2 are named for their order alone. Only the original samples show which is which."""
    columns = found.columns
    doubtful = [
        at
        for at, name in enumerate(model.features)
        if as_written(str(name)) in repeated and not found.checked[at]
    ]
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
