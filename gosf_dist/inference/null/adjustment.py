"""Fitting the null model to the study as it is: curved covariates, relatives, and unequal noise."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.engine.matrix.gram import sample_gram
from gosf_dist.engine.planning.plan import size
from gosf_dist.engine.planning.resources import local_memory
from gosf_dist.errors import InputError
from gosf_dist.inference.null.discounts import discounts_for
from gosf_dist.inference.placed import PlacedData
from gosf_dist.stats.curvature import Factors, Term, missing_terms
from gosf_dist.stats.exchange import compartments
from gosf_dist.stats.geometry import WHITENED_STRATA, Geometry
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.relatedness import Kernel, blocks_of, fitted_whitening
from gosf_dist.study.formula import stratum_name
from gosf_dist.study.kinship import is_estimate
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.sex import SEX, maleness, on_sex_chromosomes
from gosf_dist.study.summary import BEYOND, terms_in_words

log = logging.getLogger("gosf_dist")

MOST_LINKED = 10_000  # samples in one block of kinship, whose decomposition takes their cube in time
SQUARES_HELD = 5  # arrays of that block's size, while it is decomposed
MOST_LEVELS = 12  # of a category whose interactions are sought
COVERED = 0.05  # with less of its variance left, sex is a covariate already, under another name
UNLIKELY = 1e-3  # the chance below which sets with one outcome each are taken for repeats of a subject


def check_relatedness(samples: AnalysedSamples) -> None:
    """Refuse what can be refused before the matrix is read."""
    if not samples.are_related:
        return
    if samples.outcome is None:
        raise InputError("How much groups and kinship matter depends on the outcome. Give y, or --outcome.")
    if samples.groups is not None and constant_within(samples.groups, samples.outcome.family.y):
        raise InputError(
            "The outcome is constant within every group, so a group's samples are repeats of one observation. "
            "Give that column as combine (--combine) in place of groups, to make one sample of each."
        )
    if samples.options.kinship is None:
        return
    linked = samples.n_samples
    if samples.kinship is not None:
        kinship, groups = abs(samples.kinship), samples.groups
        linked = int(
            blocks_of(
                kinship if groups is None else kinship + groups.indicators.T @ groups.indicators
            ).sizes.max()
        )
    remedy = (
        "Give a sparse kinship, in which only close relatives are linked (KING's pairs, or GCTA's "
        "--make-bK-sparse), or families as groups; principal components as covariates allow for ancestry."
    )
    if linked > MOST_LINKED:
        raise InputError(f"This kinship links {linked:,} samples, and the limit is {MOST_LINKED:,}. {remedy}")
    if (needed := SQUARES_HELD * 8 * linked**2) > local_memory():
        raise InputError(
            f"A kinship that links {linked:,} samples needs {size(needed)} in this process. Raise --memory-limit. "
            f"Or else: {remedy}"
        )


def constant_within(sets: Labels, outcome: Floats) -> bool:
    """Whether no set varies in its outcome, and that is more than the luck of a few small ones."""
    if not sets.hold_constant(outcome):
        return False
    shares = np.unique(outcome, axis=0 if outcome.ndim > 1 else None, return_counts=True)[1] / len(outcome)
    sizes, counts = np.unique(sets.sizes, return_counts=True)
    log_chance = counts @ np.logaddexp.reduce(np.outer(sizes, np.log(shares)), axis=1)
    return bool(log_chance < np.log(UNLIKELY) or sets.sizes.min() > 1)


def adjust(placed: PlacedData, permutes: bool, discounts: bool = True) -> PlacedData:
    """Only whitening is for every method; the other methods stay as the paper has them."""
    samples = placed.samples
    if permutes:
        samples = with_sex(placed)
    if permutes and samples.covariates.names:
        samples = with_terms(samples, partial(missing_terms, samples.null_model))
    if samples.are_related:
        samples = _whitened(samples, _kernels(placed))
    if permutes and samples.covariates.names:
        samples = with_compartments(samples, samples.null_model.residuals, samples.null_model.fit.eta)
    placed = replace(placed, samples=samples)
    return replace(placed, discounts=discounts_for(placed)) if permutes and discounts else placed


def with_sex(placed: PlacedData, male: Floats | None = None) -> AnalysedSamples:
    samples, linked = placed.samples, on_sex_chromosomes(placed.samples.matrix)
    return (
        add_sex(samples, male) if linked is not None and (linked & placed.survey.analysed).any() else samples
    )


def add_sex(samples: AnalysedSamples, male: Floats | None = None) -> AnalysedSamples:
    """On chromosome X a male's count varies twice as much, and in some files its mean is half a female's."""
    if SEX in samples.covariates.levels:
        return samples
    male = maleness(samples.matrix)[samples.rows] if male is None else male.copy()
    if np.isnan(male).all() or np.nanstd(male) == 0:
        return samples
    male[np.isnan(male)] = np.nanmean(male)
    left = Geometry.of(samples.covariates.standardised, strata=samples.strata).project(male)
    extended = samples.covariates.with_numbers(SEX, male)
    if left.var() < COVERED * male.var():
        return samples
    if samples.outcome is not None and not _leaves_a_test(samples, extended.standardised):
        return samples
    log.info("Some variants are on chromosome X or Y, so the samples' sex is added as a covariate.")
    return replace(samples, covariates=extended).adjusted(sex_added=True)


def with_terms(samples: AnalysedSamples, find: Callable[[Factors], list[Term]]) -> AnalysedSamples:
    covariates, strata = samples.covariates, samples.strata
    encoding = covariates.encoding
    columns = []  # name, source and values
    for source, (name, rows) in enumerate(encoding.rows_of.items()):
        if name not in covariates.absorbed and len(rows) <= MOST_LEVELS:
            columns += [(encoding.names[row], source, encoding.dense([row])[0]) for row in _distinct(rows)]
    if strata is not None and strata.count <= MOST_LEVELS:
        columns += [
            (stratum_name(code + 1), -1, 1.0 * (strata.codes == code))
            for code in _distinct(range(strata.count))
        ]
    if not columns:
        return samples
    names, sources, values = zip(*columns, strict=True)
    centres = np.mean(values, axis=1)
    factors = Factors(np.array(values) - centres[:, None], list(sources))
    del columns, values  # as large as the factors

    def declared(term: Term) -> tuple[str, list[list[Any]]]:
        first = term.factors[0]
        if term.knot is not None:
            knot = float(centres[first] + term.knot)
            return f"{names[first]} beyond {knot:.10g}", [[names[first], knot, BEYOND]]
        name = (
            f"{names[first]}^2"
            if term.factors[1] == first
            else " x ".join(names[each] for each in term.factors)
        )
        return name, [[names[factor], float(centres[factor])] for factor in term.factors]

    found = find(factors)
    while found:
        terms = dict(map(declared, found))
        extended = covariates.with_terms(terms, np.array([factors.column(term) for term in found]))
        if samples.outcome is None or _leaves_a_test(samples, extended.standardised):
            log.info(
                "The residuals follow %s, so the test allows for that too.", ", ".join(terms_in_words(terms))
            )
            return replace(samples, covariates=extended)
        found.pop()
    return samples


def _distinct(levels: range) -> range:
    """Of two levels, one says all."""
    return levels[1:] if len(levels) == 2 else levels


def _leaves_a_test(samples: AnalysedSamples, covariates: Floats) -> bool:
    """A term can separate a few rare cases, or be all that the outcome consists of."""
    assert samples.outcome is not None
    before = samples.null_model
    after = NullModel.of(samples.outcome.family, covariates, before.offset, samples.strata)
    left = after.fit.loss > 1e3 * before.fit.loss * before.family.exhausted
    return bool(after.fit.converged and left and after.informative.sum() >= 0.5 * before.informative.sum())


def _kernels(placed: PlacedData) -> list[Kernel]:
    samples = placed.samples
    kernels = [] if samples.groups is None else [Kernel.within(samples.groups)]
    if is_estimate(samples.options.kinship):
        kernels.append(Kernel.of(sample_gram(placed.placement, placed.survey.analysed)))
    elif samples.kinship is not None:
        kernels.append(Kernel.of(samples.kinship))
    return kernels


def _whitened(samples: AnalysedSamples, kernels: list[Kernel]) -> AnalysedSamples:
    null_model, strata = samples.null_model, samples.strata
    geometry = null_model.geometry
    basis = geometry.basis
    if strata is not None and strata.count <= WHITENED_STRATA:
        basis = np.vstack([strata.indicators.toarray() * geometry.root_weights, basis])
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    whitening = fitted_whitening(kernels, null_model.target, basis)
    blocks = whitening.kernel.blocks
    many = strata is not None and strata.count > WHITENED_STRATA
    if many and strata and whitening.share and not blocks.hold_constant(strata.codes):
        samples.caution(
            f"Relatives are spread over several of the {strata.count:,} strata. With more than {WHITENED_STRATA} "
            "strata, that is only partly allowed for. If the groups are a few batches, give them as a covariate."
        )
    return samples.adjusted(whitening=whitening)


def with_compartments(samples: AnalysedSamples, residuals: Floats, predictor: Floats) -> AnalysedSamples:
    encoding = samples.covariates.encoding
    values = {
        name: encoding.labels(name) or encoding.dense(rows)[0]
        for name, rows in encoding.rows_of.items()
        if name not in samples.covariates.absorbed
    }
    found, respected = compartments(residuals, predictor, samples.strata, values)
    return samples.adjusted(split=found, shuffled_within=tuple(respected)) if respected else samples
