"""Applying a score to a new cohort, with an account of what was matched, turned, filled in and missed."""

import logging
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import some
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.study.matching import (
    ABSENT,
    ALIEN,
    BY_ID,
    BY_SYMBOL,
    EMPTY,
    MATCHES,
    Matches,
    match_features,
    symbols_of,
)
from gosf_dist.study.score_doubts import among_namesakes, are_genotypes, doubt_alleles, other_scale
from gosf_dist.study.scoring import Cohort, weighted_sum
from gosf_dist.study.summary import share
from gosf_dist.study.weights import Weights

log = logging.getLogger("gosf_dist")

_NOTABLE = {
    "position": "Found by position and alleles",
    "symbol": "Found by symbol",
    "averaged": "Averaged over several probes",
    "turned": "Turned, as the other allele is counted here",
    "other strand": "Written for the other strand here",
}
_UNUSED = {
    ABSENT: (
        "were not found in the matrix",
        "If they go by other names here, give the symbols with --annotation.",
    ),
    ALIEN: (
        "have other alleles here, and so are other variants",
        "Split sites with several alleles, and check the genome build.",
    ),
    EMPTY: ("have no value in any sample", "Measure or impute them, or fit again without them."),
}


@dataclass(frozen=True, eq=False)
class Applied:
    weights: Weights
    cohort: Cohort
    found: Matches
    scores: Floats
    seen: pd.DataFrame  # as in `Summed`
    rescaled: bool
    genotypes: bool

    @property
    def used(self) -> Mask:
        return self.found.how < ABSENT

    @property
    def overlap(self) -> float:
        return _overlap(self.weights, self.found)

    def kinds(self) -> dict[str, Mask]:
        """The features by how they were found or why they were not, and then by what was done to them."""
        found, used = self.found, self.used
        averaged = np.isin(np.arange(len(used)), list(found.probes))
        done = {
            "averaged": averaged & used,
            "turned": found.turned & used,
            "other strand": found.flipped & used,
        }
        return {name: found.how == code for code, name in enumerate(MATCHES)} | done

    @property
    def filled_in(self) -> float:
        """The share of the weight that missing values of the matched features hold."""
        return float(self.weights.shares[self.used] @ self.seen["missing"].to_numpy()[self.used])


def applied(
    weights: Weights,
    matrix: LabelledMatrix,
    *,
    rescale: bool | None,
    min_overlap: float,
    by_gene: bool = False,
    for_a_test: bool = False,
) -> Applied:
    """With `rescale` None, values are standardised unless they are genotypes or on the original scale.

    `for_a_test` fills gaps with the cohort's own means, so that missingness cannot shift a score.
    """
    if isinstance(min_overlap, bool) or not isinstance(min_overlap, Real) or not 0 <= float(min_overlap) <= 1:
        raise InputError(f"min_overlap is a share from 0 to 1, such as 0.75; not {min_overlap!r}.")
    found = _matched(weights, matrix, min_overlap, by_gene)
    # Features that are there but of no use have never stopped a prediction.
    if strict := for_a_test or (found.how == ABSENT).any():
        _check_overlap(weights, found, matrix, min_overlap)
    whole = Cohort.of(matrix, weights.transform, weights.data)
    among_namesakes(weights, found, whole)
    cohort = whole.holding(np.concatenate([found.columns[found.columns >= 0], *found.probes.values()]))
    summed = weighted_sum(weights, found, cohort, bool(rescale), for_a_test)
    found.how[summed.seen["missing"].to_numpy() == 1] = EMPTY
    if strict:
        _check_overlap(weights, found, matrix, min_overlap)

    genotypes = are_genotypes(weights, matrix, summed.seen)
    done = Applied(weights, whole, found, summed.scores, summed.seen, bool(rescale), genotypes)
    _tell_of_matches(done)
    mismatch = None if rescale or genotypes else other_scale(weights, found, summed.seen, matrix.shape[0])
    if rescale is None and not genotypes and (reason := _why_rescale(done, mismatch)):
        log.info(
            "Each feature is standardised within this cohort (--no-rescale prevents that), because %s.",
            reason,
        )
        done = replace(
            done, scores=weighted_sum(weights, found, cohort, True, for_a_test).scores, rescaled=True
        )
    elif mismatch:
        warn(
            f"These values seem to be on another scale than the original ones, so the predictions may be far off. "
            f"{mismatch}. Take logs and normalise as for the original samples. Across platforms, use --rescale."
        )
    elif not done.rescaled and (found.how == BY_SYMBOL).any():
        log.info("If the platform is another one, so is each gene's scale. --rescale allows for that.")
    if genotypes:
        doubt_alleles(weights, found, summed.seen, matrix.shape[0])
    return done


def _why_rescale(done: Applied, mismatch: str | None) -> str | None:
    if "mean" not in done.weights.table:
        return "the weights come without their features' original scale"
    if mismatch:
        return f"the values are on another scale: {mismatch}"
    return (
        "features were found by their symbols, as on another platform"
        if (done.found.how == BY_SYMBOL).any()
        else None
    )


def _overlap(weights: Weights, found: Matches) -> float:
    unused = found.how >= ABSENT
    return max(0.0, 1 - float(weights.shares[unused].sum())) if not unused.all() else 0.0


