"""The features that a scan names for each outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gosf_dist.arrays import CELLS_AT_ONCE, Floats, Indices
from gosf_dist.engine import progress
from gosf_dist.inference.many.findings import Finding, OutcomeSignal
from gosf_dist.inference.many.stepwise import Candidates, Stepwise
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.matrix import NONE, Matrix
from gosf_dist.solvers.standardise import standardise
from gosf_dist.stats.geometry import Geometry, orthonormal
from gosf_dist.stats.normal_scores import Scored, Scorer
from gosf_dist.stats.rules import earning_members
from gosf_dist.stats.tails import EARNING, Reference

STAGE = "Describing the signals"
# Among so many features a class's marker is sought, and a signal's stand-ins; fewer if they are long.
MARKER_CANDIDATES, RIVALS, MARKER_CELLS = 256, 128, 1 << 22


@dataclass(frozen=True, eq=False)
class Model:
    """Of an outcome that beats chance."""

    features: Indices
    single: Reference  # its null for one feature


@dataclass(frozen=True, eq=False)
class Asked:
    """An outcome whose finding is to be completed."""

    finding: Finding
    y: Floats
    scored: Scored
    vector: Floats
    model: Model | None
    has_gaps: bool
    is_class: bool


def pruned(
    placed: PlacedData, geometry: Geometry, vectors: list[Floats], models: list[Model]
) -> Iterator[Model]:
    """A search can come upon two real features only after some idle ones, which then add nothing."""
    for vector, model, parts in zip(
        vectors, models, _parts(placed, geometry, [each.features for each in models]), strict=True
    ):
        yield replace(model, features=model.features[earning_members(parts, vector, model.single.price)])


def describe(placed: PlacedData, scorer: Scorer, asked: list[Asked]) -> None:
    """Give each model's signals. The search scales features over all samples, so after gaps they are chosen again."""
    rivals, usable = _rivals(placed, scorer.geometry, asked), int(placed.survey.usable.sum())
    for done, (one, features, values) in enumerate(
        zip(asked, rivals, _gathered(placed, rivals), strict=True), 1
    ):
        standardise(values, scorer.geometry, columns := np.empty(values.shape, np.float32))
        unseen = usable - len(features)
        stepwise = Stepwise(
            scorer,
            one.y,
            Candidates(features, values, columns, placed.are_genotypes, unseen=unseen),
            fixed=one.scored,
        )
        _complete(one, stepwise)
        progress.advance(STAGE, done, len(asked))
    _add_copies(placed, [signal for one in asked for signal in one.finding.signals])


def _complete(one: Asked, stepwise: Stepwise) -> None:
    features, step = stepwise.candidates.features, stepwise.first
    if one.has_gaps:
        lead = (
            int(step.correlations.argmax())
            if one.is_class and step.correlations.max() > 0
            else stepwise.best()
        )
        one.finding.lead, one.finding.lead_r2 = int(features[lead]), float(step.correlations[lead] ** 2)
    if (model := one.model) is None:
        return
    # Chance reaches a larger share of the variance among fewer samples.
    dilution = step.scorer.freedom / stepwise.scorer.freedom

    def p_value(fit: float) -> float:
        return model.single.p_value(len(one.y) * (1 - (1 - fit / len(one.y)) ** dilution))[0]

    chosen = np.searchsorted(features, model.features).tolist()
    if one.has_gaps:
        chosen = stepwise.search(p_value, EARNING, len(chosen), chosen)[0]
    one.finding.signals = stepwise.described(chosen, p_value)


def _rivals(placed: PlacedData, geometry: Geometry, asked: list[Asked]) -> list[Indices]:
    """For each outcome its lead and its model, with the features that fit best in place of each member."""
    models = [np.zeros(0, np.int64) if one.model is None else one.model.features for one in asked]
    several = iter(_parts(placed, geometry, [model for model in models if len(model) > 1]))
    vectors, owners = [], []
    for owner, (one, model) in enumerate(zip(asked, models, strict=True)):
        own = [one.vector] * (len(model) < 2 or one.has_gaps)
        if len(model) > 1:
            parts = next(several)
            bases = (orthonormal(np.delete(parts, at, axis=0)) for at in range(len(model)))
            own += [one.vector - basis @ one.vector @ basis for basis in bases]
        vectors += own
        owners += [owner] * len(own)
    found = [[model, np.array([one.finding.lead])] for one, model in zip(asked, models, strict=True)]
    for start in range(
        0, len(vectors), step := max(16, min(1024, CELLS_AT_ONCE // placed.samples.n_samples))
    ):
        solver = partial(_best_features, np.array(vectors[start : start + step]), most=RIVALS)
        for owner, ranked in zip(
            owners[start:], placed.placement.solve(solver, placed.standardised_in(geometry)), strict=False
        ):
            found[owner].append(ranked)
    return [np.setdiff1d(np.concatenate(each), [NONE]) for each in found]


def _add_copies(placed: PlacedData, signals: list[OutcomeSignal]) -> None:
    """The search passes over exact copies, which stand in as well as their originals."""
    originals = np.unique(np.concatenate([np.zeros(0, np.int64), *(signal.stand_ins for signal in signals)]))
    everyone, places = placed.survey.with_copies(originals)
    if len(everyone) > len(originals):
        groups = np.split(everyone, 1 + np.flatnonzero(np.diff(places)))
        copies = dict(zip(originals.tolist(), (group.tolist() for group in groups), strict=True))
        for signal in signals:
            signal.stand_ins[:] = [each for original in signal.stand_ins for each in copies[original]]


def _gathered(placed: PlacedData, sets: list[Indices]) -> Iterator[Stored]:
    """Each set's values. Many sets are fetched together."""
    step = max(1, 4 * CELLS_AT_ONCE // (placed.samples.n_samples * max(map(len, sets), default=1)))
    for start in range(0, len(sets), step):
        features = np.unique(np.concatenate(sets[start : start + step]))
        values = placed.placement.stored(features)
        yield from (values[np.searchsorted(features, each)] for each in sets[start : start + step])


def _parts(placed: PlacedData, geometry: Geometry, sets: list[Indices]) -> Iterator[Floats]:
    for values in _gathered(placed, sets):
        standardise(values, placed.standardisation.geometry, columns := np.empty(values.shape))
        yield geometry.parts(columns)


def markers(placed: PlacedData, geometry: Geometry, vectors: Floats) -> Iterator[tuple[int, float] | None]:
    """For each class, the feature that is most clearly raised in it, and its fit."""
    ranked = placed.placement.solve(partial(_best_features, vectors), placed.standardised_in(geometry))
    for vector, features in zip(vectors, ranked, strict=True):
        features = np.sort(features[features != NONE])
        parts = geometry.parts(placed.columns(features))
        products = parts @ vector / np.maximum(np.linalg.norm(parts, axis=1), 1e-12)
        raised = products.max(initial=0) > 0
        yield (int(features[products.argmax()]), float(products.max() ** 2)) if raised else None


def _best_features(vectors: Floats, matrix: Matrix, most: int = MARKER_CANDIDATES) -> Indices:
    keep = min(most, len(matrix.usable), max(16, MARKER_CELLS // matrix.n_samples))
    return matrix.sweep(vectors, keep).features
