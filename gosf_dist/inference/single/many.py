"""The search for signals where they may be thousands: by least squares, in rounds that a checkpoint keeps."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.engine import progress
from gosf_dist.engine.draws.checkpoint import fingerprint
from gosf_dist.inference.single.conditional import ConditionalTest, p_values
from gosf_dist.inference.single.stand_ins import PURITY, Rivals, Signal, most_weighed, scored_at_once
from gosf_dist.solvers.matrix import NONE
from gosf_dist.solvers.single.rounds import FEW, Round, Rounds, least_correlations
from gosf_dist.solvers.single.stepwise import Price
from gosf_dist.stats.accuracy import thinned
from gosf_dist.stats.thresholds import Chance, significant

STAGE = "Finding the signals"
MOST_IDLE_ROUNDS = 4  # that add no signal


@dataclass(eq=False)
class ManySignals:
    test: ConditionalTest
    most: int
    draws: Floats
    start: Indices = field(default_factory=lambda: np.zeros(0, np.int64))

    def search(self, ranking: tuple[Indices, Floats]) -> Round:
        """Without a `start`, it begins with the features' own scores."""
        placed, rounds = self.test.placed, self._rounds()
        name = f"signals-{fingerprint(placed.identity, rounds.price.threshold, self.most, self.start)}"
        piece = self.test.checkpoint.load(name) or {
            "chosen": self.start,
            "idle": np.zeros((), int),
        }
        chosen, idle, done = piece["chosen"], int(piece["idle"]), 0
        features, scores = ranking
        passing = int(np.count_nonzero(scores > rounds.price.threshold))
        first = features[: max(min(passing, int(np.sqrt(8 * rounds.cells))), 1)]
        while True:
            solver = partial(
                rounds,
                chosen=chosen,
                candidates=None if len(chosen) else first,
                frozen=idle >= MOST_IDLE_ROUNDS,
            )
            found: Round = self._solve(solver)
            if found.residuals is not None:
                return found
            chosen, idle, done = found.chosen, idle + (len(found.chosen) <= len(chosen)), done + 1
            if len(chosen) > FEW:
                self.test.checkpoint.save(name, {"chosen": chosen, "idle": idle})
            progress.advance(STAGE, 1 - 0.5**done, 1)

    def allowing_for_tails(self, found: Round, ranking: tuple[Indices, Floats]) -> Round:
        """What strong signals leave can have heavier tails than the outcome. Its permutations then set the price."""
        assert found.residuals is not None
        null_model, before = self.test.placed.samples.null_model, self._rounds().price.threshold
        own = self.test.drawn_from(null_model, found.residuals, tuple(found.chosen.tolist()), len(self.draws))
        self.draws = np.maximum(np.sort(self.draws), np.sort(own))
        return self.search(ranking) if self._rounds().price.threshold > before else found

    def described(self, found: Round) -> list[Signal]:
        assert found.scores is not None
        assert found.rivals is not None
        placed, count, sets = self.test.placed, len(found.chosen), []
        for feature, score, (features, scores) in zip(found.chosen, found.scores, found.rivals, strict=True):
            rivals, scores = (
                Rivals(placed, np.append(feature, features), score, count - 1),
                np.append(score, scores),
            )
            sets.append(rivals.covering(scores, rivals.unseen(scores[-1]) if count <= FEW else 0.0))
        compared = np.full((count, scored_at_once(placed.samples.n_samples)), NONE)
        for row, (features, covered) in zip(compared, sets, strict=True):
            some = features[thinned(len(features), len(row))] if covered else features[:0]
            row[: len(some)] = some
        least = self._solve(partial(least_correlations, sets=compared)) if count else []
        signals = [
            Signal(
                int(feature),
                float(score),
                float(p),
                placed.survey.with_copies(features)[0],
                covered and bool(r >= PURITY),
            )
            for feature, score, p, (features, covered), r in zip(
                found.chosen, found.scores, p_values(found.scores, self.draws), sets, least, strict=True
            )
        ]
        return sorted(
            (each for each in signals if significant(each.p_value, self.test.alpha)),
            key=lambda each: -each.score,
        )

    def _solve(self, solver: "partial[Any]") -> Any:
        placed = self.test.placed
        return placed.placement.solve(solver, placed.standardised_in(placed.samples.null_model.geometry))

    def _rounds(self) -> Rounds:
        placed, null_model = self.test.placed, self.test.placed.samples.null_model
        n, plan = null_model.n_samples, placed.placement.plan
        threshold = float(Chance.of(self.draws[:, None], adjusted=False).threshold(self.test.alpha)[0])
        return Rounds(
            null_model.target,
            Price(threshold, n, null_model.freedom, self.most),
            placed.discounts.observed,
            most_weighed(n),
            # A task holds both sides twice, and one as digits.
            at_once=max(16, int(plan.task_bytes / (n * (4 * plan.workload.value_bytes + 1)))),
            cells=plan.spare_bytes // 64,
        )
