"""New samples, prepared as a model's original ones were."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gosf_dist.arrays import Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import some
from gosf_dist.io.matrix.labelled import LabelledMatrix, NoLayersError
from gosf_dist.io.open import as_matrix
from gosf_dist.io.sheets.conditions import meeting, split_condition
from gosf_dist.io.sheets.several import Sheets
from gosf_dist.stats.labels import Labels
from gosf_dist.study.combining import combine, labels_of, row_labels
from gosf_dist.study.covariates import Encoding, numbers_or_gaps
from gosf_dist.study.formula import Design
from gosf_dist.study.joining import join
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.sex import SEX, maleness
from gosf_dist.study.summary import DataSummary, Preparation

log = logging.getLogger("gosf_dist")
Opened = TypeVar("Opened")


def prepare_new(fitted: Preparation, X: Any, given: Mapping[str, Any]) -> tuple[LabelledMatrix, Design]:
    """`given` holds the values by sample, under their options' names."""
    labelled = [name for name, levels in fitted.covariates.items() if levels is not None]
    joined = join(X, given, lambda X, **how: in_the_layer(fitted, partial(as_matrix, X, **how)), labelled)
    matrix = joined.matrix.without_zeros() if fitted.zeros_are_missing else joined.matrix
    frames = {name: frame.astype(object).mask(joined.blank(name)) for name, frame in joined.frames.items()}
    if fitted.sex_added and SEX not in (
        covariates := frames.get("covariates", pd.DataFrame(index=range(matrix.shape[0])))
    ):
        male = maleness(matrix)
        if unknown := int(np.isnan(male).sum()):
            warn(
                f"The model allows for sex, which is not known for {unknown:,} samples. They count as halfway between."
            )
        frames["covariates"] = covariates.assign(**{SEX: np.nan_to_num(male, nan=0.5)})
    elif fitted.sex_added:
        covariates[SEX] = maleness(replace(matrix, sheet=covariates[[SEX]]))
    kept = _meeting_where(fitted, matrix, labels_of(frames["combine"]) if "combine" in frames else None)
    if "combine" in frames:
        gaps = [frame.isna().any(axis=1).to_numpy() for name, frame in frames.items() if name != "strata"]
        rows = np.flatnonzero(kept & ~np.any(gaps, axis=0))
        frames = {name: frame.iloc[rows].infer_objects() for name, frame in frames.items()}
        matrix, frames, _ = combine(
            matrix, rows, frames, fitted.combined["summed"] if fitted.combined else None
        )
    elif fitted.combined:
        warn(
            f"The model was fitted on samples combined by {', '.join(fitted.combined['by'])}. Unless these "
            "are combined already, give those labels as combine."
        )
    return matrix, _design(fitted, frames, matrix.shape[0])


def in_the_layer(fitted: Preparation, opened: Callable[..., Opened]) -> Opened:
    """The layer that the model was fitted on, if the input has layers."""
    try:
        return opened(layer=fitted.layer)
    except InputError as error:
        if fitted.layer is None:
            raise
        usual = opened(layer=None)
        if not isinstance(error, NoLayersError):
            warn(
                f"The model was fitted on the layer {fitted.layer!r}, which this input lacks, so its usual matrix is "
                "read. The predictions are right only if that holds the same kind of values. Choose with --layer."
            )
        return usual


def _meeting_where(fitted: Preparation, matrix: LabelledMatrix, combinations: Labels | None) -> Mask:
    """A condition that chose among a combination's samples, such as a cell type, is part of its values, and is
    repeated. One that chose whole samples, such as a training set, is not.
    """
    kept, sheets = np.ones(matrix.shape[0], bool), Sheets(matrix, [])
    by_column: dict[str, list[str]] = {}
    for condition in fitted.where:
        by_column.setdefault(split_condition(condition, sheets)[0], []).append(condition)
    for condition in matrix.where:
        by_column.pop(split_condition(condition, sheets)[0], None)
    for conditions in by_column.values():
        said = f"The model was fitted on the samples with {' or '.join(conditions)}"
        met = np.zeros(len(kept), bool)
        for condition in conditions:
            with suppress(InputError):  # no sample has that value, or there is no such column
                met |= next(iter(meeting(sheets, matrix.sample_ids, [condition]).values()))
        if combinations is not None and not combinations.hold_constant(met):
            log.info("%s, so only those are combined; --where overrides that.", said)
            kept &= met
        elif combinations is not None and not met.any():
            warn(
                f"{said}, and no sample here is known to be such. Unless they all are, choose them with --where."
            )
        elif not met.all():
            log.info("%s. All samples here are predicted; --where chooses among them.", said)
    return kept


