"""From what the user passed to the samples that are analysed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.annotation import annotated
from gosf_dist.io.cautions import keeping_cautions
from gosf_dist.io.ids import text_index
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.open import as_matrix
from gosf_dist.stats.families import FAMILIES, Family
from gosf_dist.study.combining import combine, labels_of
from gosf_dist.study.covariates import Covariates
from gosf_dist.study.doubts import doubt_covariates, doubt_lost_times, doubt_outcome
from gosf_dist.study.joining import are_joined_by_id, as_frame, blank_cells, ids_of, positions, understood
from gosf_dist.study.kinship import is_estimate, kinship_among
from gosf_dist.study.options import DataOptions
from gosf_dist.study.outcomes import in_other_group, numbers, outcome_columns, read_outcome
from gosf_dist.study.row_numbers import doubt_row_numbers
from gosf_dist.study.samples import AnalysedSamples

FEWEST_SAMPLES = 4
_ROWS = "the outcomes"
_MEASURED = ("the outcome", "the covariates", "the offset")  # the others are always labels


def prepare(
    X: Any,
    y: Any,
    options: DataOptions,
    families: Mapping[str, type[Family]] = FAMILIES,
    *,
    outcome_rows: pd.Series | None = None,
    given_as: Any = None,
) -> AnalysedSamples:
    """Join the samples, drop those that cannot be used, and check what is left. No matrix value is read.

    A scan gives `outcome_rows`, each sample's row among its outcomes, and has opened the matrix that was `given_as`.
    """
    with keeping_cautions() as cautions:
        lead = {"the outcome": y} if outcome_rows is None else {_ROWS: outcome_rows}
        given = {what: value for what, value in lead.items() if value is not None} | options.by_sample()
        samples = _prepared(X, given, options, families, X if given_as is None else given_as)
    return replace(samples, cautions=list(dict.fromkeys([*samples.matrix.cautions, *cautions])))


def _prepared(
    X: Any, given: dict[str, Any], options: DataOptions, families: Mapping[str, type[Family]], given_as: Any
) -> AnalysedSamples:
    y = given.get("the outcome")
    frames = {what: as_frame(value, what) for what, value in given.items()}
    matrix = as_matrix(X, sample_ids=_lead_ids(frames))
    if options.annotation is not None:
        matrix = annotated(matrix, options.annotation)
    frames = {
        what: understood(frame, matrix, what, () if what in _MEASURED else list(map(str, frame.columns)))
        for what, frame in frames.items()
    }
    if y is not None:
        frames["the outcome"] = outcome_columns(frames["the outcome"], options, families)
    lead_ids = _lead_ids(frames)
    joined, dropped, not_in_matrix = _join(frames, matrix, lead_ids, options)
    doubt_row_numbers(given_as, matrix.sample_ids, matrix.shape[0], given)
    joined_by, id_column = _how_joined(frames, matrix)

    rows = np.flatnonzero(joined.pop("kept"))
    _check_enough(len(rows), f"of the matrix's {matrix.shape[0]:,} samples", dropped)
    ids = _shared_ids(matrix, lead_ids)
    labels = pd.Index(rows) if matrix.sample_ids is None else matrix.sample_ids[rows]
    kept = {what: frame.iloc[rows].set_axis(labels) for what, frame in joined.items()}

    combination = kinship = outcome_rows = None
    by = kept.pop("the labels to combine by", None)
    if _ROWS in kept:
        outcome_rows = kept.pop(_ROWS).iloc[:, 0].to_numpy(np.int64), None if by is None else labels_of(by)
    if by is not None:
        matrix, kept, combination = combine(matrix, rows, by, kept, are_counts=options.transform == "log-cpm")
        rows, ids = np.arange(matrix.shape[0]), matrix.sample_ids
        _check_enough(len(rows), "combined samples", {})
    if options.kinship is not None and not is_estimate(options.kinship):
        kinship, covered = kinship_among(options.kinship, ids, matrix.shape[0], rows)
        if not covered.all():
            dropped["no_kinship"] = int((~covered).sum())
            rows, kept = rows[covered], {what: frame[covered] for what, frame in kept.items()}
            _check_enough(len(rows), f"of the matrix's {matrix.shape[0]:,} samples", dropped)

    strata, groups = (
        labels_of(kept[what]) if what in kept else None for what in ("the strata", "the groups")
    )
    outcome = None if y is None else read_outcome(kept["the outcome"], options, families)
    adjusted_for = kept.get("the covariates", pd.DataFrame(index=rows))
    covariates = Covariates.of(adjusted_for, strata)
    if outcome is not None:
        beside = [adjusted_for, *([] if matrix.sheet is None else [matrix.sheet])]
        doubt_outcome(kept["the outcome"], outcome, options, beside)
    doubt_covariates(
        adjusted_for.drop(columns=[name for name in adjusted_for if str(name) in covariates.absorbed])
    )
    return AnalysedSamples(
        matrix=matrix,
        rows=rows,
        outcome=outcome,
        covariates=covariates,
        offset=_offset(kept["the offset"]) if "the offset" in kept else None,
        strata=strata,
        groups=groups,
        kinship=kinship,
        combination=combination,
        options=options,
        dropped=dropped,
        not_in_matrix=not_in_matrix,
        joined_by=joined_by,
        column_names=_column_names(kept),
        id_column=id_column,
        outcome_rows=outcome_rows,
    )


def _column_names(frames: dict[str, pd.DataFrame]) -> dict[str, str]:
    named = {
        what: frame.columns for what, frame in frames.items() if not isinstance(frame.columns, pd.RangeIndex)
    }
    places = {"event": named.get("the outcome", [])[1:], "offset": named.get("the offset", [])}
    return {role: str(names[0]) for role, names in places.items() if len(names)}


def _lead_ids(frames: dict[str, pd.DataFrame]) -> pd.Index | None:
    return next((ids for frame in frames.values() if (ids := ids_of(frame)) is not None), None)


def _how_joined(frames: dict[str, pd.DataFrame], matrix: LabelledMatrix) -> tuple[str | None, str | None]:
    """By "id" or "position", and the columns that the ids came from."""
    if not frames:
        return None, None
    if not are_joined_by_id(next(iter(frames.values())), matrix.sample_ids, matrix.shape[0]):
        return "position", None
    names = (str(name) for frame in frames.values() for name in frame.index.names if name is not None)
    return "id", ", ".join(dict.fromkeys(part for name in names for part in name.split(", "))) or None


def _check_enough(count: int, of_what: str, dropped: dict[str, int]) -> None:
    if count < FEWEST_SAMPLES:
        reasons = ", ".join(f"{reason.replace('_', ' ')}: {count:,}" for reason, count in dropped.items())
        raise InputError(
            f"Only {count} {of_what} can be analysed{f' ({reasons})' if dropped else ''}, and at least "
            f"{FEWEST_SAMPLES} are needed. Check the ids, the columns and the matrix's orientation."
        )


def _shared_ids(matrix: LabelledMatrix, lead_ids: pd.Index | None) -> pd.Index | None:
    """Beside a matrix without ids, labelled inputs are still joined to each other by id."""
    if (
        matrix.sample_ids is None
        and lead_ids is not None
        and len(lead_ids) == matrix.shape[0]
        and lead_ids.is_unique
    ):
        return text_index(lead_ids)
    return matrix.sample_ids


def _offset(frame: pd.DataFrame) -> Floats:
    if frame.shape[1] != 1:
        raise InputError("The offset is a single column. Add its parts together first.")
    return numbers(frame.iloc[:, 0], "The offset")


def _join(
    frames: dict[str, pd.DataFrame],
    matrix: LabelledMatrix,
    lead_ids: pd.Index | None,
    options: DataOptions,
) -> tuple[dict[str, Any], dict[str, int], int]:
    """Each frame in the matrix's order, and under "kept" which samples are complete."""
    n, ids = matrix.shape[0], _shared_ids(matrix, lead_ids)
    kept = np.ones(n, bool)
    joined: dict[str, Any] = {"kept": kept}
    dropped: dict[str, int] = {}
    not_in_matrix = 0

    def drop(reason: str, samples: Any) -> None:
        if count := int((kept & samples).sum()):
            dropped[reason] = dropped.get(reason, 0) + count
            kept[samples] = False

    if matrix.excluded is not None:
        drop("excluded", matrix.excluded)
    for index, (what, frame) in enumerate(frames.items()):
        at = positions(frame, ids, n, what)
        frame = frame.iloc[at]
        blank = (at < 0)[:, None] | blank_cells(frame)
        if index == 0:
            not_in_matrix = len(frames[what]) - int((at >= 0).sum())
            drop("not_in_sheet", at < 0)
        is_outcome = what in ("the outcome", _ROWS)
        if not is_outcome:
            _name_sparse_columns(frame, blank[kept], what)
        elif frame.shape[1] == 2:
            doubt_lost_times(frame[kept & (at >= 0)])
        drop("no_outcome" if is_outcome else "no_covariate", (at < 0) | blank.any(axis=1))
        if what == "the outcome":
            drop("other_group", in_other_group(frame, options.case, options.control))
        joined[what] = frame
    return joined, dropped, not_in_matrix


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
