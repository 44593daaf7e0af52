"""From what the user passed to the samples that are analysed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.errors import InputError, keeping_cautions, warn
from gosf_dist.io.annotation import annotated
from gosf_dist.io.ids import told_apart
from gosf_dist.options import NOUNS, Options
from gosf_dist.stats.families import FAMILIES, Family
from gosf_dist.study.combining import combine, labels_of, row_labels
from gosf_dist.study.covariates import Covariates
from gosf_dist.study.doubts import doubt_covariates, doubt_lost_times, doubt_outcome
from gosf_dist.study.feature_filters import chosen_features
from gosf_dist.study.joining import Joined, join
from gosf_dist.study.kinship import is_estimate, kinship_among
from gosf_dist.study.outcomes import (
    as_in,
    in_other_group,
    numbers,
    outcome_columns,
    read_outcome,
    warn_of_dropped_events,
)
from gosf_dist.study.samples import AnalysedSamples, Joining
from gosf_dist.study.summary import DataSummary

FEWEST_SAMPLES = 4


def prepare(
    X: Any,
    y: Any,
    options: Options,
    families: Mapping[str, type[Family]] = FAMILIES,
    like: DataSummary | None = None,
) -> AnalysedSamples:
    """Join the samples, drop those that cannot be used, and check what is left. No matrix value is read.

    The outcome is read `like` that of an earlier study, where it is of that kind and the options leave it open.
    """
    with keeping_cautions() as cautions:
        as_outcome = partial(outcome_columns, options=options, families=families)
        joined = join(X, {"y": y, **options.by_sample()}, as_outcome=as_outcome)
        if like is not None:
            options = as_in(like, joined.frames["y"][~joined.blank("y").any(axis=1)], options)
        samples = analysed(joined, *complete_rows(joined, options), options, families)
    return replace(samples, cautions=list(dict.fromkeys([*samples.matrix.cautions, *cautions])))


def complete_rows(joined: Joined, options: Options) -> tuple[Indices, dict[str, int]]:
    """The samples that have all that is needed, and how many were dropped for each reason."""
    matrix = joined.matrix
    kept, dropped = np.ones(matrix.shape[0], bool), dict[str, int]()

    def drop(reason: str, samples: Any) -> None:
        if count := int((kept & samples).sum()):
            dropped[reason] = dropped.get(reason, 0) + count
            kept[samples] = False

    if matrix.excluded is not None:
        drop("excluded", matrix.excluded)
    for index, (name, frame) in enumerate(joined.frames.items()):
        listed, blank, is_outcome = joined.listed[name], joined.blank(name), name in ("y", "Y")
        if index == 0:
            drop("not_in_sheet", ~listed)
        if not is_outcome:
            _name_sparse_columns(frame, blank[kept], NOUNS[name])
        elif frame.shape[1] == 2:
            doubt_lost_times(frame[kept & listed])
        drop("no_outcome" if is_outcome else "no_covariate", ~listed | blank.any(axis=1))
        if name == "y":
            others = kept & in_other_group(frame, options.case, options.control)
            if others.any() and frame.shape[1] == 2:
                warn_of_dropped_events(frame.iloc[others, 1])
            drop("other_group", others)
    _check_enough(int(kept.sum()), f"of the matrix's {len(kept):,} samples", dropped)
    return np.flatnonzero(kept), dropped


def analysed(
    joined: Joined,
    rows: Indices,
    dropped: dict[str, int],
    options: Options,
    families: Mapping[str, type[Family]] = FAMILIES,
) -> AnalysedSamples:
    matrix, ids, combination, kinship = joined.matrix, joined.ids, None, None
    if options.annotation is not None:
        matrix = annotated(matrix, options.annotation)
    kept = {name: frame.iloc[rows] for name, frame in joined.frames.items() if name != "Y"}
    if options.has_detection_limit and (matrix.cells.packed or "effect_allele" in matrix.features):
        raise InputError(
            "--zeros missing and --missing low are for measurements with a detection limit, but this matrix holds "
            "genotypes. Leave them out."
        )
    if options.zeros == "missing":
        matrix = matrix.without_zeros()
    if "combine" in kept:
        # Intensities may be whole numbers too, but are not summed as counts are.
        summed = True if options.transform == "log-cpm" else False if options.has_detection_limit else None
        matrix, kept, combination = combine(matrix, rows, kept, summed)
        rows, ids = np.arange(matrix.shape[0]), matrix.sample_ids
        _check_enough(len(rows), "combined samples", {})
    if options.kinship is not None and not is_estimate(options.kinship):
        kinship, covered = kinship_among(options.kinship, ids, matrix.shape[0], rows)
        if not covered.all():
            dropped["no_kinship"] = int((~covered).sum())
            rows, kept = rows[covered], {what: frame[covered] for what, frame in kept.items()}
            _check_enough(len(rows), f"of the matrix's {matrix.shape[0]:,} samples", dropped)

    strata, groups = (labels_of(kept[name]) if name in kept else None for name in ("strata", "groups"))
    outcome = read_outcome(kept["y"], options, families) if "y" in kept else None
    adjusted_for = kept.get("covariates", pd.DataFrame(index=rows))
    covariates = Covariates.of(adjusted_for, strata)
    if outcome is not None:
        doubt_outcome(
            kept["y"], outcome, options, [adjusted_for, *([] if matrix.sheet is None else [matrix.sheet])]
        )
    doubt_covariates(
        adjusted_for.drop(columns=[name for name in adjusted_for if str(name) in covariates.absorbed])
    )
    return AnalysedSamples(
        matrix=matrix,
        rows=rows,
        options=options,
        outcome=outcome,
        covariates=covariates,
        offset=_offset(kept["offset"]) if "offset" in kept else None,
        strata=strata,
        strata_labels=list(told_apart(row_labels(kept["strata"].iloc[strata.first]))) if strata else [],
        groups=groups,
        kinship=kinship,
        chosen=chosen_features(matrix.features, options),
        joining=Joining(
            dropped,
            joined.not_in_matrix,
            joined.joined_by,
            joined.id_column,
            _column_names(kept),
            combination,
        ),
    )


def _column_names(frames: dict[str, pd.DataFrame]) -> dict[str, str]:
    named = {
        name: frame.columns for name, frame in frames.items() if not isinstance(frame.columns, pd.RangeIndex)
    }
    named["event"] = named.get("y", [])[1:]
    return {role: str(names[0]) for role, names in named.items() if len(names) == 1}


def _check_enough(count: int, of_what: str, dropped: dict[str, int]) -> None:
    if count < FEWEST_SAMPLES:
        reasons = ", ".join(f"{reason.replace('_', ' ')}: {count:,}" for reason, count in dropped.items())
        raise InputError(
            f"Only {count} {of_what} can be analysed{f' ({reasons})' if dropped else ''}, and at least "
            f"{FEWEST_SAMPLES} are needed. Check the ids, the columns and the matrix's orientation."
        )


def _offset(frame: pd.DataFrame) -> Floats:
    if frame.shape[1] != 1:
        raise InputError("The offset is a single column. Add its parts together first.")
    return numbers(frame.iloc[:, 0], "The offset")


def _name_sparse_columns(frame: pd.DataFrame, blank: Mask, what: str) -> None:
    """`blank` has a row for each sample that is still in the study."""
    count, lost = len(blank), int(blank.any(axis=1).sum())
    if count < FEWEST_SAMPLES or (2 * lost <= count and count - lost >= FEWEST_SAMPLES):
        return
    gaps = pd.Series(blank.sum(axis=0), frame.columns).sort_values(ascending=False, kind="stable")
    worst = ", ".join(f"{name!r} for {missing:,}" for name, missing in gaps[gaps > 0].iloc[:4].items())
    message = (
        f"Missing values in {what} leave only {count - lost:,} of {count:,} samples: there is no {worst}. Fill "
        "them in, or leave the column out."
    )
    if count - lost < FEWEST_SAMPLES:
        raise InputError(message)
    warn(message)
