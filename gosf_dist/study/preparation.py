"""From what the user passed to the samples that are analysed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.io.ids import text_index
from gosf_dist.io.labelled import LabelledMatrix
from gosf_dist.io.open import as_matrix
from gosf_dist.stats.families import FAMILIES, Family
from gosf_dist.study.combining import combine, labels_of
from gosf_dist.study.covariates import Covariates
from gosf_dist.study.joining import as_frame, blank_cells, ids_of, positions
from gosf_dist.study.kinship import is_estimate, kinship_among
from gosf_dist.study.options import DataOptions
from gosf_dist.study.outcomes import in_other_group, numbers, outcome_columns, read_outcome
from gosf_dist.study.samples import AnalysedSamples

FEWEST_SAMPLES = 4


def prepare(
    X: Any, y: Any, options: DataOptions, families: Mapping[str, type[Family]] = FAMILIES
) -> AnalysedSamples:
    """Join the samples, drop those that cannot be used, and check what is left. No matrix value is read."""
    given = ({} if y is None else {"the outcome": y}) | options.by_sample()
    frames = {what: as_frame(value, what) for what, value in given.items()}
    lead_ids = next((ids for frame in frames.values() if (ids := ids_of(frame)) is not None), None)
    matrix = as_matrix(X, sample_ids=lead_ids)
    joined, dropped, not_in_matrix = _join(frames, matrix, lead_ids, options)

    rows = np.flatnonzero(joined.pop("kept"))
    _check_enough(len(rows), f"of the matrix's {matrix.shape[0]:,} samples", dropped)
    ids = _shared_ids(matrix, lead_ids)
    labels = pd.Index(rows) if matrix.sample_ids is None else matrix.sample_ids[rows]
    kept = {what: frame.iloc[rows].set_axis(labels) for what, frame in joined.items()}

    combination = kinship = None
    if (by := kept.pop("the labels to combine by", None)) is not None:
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
    return AnalysedSamples(
        matrix=matrix,
        rows=rows,
        outcome=None if y is None else read_outcome(kept["the outcome"], options, families),
        covariates=Covariates.of(kept.get("the covariates", pd.DataFrame(index=rows)), strata),
        offset=_offset(kept["the offset"]) if "the offset" in kept else None,
        strata=strata,
        groups=groups,
        kinship=kinship,
        combination=combination,
        options=options,
        dropped=dropped,
        not_in_matrix=not_in_matrix,
    )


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
        frame = (outcome_columns(frame) if what == "the outcome" else frame).iloc[at]
        if index == 0:
            not_in_matrix = len(frames[what]) - int((at >= 0).sum())
            drop("not_in_sheet", at < 0)
        drop(
            "no_outcome" if what == "the outcome" else "no_covariate",
            (at < 0) | blank_cells(frame).any(axis=1),
        )
        if what == "the outcome":
            drop("other_group", in_other_group(frame, options.case, options.control))
        joined[what] = frame
    return joined, dropped, not_in_matrix
