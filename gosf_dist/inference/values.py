"""What the first pass over the matrix shows to be wrong with its values."""

from dataclasses import replace
from typing import Any

import numpy as np

from gosf_dist.arrays import CELLS_AT_ONCE
from gosf_dist.engine.matrix.placement import Placement
from gosf_dist.engine.matrix.survey import Survey
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.recoded import Recoded
from gosf_dist.solvers.calls import Calls
from gosf_dist.solvers.genotypes import MISSING
from gosf_dist.stats.transforms import OUT_OF_RANGE
from gosf_dist.study.feature_filters import quoted_filters
from gosf_dist.study.samples import AnalysedSamples

LARGEST_LOG = 25  # log2 of 33 million


def recoded_if_needed(samples: AnalysedSamples, calls: Calls) -> AnalysedSamples | None:
    """The samples again, if the survey shows that these genotypes write a value in another way."""
    if (
        samples.options.has_detection_limit
        or samples.options.transform
        or samples.adjustment.recoded
        or samples.joining.combination
    ):
        return None
    if (code := calls.missing_code) is not None:
        meaning = None
        samples.caution(
            f"The matrix holds genotypes from 0 to 2, and otherwise only {code:g}, which is read as a missing call. If "
            "it is a real value, add 100 to all values; if not, write NA to be sure."
        )
    elif (meaning := calls.absent_homozygote) is None:
        return None
    else:
        merged = "effect_allele" in samples.matrix.features
        samples.caution(
            f"No call is the common homozygote, and {calls.totals[MISSING] / calls.totals.sum():.0%} are missing, "
            "as when files of one sample each are merged. "
            + (
                "The missing calls are read as that homozygote, which is wrong where a site was not covered. "
                "To be sure, call the samples jointly."
                if merged
                else f"If so, write {meaning:g} in place of the gaps."
            )
        )
        if not merged:
            return None
    cells = Recoded(samples.matrix.cells, *(np.nan if each is None else each for each in (code, meaning)))
    return replace(samples, matrix=replace(samples.matrix, cells=cells)).adjusted(
        recoded={"from": code, "to": meaning}
    )


def _doubt_counts(samples: AnalysedSamples, is_remote: bool) -> None:
    combination = samples.joining.combination
    matrix = combination.source if combination else samples.matrix
    if matrix.n_files > 1:
        samples.caution(
            f"log-cpm divides by one total for each sample, over all {matrix.n_files} files. If those are separate "
            "libraries, such as mRNA and miRNA, a difference in their depth can pass as a signal. Then analyse each "
            "file on its own, or normalise them before you join them."
        )
    if is_remote:  # whose raw values would be fetched a second time
        return
    height, width = matrix.cells.tile_shape()
    width = min(width, max(matrix.cells.chunk_width, CELLS_AT_ONCE // height))
    corner = np.asarray(matrix.cells.block(slice(0, height), slice(0, width)))
    seen = corner[corner > 0]
    if len(seen) and 1 < seen.max() < LARGEST_LOG and np.mean(seen == np.rint(seen)) < 0.5:
        samples.caution(
            f"log-cpm is for counts, but these values are fractions up to {seen.max():.1f}, as if they were logged "
            "already. Read the raw counts (in AnnData often --layer counts), or leave out --transform."
        )


def check_values(samples: AnalysedSamples, survey: Survey, placement: Placement, are_genotypes: bool) -> None:
    ids = samples.matrix.feature_ids
    where = samples.matrix.origin or "The matrix"

    def first_cell(features: Any, test: Any) -> str:
        feature = np.flatnonzero(features)[:1]
        sample = samples.sample_id(int(test(placement.values(feature)[0]).argmax()))
        return f"the value of feature {ids[feature].tolist()[0]!r} in sample {sample!r}"

    if (infinite := survey.found.infinite & survey.wanted).any():
        or_else = f" {OUT_OF_RANGE[samples.options.transform]}" if samples.options.transform else ""
        remedy = (
            "Correct it, or choose another --transform"
            if samples.options.transform
            else "Correct it, or mark it as missing"
        )
        raise InputError(f"{where}: {first_cell(infinite, np.isinf)} is infinite{or_else}. {remedy}.")
    combination, cell = samples.joining.combination, None
    if samples.options.missing == "error" and combination and (count := combination.cells.missing):
        (row, column), names = combination.cells.first_missing, combination.source.sample_ids
        sample = int(row) if names is None else names[row]
        cell = f"the value of feature {ids[[column]].tolist()[0]!r} in sample {sample!r}"
    elif samples.options.missing == "error" and (
        count := int(survey.found.missing.sum(dtype=np.int64, where=survey.wanted))
    ):
        cell = first_cell(survey.found.missing * survey.wanted, np.isnan)
    if cell:
        raise InputError(
            f"{where}: {cell} is missing ({count:,} in all). Fill them in, or use --missing impute."
        )
    if samples.options.min_maf is not None and not are_genotypes:
        raise InputError(
            f"{where}: min_maf is for genotypes, whose values run from 0 to 2, and these are other values. Leave it "
            "out, or name the features to drop with exclude."
        )
    if not survey.analysed.any() and (filters := quoted_filters(samples.options)):
        raise InputError(f"{where}: no feature that varies is left by {filters}. Loosen the filter.")
    if (
        2 * (gappy := survey.dropped.get("mostly_missing", 0)) > survey.wanted.sum()
        and survey.analysed.any()
        and are_genotypes
    ):
        samples.caution(
            f"{gappy:,} variants are left out because most of their calls are missing, and a true one may be among "
            "them. If a missing call stands for the reference, fill those in. Or raise --max-missing."
        )
    if not survey.analysed.any():
        raise InputError(
            f"{where}: every feature is constant or mostly missing on the analysed samples. Check the matrix."
        )
    if (
        samples.outcome
        and samples.outcome.name is not None
        and samples.matrix.feature_ids.isin([samples.outcome.name]).any()
    ):
        samples.caution(
            f"The matrix has a feature called {samples.outcome.name!r}, like the outcome. If it is the outcome "
            "itself, remove it from the matrix: it will pass, and hide the others."
        )
    if samples.options.transform == "log-cpm":
        _doubt_counts(samples, placement.plan.storage.remote_bytes > 0)
    if survey.looks_like_counts and samples.options.transform is None:
        samples.caution(
            "The matrix looks like raw counts, where a few large values dominate each feature. The test is "
            "still valid, but --transform log-cpm or log1p usually finds more."
        )
