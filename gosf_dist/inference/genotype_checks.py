"""Checks for what lets noise pass in genotypes: ancestry that the covariates do not cover, and unknown sex."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.genotypes import of_samples
from gosf_dist.solvers.single.histograms import centred_rows, in_strips
from gosf_dist.stats.accuracy import thinned
from gosf_dist.stats.diagnostics import p_of_association
from gosf_dist.stats.geometry import orthonormal
from gosf_dist.study.sex import on_sex_chromosomes

VARIANTS_SEEN, FEWEST_VARIANTS = 500, 50
COMMON = 0.05  # a rarer variant's few carriers would make an axis of their own
SAMPLES_SEEN = 4000  # for the axes; all samples are then placed on them
AXES = 4
ABOVE_NOISE = 1.1  # times the largest eigenvalue of unrelated variants (Marchenko and Pastur)
LEVEL_OF_A_WARNING = 0.01
NEIGHBOURING, IN_LINKAGE = 10, 0.25  # places among the variants that are seen, and their correlation
MOST_LOCI = 10  # that are taken out before an axis is blamed


def ancestry(placed: PlacedData) -> str | None:
    samples, n = placed.samples, placed.samples.n_samples
    usable, linked = (
        placed.survey.usable & (placed.survey.minor_frequency >= COMMON),
        on_sex_chromosomes(samples.matrix),
    )
    features = _some_of(usable if linked is None else usable & ~linked)
    if len(features) < FEWEST_VARIANTS:
        return None
    null_model, values = samples.null_model, placed.placement.stored(features)
    seen = centred_rows(of_samples(values, thinned(n, SAMPLES_SEEN)))
    lengths = np.maximum(np.linalg.norm(seen, axis=1, keepdims=True), 1e-100)
    seen = (seen / lengths).astype(np.float32)
    # Linked neighbours would make axes of their own, which follow any trait that has many loci.
    alike, places = seen @ seen.T, np.arange(len(seen))
    apart = np.abs(places[:, None] - places)
    alike[(apart > 0) & (apart <= NEIGHBOURING) & (np.abs(alike) > IN_LINKAGE)] = 0
    variances, loadings = eigh(alike, subset_by_index=[len(seen) - AXES, len(seen) - 1])
    loadings = loadings[:, variances > ABOVE_NOISE * (1 + np.sqrt(len(seen) / seen.shape[1])) ** 2] / lengths
    if not loadings.shape[1]:
        return None
    axes = sum(loadings[strip].T @ centred_rows(values[strip]) for strip in in_strips(values))
    parts, level = null_model.geometry.parts(np.asarray(axes)), LEVEL_OF_A_WARNING / AXES
    # A true locus drags along any axis that it is part of, but then fits the outcome better than the axis does.
    left, loci = null_model.target, np.empty((0, n))
    for _ in range(MOST_LOCI + 1):
        beyond = parts - parts @ loci.T @ loci
        scores = _scores(beyond, unit := left * np.sqrt(n / (left @ left)))
        score = float(scores.max())
        if (p := float(chdtrc(1, score))) > level:
            return None
        adjoint = null_model.geometry.adjoint(unit)
        alone = np.concatenate([_scores(centred_rows(values[strip]), adjoint) for strip in in_strips(values)])
        locus = null_model.geometry.parts(centred_rows(values[[int(alone.argmax())]]))
        if alone.max() < score or _only_marks(beyond[scores.argmax()], locus[0], unit, len(alone)):
            break
        loci = orthonormal(np.vstack([loci, locus]))
        left = null_model.target - loci @ null_model.target @ loci
    return (
        f"The outcome follows the samples' ancestry or population structure (p = {max(p, 1e-300):.2g}), which the "
        "covariates do not cover. Variants that only mark ancestry will pass. Add principal components as covariates: "
        "`plink2 --bfile NAME --pca 10` writes them to a file that --samples reads."
    )


def _only_marks(axis: Floats, locus: Floats, residuals: Floats, rivals: int) -> bool:
    """The luckiest marker of an ancestry can fit better than its axis, but adds nothing to it."""
    own = locus - axis * (axis @ locus) / (axis @ axis)
    is_the_axis = own @ own < 0.5 * (locus @ locus)  # as in a long block of linked variants
    return not is_the_axis and bool(chdtrc(1, _scores(own[None], residuals)[0]) * rivals > LEVEL_OF_A_WARNING)


def males_by_calls(placed: PlacedData) -> Floats | None:
    """Males show in having no heterozygous call on chromosome X. None unless both sexes seem to be there."""
    linked = on_sex_chromosomes(placed.samples.matrix, ("X",))
    if linked is None or len(features := _some_of(linked & placed.survey.usable)) < FEWEST_VARIANTS:
        return None
    values = placed.placement.stored(features)
    shares = sum(np.sum(np.abs(np.asarray(values[strip]) - 1) < 0.5, axis=0) for strip in in_strips(values))
    male = np.asarray(1.0 * (shares < np.max(shares) / 8))
    return male if 0.02 < male.mean() < 0.98 else None


def unknown_sex(placed: PlacedData) -> str | None:
    samples = placed.samples
    if samples.adjustment.sex_added or (male := males_by_calls(placed)) is None:
        return None
    # What the covariates leave of it is only the error of this guess.
    if np.sum(samples.null_model.geometry.parts((male - male.mean())[None]) ** 2) < 0.2:
        return None
    if (p := p_of_association(samples.null_model, male)) > LEVEL_OF_A_WARNING:
        return None
    return (
        f"The outcome differs between the sexes, as chromosome X shows them (p = {p:.2g}), and variants on it may pass "
        "for that alone. Give sex as a covariate, or use --exclude X."
    )


def _some_of(features: Mask) -> Indices:
    places = np.flatnonzero(features)
    return np.asarray(places[thinned(len(places), VARIANTS_SEEN)])


def _scores(rows: Floats, vector: Floats) -> Floats:
    return np.asarray((rows @ vector) ** 2 / np.maximum(np.vecdot(rows, rows), 1e-12))
