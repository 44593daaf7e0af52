"""Independent signals: the features that hold given each other, and those that could stand in for them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine import progress
from gosf_dist.inference.judgement import Judgement
from gosf_dist.inference.placed import PlacedData
from gosf_dist.inference.single.conditional import ConditionalTest, p_values
from gosf_dist.inference.single.many import MOST_IDLE_ROUNDS, STAGE, ManySignals
from gosf_dist.inference.single.stand_ins import (
    CANDIDATES,
    PURITY,
    Rivals,
    Signal,
    most_weighed,
    scored_at_once,
)
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.single.rounds import FEW
from gosf_dist.stats.accuracy import thinned
from gosf_dist.stats.thresholds import significant

RANKED = 20_000  # features whose own scores are kept

Ranking = tuple[Indices, Floats]


@dataclass(frozen=True, eq=False)
class Signals:
    found: list[Signal]
    stopped: Literal["max_size", "memory_limit", "separation"] | None
    ranking: Ranking  # the best features on their own, with their scores
    p_values: Floats  # of those
    threshold: float
    are_genotypes: bool


def find_signals(judgement: Judgement) -> Signals:
    path, procedure = judgement.path, judgement.path.procedure
    placed, design = path.fitted.placed, procedure.null_design
    first = judgement.null_table["draws"].to_numpy()[:, 0] if procedure.method.permutes else None
    test = ConditionalTest(placed, first, procedure.alpha, design.replicates, design.checkpoint(placed))
    progress.advance(STAGE, 0, 1)
    ranking = _on_their_own(test)
    most, limited_by = procedure.longest(placed)
    # No feature is named where nothing beats chance.
    found, stopped = (
        _search(test, ranking, design.max_size, most, judgement.features)
        if judgement.rows["beats_chance"].any()
        else ([], None)
    )
    progress.advance(STAGE, 1, 1)
    if stopped == "max_size":
        placed.samples.caution(
            f"There are more than {most:,} signals, and the search for them stopped at {limited_by}. Raise "
            f"--{limited_by.replace('_', '-')} to see the rest."
        )
    are_genotypes = bool(found) and _are_genotypes(placed, ranking[0][:16])
    return Signals(
        found,
        limited_by if stopped == "max_size" else stopped,
        ranking,
        p_values(ranking[1], test.draws),
        test.threshold,
        are_genotypes,
    )


def _search(
    test: ConditionalTest, ranking: Ranking, short: int, most: int, selected: Indices
) -> tuple[list[Signal], Literal["max_size", "separation"] | None]:
    """A few signals are each tested in the family's own fit of the others. For many, that would take too long."""
    null_model, exact = test.placed.samples.null_model, _Search(test, short)
    if null_model.n_samples < TALL:
        signals = exact.run(ranking)
        if exact.stopped != "max_size" or most == short:
            return signals, exact.stopped
    many = ManySignals(test, most, test.draws)
    found = many.search(ranking)
    # Thousands of like effects hide each other from forward steps, yet all hold once most are in.
    if len(selected) > max(short, 2 * len(found.chosen)):
        other = replace(many, start=np.sort(selected))
        if len((backward := other.search(ranking)).chosen) > len(found.chosen):
            many, found = other, backward
    assert found.residuals is not None
    left = float(np.mean(found.residuals**2))
    is_spent = left < 1e-9
    heavier = not is_spent and test.has_heavier_tails(float(np.mean(found.residuals**4)) / left**2)
    if (
        null_model.n_samples >= TALL
        and len(found.chosen) <= FEW
        and (heavier or not null_model.family.is_least_squares)
    ):
        signals = exact.run(ranking)
        if exact.stopped != "max_size" or most == short:
            return signals, exact.stopped
    if heavier:
        found = many.allowing_for_tails(found, ranking)
    return many.described(found), "separation" if is_spent else "max_size" if found.is_cut_short else None


def _are_genotypes(placed: PlacedData, features: Indices) -> bool:
    """Values that span two and are mostly a whole number apart, as dosages are even when centred."""
    above = (row[~np.isnan(row)] - np.nanmin(row) for row in placed.placement.values(features))
    whole, spans = np.array([(np.mean(np.abs(row - np.rint(row)) < 0.1), row.max()) for row in above]).T
    return bool(placed.samples.options.transform is None and whole.mean() > 0.7 and 1.5 < spans.max() < 2.01)


def _on_their_own(test: ConditionalTest) -> Ranking:
    target = test.placed.samples.null_model.target[None]
    features, scores = test.sweep(target, keep := RANKED)[0]
    while len(features) == keep and scores[-1] > test.threshold:
        features, scores = test.sweep(target, keep := 10 * keep)[0]
    # A sweep's rounding must not decide a tie with the threshold, which rare variants make common.
    close = np.flatnonzero(np.abs(scores - test.threshold) < 1e-4 * test.threshold)[:CANDIDATES]
    scores[close] = test.scores([], features[close])
    return features, scores


