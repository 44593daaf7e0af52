"""What a new cohort's values show to be wrong with the way that a score was matched to it."""

import numpy as np
import pandas as pd

from gosf_dist.errors import warn
from gosf_dist.io.ids import as_written, some
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.study.matching import ABSENT, BY_ID, BY_SYMBOL, Matches
from gosf_dist.study.scoring import Cohort
from gosf_dist.study.weights import Weights

# In standard deviations of the original samples. A cohort of cases alone may lie two or three from their mean.
# A few samples may lie further. A smaller shift will do where symbols or centred values suggest another platform.
FAR, FAR_IF_FEW, FAR_IF_SUSPECT = 3.5, 5.0, 2.0
WIDER, NARROWER = 5.0, 0.02


def are_genotypes(weights: Weights, matrix: LabelledMatrix, seen: pd.DataFrame) -> bool:
    """Calls or dosages, which have only one scale."""
    counts = seen["low"].min() >= 0 and seen["high"].max() <= 2.001
    if "effect_allele" in matrix.features or (
        "effect_allele" in weights.table and (counts or not weights.data)
    ):
        return True
    # A model that was fitted on larger values cannot be one of genotypes.
    fits = not (weights.column("mean") > 2).any() and weights.transform is None
    return bool(counts and fits and seen["whole"].mean() > 0.6 and seen["high"].max() >= 1)


def other_scale(weights: Weights, found: Matches, seen: pd.DataFrame, n_samples: int) -> str | None:
    """An example, if most of the weight lies on features that are far from their original values."""
    means, sds, spreads = weights.column("mean"), weights.column("sd"), seen["sd"].to_numpy()
    shifts = np.abs(seen["middle"].to_numpy() - means)
    odd = shifts > FAR_IF_FEW * sds
    if n_samples >= 10:
        suspect = (found.how == BY_SYMBOL) | ((seen["low"] < 0) & (seen["mean"].abs() < spreads))
        odd |= shifts > np.where(suspect, FAR_IF_SUSPECT, FAR) * sds
        odd |= (spreads > WIDER * sds) | ((spreads < NARROWER * sds) & (spreads > 0))
    if not (shares := weights.shares * odd).sum() > 0.5 * weights.shares[seen["mean"].notna()].sum():
        return None
    at = int(shares.argmax())
    return (
        f"{some(weights.table.index[[at]])} has a mean of {seen['mean'][at]:.3g} and an SD of {spreads[at]:.3g} here, "
        f"against {means[at]:.3g} and {sds[at]:.3g}"
    )


def doubt_alleles(weights: Weights, found: Matches, seen: pd.DataFrame, n_samples: int) -> None:
    """Files count the reference, the alternative or the rarer allele, and ids do not say which."""
    unchecked = (found.how < ABSENT) & ~found.checked
    if weights.transform is not None:
        return
    if (
        len(rows := np.flatnonzero((seen["low"] < 0) | (seen["high"] > 2.001)))
        and "effect_allele" in weights.table
    ):
        warn(
            f"The weights are for counts of alleles, but {weights.heaviest(rows)} have values outside 0 to 2 here. "
            "Give calls or dosages, with NA for a missing one."
        )
    if "mean" not in weights.table and unchecked.any():
        warn(
            f"For {unchecked.sum():,} variants ({weights.heaviest(np.flatnonzero(unchecked))}) the weights or the "
            "matrix do not name the alleles. Each weight goes to the allele that the matrix counts, and is reversed if "
            "it was meant for the other. Give the weights a column effect_allele, and use a PLINK or VCF file."
        )
    means, here = weights.column("mean"), seen["mean"].to_numpy()
    error = np.sqrt(np.abs(means * (2 - means)) / 2 / np.maximum(n_samples * (1 - seen["missing"]), 1)) + 0.02
    opposite = (np.abs(here - means) > 4 * error) & (np.abs(here - (2 - means)) < 0.5 * np.abs(here - means))
    if len(rows := np.flatnonzero(opposite & unchecked)):
        warn(
            f"The variants {weights.heaviest(rows)} have about the opposite frequency to that in the original samples, "
            "so this file may count their other allele. Export both with the same reference allele."
        )
    # Alleles cannot show these to be on the other strand, but a frequency that is far from a half can.
    if len(rows := np.flatnonzero(opposite & found.palindromic & ~unchecked & (np.abs(means - 1) > 0.4))):
        warn(
            f"The A/T or C/G variants {weights.heaviest(rows)} have about the opposite frequency to that in the "
            "original samples. They may be on the other strand here, and then their effects are reversed. Put both "
            "cohorts on one strand."
        )


def among_namesakes(weights: Weights, found: Matches, cohort: Cohort) -> None:
    """Corrects `found`. TP53 and TP53#2 are named for their order alone; only the original samples tell them apart."""
    repeated = {*(weights.data.repeated_ids if weights.data else ()), *cohort.matrix.repeated_ids}
    rows = np.flatnonzero((found.how == BY_ID) & ~found.checked) if repeated else np.empty(0, np.int64)
    names = dict(zip(rows.tolist(), weights.table.index[rows].astype(str), strict=True))
    if not (doubtful := [at for at, name in names.items() if as_written(name) in repeated]):
        return
    written = np.array([as_written(label) for label in cohort.matrix.feature_ids], object)
    means, unsure = weights.column("mean"), []
    cohort = cohort.holding(np.flatnonzero(pd.Index(written).isin(written[found.columns[doubtful]])))
    for at in doubtful:
        namesakes = np.flatnonzero(written == written[found.columns[at]])
        if np.isnan(means[at]) and names[at] == as_written(
            names[at]
        ):  # a published gene stands for all its rows
            found.probes[at] = namesakes
            continue
        here = np.ma.masked_invalid(cohort.values(namesakes)).mean(axis=1).filled(np.nan)
        same = namesakes[np.isclose(here, means[at], rtol=1e-9, atol=0)]
        # Means of zero say nothing, as centred features all have one.
        if len(same) == 1 and abs(means[at]) > 1e-6:
            found.columns[at] = same[0]
        else:
            unsure.append(names[at])
    if unsure:
        warn(
            f"The model's features {some(unsure)} share their id with others, and are known only by their order "
            "among those. The predictions are right only if this matrix has them in the same order as the "
            "original. To be safe, give every feature an id of its own, and fit again."
        )


def doubt_independence(weights: Weights, seen: pd.DataFrame) -> None:
    means = weights.column("mean")
    telling = (np.abs(means) > 1e-6) & seen["mean"].notna().to_numpy()
    # A few genotypes can have the same counts by chance, but then not the same spreads too.
    same = np.allclose(seen["mean"][telling], means[telling], rtol=1e-7, atol=0) and np.allclose(
        seen["sd"][telling], weights.column("sd")[telling], rtol=1e-6, atol=0
    )
    if telling.any() and same:
        warn(
            "The model's features have exactly their original means and spreads, so these seem to be the samples that "
            "it was fitted on. If this is also its outcome, the test is void. Use other samples."
        )