def _matched(weights: Weights, matrix: LabelledMatrix, min_overlap: float, by_gene: bool) -> Matches:
    table = weights.table
    numbered = table.index.dtype.kind in "iu"
    if numbered != pd.api.types.is_integer_dtype(matrix.feature_ids):
        raise InputError(
            "The model's features are column numbers, but this matrix has ids. Pass a plain array with the "
            "original columns."
            if numbered
            else "The model's features have ids, but this matrix has none. Pass a DataFrame, DataArray, "
            "AnnData or file that names its features."
        )
    if numbered and weights.data and matrix.shape[1] != weights.data.n_features_read:
        raise InputError(
            f"The model was fitted on {weights.data.n_features_read:,} columns without ids, but this matrix "
            f"has {matrix.shape[1]:,}. Pass the same columns in the same order."
        )
    found = match_features(table, matrix.features)
    if "reported_position" in table and _overlap(weights, found) < 1:
        reported = table.assign(chromosome=table["reported_chromosome"], position=table["reported_position"])
        if _overlap(weights, other := match_features(reported, matrix.features)) > _overlap(weights, found):
            log.info(
                "The authors' own positions match this cohort better than the harmonised ones, and are used."
            )
            found = other
    # A published signature is one of genes, whichever probes its authors had.
    if by_gene and "symbol" in table and "effect_allele" not in table and not (found.how == BY_ID).all():
        genes = match_features(table, matrix.features, by_gene=True)
        if _overlap(weights, genes) >= min_overlap and (genes.how < ABSENT).any():
            if lost := int(((genes.how == ABSENT) & (found.how == BY_ID)).sum()):
                log.info(
                    "The signature is matched by symbol. Without --annotation, its ids would find %s others.",
                    f"{lost:,}",
                )
            found = genes
    if "unusable" in table:
        unusable = table["unusable"].to_numpy()
        found.columns[unusable], found.how[unusable] = -1, ABSENT
    return found


def _check_overlap(weights: Weights, found: Matches, matrix: LabelledMatrix, least: float) -> None:
    unused, overlap = np.flatnonzero(found.how >= ABSENT), _overlap(weights, found)
    if overlap >= least - 1e-9 and len(unused) < len(weights):
        return
    table, offered = weights.table, matrix.features
    if matrix.sample_ids is not None and matrix.sample_ids.isin(table.index).any():
        remedy = (
            "They are among its samples, so transpose it, or open it with open_matrix(..., orientation=...)."
        )
    else:
        remedy = f"Its own ids begin {some(matrix.feature_ids[:3])}. "
        if "effect_allele" in table and "position" in table and "position" in offered:
            build = (
                f"The weights are for {weights.build}"
                if weights.build
                else "That of the weights is not known"
            )
            remedy += f"The genome builds may differ. {build}. Lift one side over, or give both sides rsIDs. "
        elif "effect_allele" not in table and not all(symbols_of(each).any() for each in (table, offered)):
            remedy += "To match genes across platforms, give each side's symbols with --annotation. "
        if weights.formula is not None:
            remedy += "You can fit again on the features that both cohorts have, with --include. "
        if len(unused) < len(weights):
            remedy += f"To go on with the rest, give --min-overlap {np.floor(100 * overlap) / 100:g}."
    others = [
        f"{count:,} {_UNUSED[kind][0]}" for kind in (ALIEN, EMPTY) if (count := (found.how == kind).sum())
    ]
    raise InputError(
        f"The matrix lacks {len(unused):,} of the model's {len(weights):,} features, with {share(1 - overlap)} of its "
        f"weight: {weights.heaviest(unused)}. {''.join(f'Of those, {text}. ' for text in others)}{remedy.strip()}"
    )


def _tell_of_matches(done: Applied) -> None:
    weights, found, used = done.weights, done.found, done.used
    log.info(
        "Matched the model's features: %s of %s, with %s of its weight.",
        f"{used.sum():,}",
        f"{len(weights):,}",
        share(done.overlap),
    )
    for kind, marked in done.kinds().items():
        if (how := _NOTABLE.get(kind)) and len(rows := np.flatnonzero(marked)):
            log.info(
                "  %s: %s, with %s of the weight (%s).",
                how,
                f"{len(rows):,}",
                share(weights.shares[rows].sum()),
                weights.heaviest(rows),
            )
    if done.filled_in:
        log.info(
            "  Missing values, filled in with their features' means: %s of the weight.", share(done.filled_in)
        )
    instead = "every sample gets their original mean" if "mean" in weights.table else "are left out"
    for code, (cause, remedy) in _UNUSED.items():
        if len(rows := np.flatnonzero(found.how == code)):
            advice = (
                ""
                if code == ABSENT and (done.genotypes or "symbol" in done.cohort.matrix.features)
                else f" {remedy}"
            )
            warn(
                f"The model's features {weights.heaviest(rows)} {cause}: {len(rows):,} of {len(weights):,}. They hold "
                f"{share(weights.shares[rows].sum())} of its weight, and {instead}.{advice}"
            )
    if found.flipped.any() and len(rows := np.flatnonzero(found.palindromic & used)):
        warn(
            f"Some variants are on the other strand here. That cannot be seen for A/T and C/G variants, so the effects "
            f"of {weights.heaviest(rows)} may be reversed. They hold {share(weights.shares[rows].sum())} of the "
            "weight. Put both cohorts on one strand."
        )
