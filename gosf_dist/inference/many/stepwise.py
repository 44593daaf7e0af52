"""One outcome of a scan against features that are at hand: the best one, and its independent signals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask, Singles
from gosf_dist.inference.many.findings import OutcomeSignal
from gosf_dist.inference.many.uneven import discounts_of, factors_for_gaps
from gosf_dist.inference.single.stand_ins import COVERAGE, PURITY
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.single.histograms import centred_rows
from gosf_dist.stats.accuracy import thinned
from gosf_dist.stats.normal_scores import Scored, Scorer, Untestable
from gosf_dist.stats.rules import by_what_is_left

SPENT = 1e-4  # with less of its squared length left, a feature has only float32's rounding to add
SAME_FIT = 2e-5  # fits this close are those of copies
MOST_PASSES = 4  # forward and backward
MOST_STAND_INS, MOST_BRIDGED, COMPARED_STAND_INS = 1000, 256, 64
UNSEEN_WEIGHT = 3.0  # about the mean likelihood ratio of an idle feature that is not among the best

PValue = Callable[[float], float]


@dataclass(frozen=True, eq=False)
class Candidates:
    features: Indices
    values: Stored
    columns: Singles  # standardised in the scan's geometry
    are_genotypes: bool
    gaps: Any = None  # sparse; with it, scores allow for missing values
    distances: Floats | None = None  # from the outcome; of features that fit alike, the nearest leads
    unseen: int = 0  # the features that were searched, but are not here


@dataclass(frozen=True, eq=False)
class Step:
    """The outcome given some features, on the samples that have all those values."""

    rows: Mask
    scorer: Scorer  # of those samples, with the features among its covariates
    scored: Scored
    vector: Floats  # of length 1, and 0 on the other samples
    remaining: Floats  # of each candidate's squared length
    correlations: Floats


@dataclass(eq=False)
class Stepwise:
    """A fit is n times a share of variance, on the scale of the outcome given nothing: one null prices every step.

    Normal scores are taken anew at each step, since those of a mixture of genotypes are not linear in them.
    """

    scorer: Scorer
    y: Floats
    candidates: Candidates
    luck: Floats = field(default_factory=lambda: np.zeros(0))  # settles ties, unless the scores are `fixed`
    fixed: Scored | None = (
        None  # the scores of a search that is over, which are then kept, and not discounted
    )
    _steps: dict[tuple[int, ...], Step | None] = field(default_factory=dict)
    _fits: dict[tuple[int, ...], Floats] = field(default_factory=dict)

    @cached_property
    def first(self) -> Step:
        """Raises `Untestable`."""
        scored = self.fixed or self.scorer(self.y, self.luck)
        rows = ~np.isnan(self.y) | scored.is_plain
        own = replace(scored, values=scored.values[rows], blocks=scored.blocks[rows])
        return self._measured(rows, self.scorer.among(rows), own)

    @cached_property
    def discounts(self) -> Floats | float:
        """Normal scores have no tail that a rare feature could pick out."""
        step = self.first
        if self.fixed or not step.scored.is_tied:
            return 1.0
        return discounts_of(self.candidates.values, step.rows, step.scorer, self.y, step.scored.blocks)

    def _step(self, given: tuple[int, ...]) -> Step | None:
        """None if they leave nothing to test."""
        if not given:
            return self.first
        if given not in self._steps and self.fixed:
            first = self.first
            own = first.scorer.given(self.candidates.columns[list(given)][:, first.rows].astype(np.float64))
            self._steps[given] = self._measured(first.rows, own, first.scored)
        if given not in self._steps:
            values, columns = self.candidates.values[list(given)], self.candidates.columns[list(given)]
            # Where a signal's call is missing, its neighbours would otherwise pass for a second signal.
            rows = ~np.isnan(self.y) & ~np.isnan(np.asarray(values, np.float64)).any(axis=0)
            try:
                own = self.scorer.among(rows).given(columns[:, rows].astype(np.float64))
                self._steps[given] = self._measured(rows, own, own(self.y[rows], self.luck[rows]))
            except Untestable:
                self._steps[given] = None
        return self._steps[given]

    def _measured(self, rows: Mask, own: Scorer, scored: Scored) -> Step:
        columns, geometry = self.candidates.columns, own.geometry
        # On all samples the covariates are out of the columns already.
        basis = geometry.basis[len(self.scorer.geometry.basis) :] if rows.all() else geometry.basis
        vectors = np.zeros((1 + len(basis), len(rows)))
        vectors[0, rows] = geometry.normalise(scored.values) / np.sqrt(rows.sum())
        vectors[1:, rows] = basis
        products = columns @ vectors.T.astype(np.float32)
        remaining = 1 - _squares(products[:, 1:])
        if not rows.all():
            remaining -= _squares(columns[:, ~rows])
            if own.strata is not None:
                remaining -= _squares(
                    own.strata.sums(columns[:, rows].astype(np.float64)) / np.sqrt(own.strata.sizes)
                )
        remaining[remaining < SPENT] = np.inf
        return Step(
            rows, own, scored, vectors[0], remaining, np.clip(products[:, 0] / np.sqrt(remaining), -1, 1)
        )

    def fits(self, given: Sequence[int] = ()) -> Floats:
        """Of each candidate, beside the given ones."""
        if (key := tuple(sorted(given))) not in self._fits:
            fits = np.zeros(len(self.candidates.features))
            if (step := self._step(key)) is not None:
                fits = self._on_the_first_scale(step.correlations**2, step) * self.discounts
                if (gaps := self.candidates.gaps) is not None:
                    values = self.candidates.values if self.candidates.are_genotypes else None
                    fits = fits * factors_for_gaps(gaps, values, step.rows, step.scorer, step.scored, fits)
                fits[list(key)] = 0
            self._fits[key] = np.minimum(fits, len(self.y))
        return self._fits[key]

    def _on_the_first_scale(self, shares: Floats, step: Step) -> Floats:
        if step is not self.first:
            shares = 1 - (1 - shares) ** (step.scorer.freedom / self.first.scorer.freedom)
        return np.asarray(len(self.y) * shares)

    def best(self, given: Sequence[int] = ()) -> int:
        fits, distances = self.fits(given), self.candidates.distances
        tied = np.flatnonzero(fits >= fits.max() * (1 - SAME_FIT))
        return int(tied[0 if distances is None else distances[tied].argmin()])

    def search(
        self, p_value: PValue, level: float, max_size: int, start: Sequence[int] = ()
    ) -> tuple[list[int], bool]:
        """Forward and backward until nothing changes; and whether `max_size` kept out another signal.

        The outcome is taken to have at least one.
        """

        def passing(given: list[int]) -> list[int]:
            fit = self.fits(given).max()
            return [self.best(given)] if not given or (fit > 0 and p_value(fit) <= level) else []

        chosen = list(start) or passing([])
        for _ in range(MOST_PASSES):
            while len(chosen) < max_size and (added := passing(chosen)):
                chosen += added
            before = set(chosen)
            for place in chosen[::-1]:
                others = [each for each in chosen if each != place]
                chosen = others + passing(others)
            if set(chosen) == before:
                break
        kept = list(chosen)
        chosen.sort(key=lambda place: -self.fits([each for each in kept if each != place])[place])
        return chosen, len(chosen) >= max_size and bool(passing(chosen))

    def described(self, chosen: list[int], p_value: PValue) -> list[OutcomeSignal]:
        """Effects are from one least-squares fit of the outcome's own values."""
        present, features = ~np.isnan(self.y), self.candidates.features
        own = self.first.scorer if np.array_equal(present, self.first.rows) else self.scorer.among(present)
        values = np.asarray(self.candidates.values[chosen], np.float64)[:, present]
        centred, freedom = centred_rows(values), max(own.freedom - len(chosen), 1)
        spreads = np.where(centred.any(axis=1), centred.std(axis=1), 1.0)
        parts = own.geometry.project(centred / spreads[:, None])
        inverse = np.linalg.inv(parts @ parts.T + 1e-12 * np.eye(len(parts)))
        with np.errstate(invalid="ignore"):  # an infinite value has a rank, but gives no effect
            y = own.geometry.project(self.y[present])
            beta = inverse @ (parts @ y)
            errors = np.sqrt(np.diag(inverse) * np.sum((y - beta @ parts) ** 2) / freedom)
        signals = []
        for at, place in enumerate(chosen):
            others = [each for each in chosen if each != place]
            fit, (stand_ins, localised) = float(self.fits(others)[place]), self._stand_ins(place, others)
            is_counted = (
                self.candidates.are_genotypes or np.isin(values[at][~np.isnan(values[at])], (0, 1)).all()
            )
            signals.append(
                OutcomeSignal(
                    feature=int(features[place]),
                    p_value=p_value(fit),
                    statistic=fit * self.first.scorer.freedom / len(self.y),
                    beta=float(beta[at] / spreads[at]),
                    standard_error=float(errors[at] / spreads[at]),
                    freedom=freedom,
                    spread=None if is_counted else float(spreads[at]),
                    stand_ins=features[stand_ins].tolist(),
                    localised=localised,
                )
            )
        return signals

    def _stand_ins(self, place: int, others: list[int]) -> tuple[Indices, bool]:
        """The fewest features that hold 95% of the likelihood, and whether they are few and alike."""
        fits = self._bridged(place, others)
        heights = self.first.scorer.freedom / 2 * by_what_is_left(np.minimum(fits, fits[place]), len(self.y))
        weights = np.exp(heights - heights[place])
        weights[others] = 0
        unseen = self.candidates.unseen * UNSEEN_WEIGHT * np.exp(-heights[place])
        worth = np.flatnonzero(weights > 1e-3 / len(weights))
        order = worth[np.lexsort((worth, -weights[worth].round(3), worth != place))]
        needed = 1 + int(np.searchsorted(np.cumsum(weights[order]), COVERAGE * (weights.sum() + unseen)))
        # Copies stand or fall together.
        last = weights[order[min(needed, len(order)) - 1]]
        found = order[(np.arange(len(order)) < needed) | (np.abs(weights[order] - last) < 1e-3 * last)]
        if needed > min(len(order), MOST_STAND_INS):
            return found[:MOST_STAND_INS], False
        columns = self.candidates.columns[found[thinned(len(found), COMPARED_STAND_INS)]]
        return found, bool(np.abs(columns @ columns.T).min() >= PURITY)

    def _bridged(self, place: int, others: list[int]) -> Floats:
        """The fits once the rivals' gaps hold the calls that the signal implies: a gap is no evidence against them."""
        fits, gaps, step = self.fits(others).copy(), self.candidates.gaps, self._step(tuple(sorted(others)))
        if gaps is None or step is None:
            return fits
        rivals = np.flatnonzero((np.diff(gaps.indptr) > 0) & (fits > fits[place] / 8))
        if not len(rivals := rivals[np.argsort(-fits[rivals], kind="stable")[:MOST_BRIDGED]]):
            return fits
        rows, own = (
            centred_rows(self.candidates.values[rivals]),
            centred_rows(self.candidates.values[[place]])[0],
        )
        missing = gaps[rivals].toarray()
        rows += missing * own * (rows @ own / np.maximum((1 - missing) @ own**2, 1e-12))[:, None]
        parts = step.scorer.geometry.project(rows[:, step.rows])
        shares = (parts @ step.vector[step.rows]) ** 2 / np.maximum(_squares(parts), 1e-12)
        filled = (
            self._on_the_first_scale(np.minimum(shares, 1), step)
            * np.broadcast_to(self.discounts, fits.shape)[rivals]
        )
        fits[rivals] = np.maximum(fits[rivals], filled)
        return fits


def _squares(rows: Any) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows), np.float64)