class _Search:
    """Forward and backward among the candidates of a sweep, until a fresh sweep changes nothing."""

    def __init__(self, test: ConditionalTest, max_size: int) -> None:
        self.test, self.max_size = test, max_size
        self.chosen: list[int] = []
        self.stopped: Literal["max_size", "separation"] | None = None
        n = test.placed.samples.n_samples
        self.width, self.weighed = scored_at_once(n), most_weighed(n)

    def run(self, ranking: Ranking) -> list[Signal]:
        self._forward(ranking[0][: 2 * self.width])
        rankings: dict[int, Ranking] = {}
        idle_rounds = 0
        while self.chosen and idle_rounds < MOST_IDLE_ROUNDS:
            before = list(self.chosen)
            rankings, beyond = self._sweep(ranking)
            self._backward(rankings)
            # Near twins of a chosen feature rank high only where that one is left out.
            twins = [features[: self.width // 4] for features, _ in rankings.values()]
            self._forward(np.concatenate([beyond, *twins]))
            if self.chosen == before:
                break
            idle_rounds += len(self.chosen) <= len(before)
        else:
            rankings = self._sweep(ranking)[0] if self.chosen else {}
        described = [self._describe(feature, rankings[feature]) for feature in self.chosen]
        return sorted(
            (each for each in described if significant(each.p_value, self.test.alpha)),
            key=lambda each: -each.score,
        )

    def _others(self, feature: int) -> list[int]:
        return [other for other in self.chosen if other != feature]

    def _sweep(self, on_their_own: Ranking) -> tuple[dict[int, Ranking], Indices]:
        """For each chosen feature the ranking without it, and the candidates for one more."""
        sets = [self.chosen, *(map(self._others, self.chosen) if len(self.chosen) > 1 else ())]
        beyond, *rankings = self.test.sweep(np.array([self.test.vector(each) for each in sets]), self.weighed)
        return dict(zip(self.chosen, rankings or [on_their_own], strict=True)), beyond[0][: 2 * self.width]

    def _best(self, given: list[int], candidates: Indices) -> int | None:
        """The best of them, if it passes."""
        candidates = np.setdiff1d(candidates, given)
        if not len(candidates):
            return None
        scores = self.test.scores(given, candidates)
        best = int(np.argmax(scores >= scores.max() * (1 - 1e-9)))
        passes = significant(self.test.p_value(given, int(candidates[best]), scores[best]), self.test.alpha)
        return int(candidates[best]) if passes else None

    def _forward(self, candidates: Indices) -> None:
        self.stopped = None
        while True:
            if self.test.given(self.chosen).leaves_nothing:
                self.stopped = "separation"
                return
            if (best := self._best(self.chosen, candidates)) is None:
                return
            if len(self.chosen) == self.max_size:
                self.stopped = "max_size"
                return
            self.chosen.append(best)

    def _backward(self, rankings: dict[int, Ranking]) -> None:
        for feature, (candidates, _) in rankings.items():
            others = self._others(feature)
            spare = self.test.given(others).leaves_nothing
            best = None if spare else self._best(others, np.append(candidates[: self.width], feature))
            if best is None:
                self.chosen = others
            elif pair := self._blended_in(best, others, candidates[: self.width]):
                self.chosen = [*others, *pair]
            else:
                self.chosen = [best if each == feature else each for each in self.chosen]

    def _blended_in(self, feature: int, others: list[int], candidates: Indices) -> list[int]:
        """Two features that fit far better together than this one, though neither passes beside it."""
        test, candidates = self.test, np.setdiff1d(candidates, [feature, *others])
        candidates = candidates[test.scores(others, candidates) > test.threshold]
        if len(candidates) < 2 or len(others) + 2 > self.max_size:
            return []
        first = int(candidates[test.scores([*others, feature], candidates).argmax()])
        if (second := self._best([*others, first], candidates)) is None:
            return []
        alone, pair = test.given([*others, feature]), test.given([*others, first, second])
        gain = 2 * (alone.loss - pair.loss) / alone.scale
        return [first, second] if gain > test.threshold and not pair.leaves_nothing else []

    def _describe(self, feature: int, ranking: Ranking) -> Signal:
        others = self._others(feature)
        score = float(self.test.scores(others, np.array([feature]))[0])
        stand_ins, covered = self._stand_ins(feature, score, others, ranking)
        localised = covered and self._are_alike(stand_ins)
        everyone = self.test.placed.survey.with_copies(stand_ins)[0]
        return Signal(feature, score, self.test.p_value(others, feature, score), everyone, localised)

    def _stand_ins(
        self, feature: int, score: float, others: list[int], ranking: Ranking
    ) -> tuple[Indices, bool]:
        """The fewest features that hold 95% of the weight, and whether those that were weighed reach it."""
        kept = ~np.isin(ranking[0], [feature, *others])
        features, rough = np.append(feature, ranking[0][kept]), np.append(score, ranking[1][kept])
        rivals = Rivals(self.test.placed, features, score, len(others))
        scores, done = rough.copy(), 1
        while done < min(len(features), self.weighed):
            strip = slice(done, min(done + max(done, self.width), len(features)))
            scores[strip], done = self.test.scores(others, features[strip]), strip.stop
            # A sweep's products understate a score by as much as the given features explain of a feature.
            scores[done:] = rough[done:] * max(
                1.0, float(np.median(scores[strip] / np.maximum(rough[strip], 1e-9)))
            )
            mass = rivals.copies * rivals.weights(scores)
            if mass[done:].sum() < 0.01 * mass.sum() or not self._are_alike(
                features[:done][mass[:done] > 0.05 * mass.sum()]
            ):
                break
        return rivals.covering(scores, rivals.unseen(rough[-1]))

    def _are_alike(self, features: Indices) -> bool:
        return self.test.least_correlation(features[thinned(len(features), self.width)]) >= PURITY