def doubt_design(fitted: DataSummary, samples: AnalysedSamples) -> None:
    """Where the test of a model leaves out what its fit allowed for."""
    own = list(fitted.covariates)[: -1 if fitted.sex_added else None]
    lacking = {
        f"the covariates {some(own)}": own and not samples.covariates.levels,
        "an offset": fitted.has_offset and samples.offset is None,
        "strata": fitted.n_strata and samples.strata is None,
        "repeated samples, by combining them": fitted.combined and not samples.joining.combination,
    }
    if left_out := [name for name, lacks in lacking.items() if lacks]:
        warn(
            f"The model's fit allowed for {' and '.join(left_out)}, but this test does not. If they matter in this "
            "cohort too, the score may pass for their sake. Give them here as well."
        )
    if fitted.combined and fitted.where and samples.joining.combination and not samples.matrix.where:
        warn(
            f"The model was fitted on the samples with {some(fitted.where)}. Choose the like here, with --where."
        )
    outcome = samples.outcome
    if outcome and fitted.case and (fitted.case, fitted.control) == (outcome.control, outcome.case):
        warn(
            f"The model's case was {fitted.case!r}, but here it is {outcome.case!r}. That is right only if the labels "
            "mean the opposite in this cohort. Otherwise leave out --case and --control."
        )


def design_among(fitted: Preparation, samples: AnalysedSamples) -> Design:
    """The model's design, from what an analysis of new samples was given."""
    encoding = samples.covariates.encoding
    columns = {
        name: np.array(levels, object)[labels.codes]
        if levels and (labels := encoding.labels(name))
        else encoding.dense(encoding.rows_of[name])[0]
        for name, levels in samples.covariates.levels.items()
    }
    frames = {"covariates": pd.DataFrame(columns, range(samples.n_samples))} if fitted.covariates else {}
    if fitted.has_offset and samples.offset is not None:
        frames["offset"] = pd.DataFrame(samples.offset)
    if fitted.n_strata and samples.strata:
        frames["strata"] = pd.DataFrame(np.array(samples.strata_labels, object)[samples.strata.codes])
    return _design(fitted, frames, samples.n_samples)


def _design(fitted: Preparation, frames: dict[str, pd.DataFrame], n: int) -> Design:
    for name, had in {
        "covariates": fitted.covariates,
        "offset": fitted.has_offset,
        "strata": fitted.n_strata,
    }.items():
        if name in frames and not had:
            what, it = ("an offset", "it") if name == "offset" else (name, "them")
            raise InputError(f"The model was fitted without {what}. Leave {it} out.")
    covariates = frames.get("covariates", pd.DataFrame(index=range(n))).rename(columns=str)
    if absent := [name for name in fitted.covariates if name not in covariates]:
        raise InputError(
            f"The model needs the covariates {some(absent)}. Pass them as a DataFrame's columns."
        )
    offset = np.zeros(n)
    if fitted.has_offset:
        if "offset" not in frames or frames["offset"].shape[1] != 1:
            raise InputError("The model was fitted with an offset. Pass one value for each new sample.")
        offset = numbers_or_gaps(frames["offset"].iloc[:, 0], "The offset")
    known = pd.Index(list(fitted.known_strata), dtype=object)
    codes = known.get_indexer(row_labels(frames["strata"])) if "strata" in frames else np.full(n, -1)
    strata = pd.Categorical.from_codes(codes, known)
    return Design(
        Encoding.of(covariates, fitted.covariates), fitted.added_terms, offset, strata, fitted.known_strata
    )
