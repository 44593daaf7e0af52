"""Forward and backward steps on the products of candidate features, which need no sample.

Each feature's score is that of the null model's residuals given the chosen features, by least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.ndimage import maximum_filter1d

from gosf_dist.arrays import Floats, Indices
from gosf_dist.stats.thresholds import ROUNDING

LEAST_LEFT = 1e-4  # of a candidate's squared length beside the chosen, for rounded products to judge it
WORTH_EXCHANGING = 1e-4
ALIKE = 0.1  # a correlation below this comes of chance, or moves no score by much
FETCHED_AT_ONCE, TWINS_NEARBY = (
    512,
    15,
)  # products are fetched for the best candidates within so many neighbours
MOST_TURNS = 30  # of forward and then backward steps


@dataclass(frozen=True)
class Price:
    """What a feature must gain. Scores are on the scale of a model that has no feature yet."""

    threshold: float
    n_samples: int
    freedom: int
    most: int  # features

    def scores(self, products: Floats, lengths: Floats, left: Floats | float, given: int) -> Floats:
        return self.of_shares(products**2 / np.where(lengths > LEAST_LEFT, lengths, np.inf) / left, given)

    def of_shares(self, shares: Floats, given: int) -> Floats:
        kept = np.log1p(-np.minimum(shares, 1 - 1e-16)) * (1 - given / self.freedom)
        return np.asarray(-self.n_samples * np.expm1(kept))

    def is_met(self, scores: Floats | float) -> np.ndarray:
        return np.asarray(scores * (1 - ROUNDING) > self.threshold)


class Stepwise:
    """Candidates have length 1, and go by their places. `fetch` gives some candidates' products with all."""

    def __init__(
        self,
        fetch: Callable[[Indices], Floats],
        rows: dict[int, Floats],
        products: Floats,
        total: float,
        discounts: Floats,
        price: Price,
    ) -> None:
        """`rows` are those of the features that are chosen at the start; `total` is the target's squared length."""
        self.fetch, self.rows, self.first_products, self.total = fetch, rows, products, total
        self.discounts, self.price = discounts, price
        self.choose(list(rows))
        # Rounding in the products is in proportion to what was left at the start.
        self.least_left = 0.01 * self.left

    def choose(self, chosen: list[int]) -> None:
        self.chosen, rows = chosen, self._rows(chosen)
        self.factor = np.linalg.cholesky(rows[:, chosen] + 1e-13 * np.eye(len(chosen)))
        self.axes = solve_triangular(self.factor, rows, lower=True, check_finite=False) if chosen else rows
        along = np.linalg.solve(self.factor, self.first_products[chosen])
        self.products, self.left = self.first_products - along @ self.axes, self.total - float(along @ along)
        self.lengths = 1 - np.einsum("ij,ij->j", self.axes, self.axes)

    def settle(self) -> None:
        blended = False
        for _ in range(MOST_TURNS):
            self._forward()
            if self.left < self.least_left:
                return
            if not self._backward():
                if blended or not self._unblend():
                    return
                blended = True

    def entering(self) -> Floats:
        """Each candidate's score beside the chosen features."""
        return self.discounts * self.price.scores(self.products, self.lengths, self.left, len(self.chosen))

    def in_place_of_each(self) -> tuple[Floats, Floats]:
        """Each candidate's score in place of each chosen feature, and the inverse of their Gram matrix."""
        inverse = cho_solve((self.factor, True), np.eye(len(self.chosen)))
        coefficients, shares = inverse @ self.first_products[self.chosen], 1 / np.diag(inverse)
        scores = solve_triangular(self.factor, self.axes, trans=1, lower=True, check_finite=False)
        for loadings, coefficient, share in zip(scores, coefficients, shares, strict=True):
            loadings[:] = self.discounts * self.price.scores(
                self.products + loadings * (coefficient * share),
                self.lengths + loadings**2 * share,
                self.left + coefficient**2 * share,
                len(self.chosen) - 1,
            )
        return scores, inverse

    def _rows(self, places: list[int]) -> Floats:
        if absent := sorted(set(places) - set(self.rows)):
            self.rows.update(zip(absent, self.fetch(np.array(absent)), strict=True))
        return np.array([self.rows[place] for place in places]).reshape(len(places), len(self.first_products))

    def _forward(self) -> None:
        axes, start = self.axes, len(self.chosen)
        while len(self.chosen) < self.price.most and self.left >= self.least_left:
            scores, size = self.entering(), len(self.chosen)
            if not self.price.is_met(scores[best := _first_of_the_best(scores)]):
                break
            if best not in self.rows:
                peaks = np.flatnonzero(
                    self.price.is_met(scores) & (scores == maximum_filter1d(scores, TWINS_NEARBY))
                )
                self._rows([best, *peaks[np.argsort(-scores[peaks])[:FETCHED_AT_ONCE]].tolist()])
            if size == len(axes):
                axes = np.concatenate([axes, np.empty((min(size + 8, FETCHED_AT_ONCE), axes.shape[1]))])
            length = np.sqrt(self.lengths[best])
            axes[size], along = (
                (self.rows[best] - axes[:size, best] @ axes[:size]) / length,
                self.products[best] / length,
            )
            self.products -= along * axes[size]
            self.lengths -= axes[size] ** 2
            self.lengths[best], self.left, self.chosen = 0, self.left - along**2, [*self.chosen, best]
        if len(self.chosen) > start and self.left >= self.least_left:
            self.choose(self.chosen)

    def _backward(self) -> bool:
        """Drop or exchange features, the weakest first; at one time only such as hardly touch each other."""
        if not self.chosen:
            return False
        scores, inverse = self.in_place_of_each()
        members = np.arange(len(self.chosen))
        own, best = scores[members, self.chosen], np.array([_first_of_the_best(row) for row in scores])
        holds = self.price.is_met(scores[members, best])
        changing = np.flatnonzero(~holds | (scores[members, best] > own * (1 + WORTH_EXCHANGING)))
        self._rows(best[changing][holds[changing]].tolist())
        spreads, changed, new = np.sqrt(np.diag(inverse)), list[int](), list[int]()
        for member in changing[np.argsort(own[changing], kind="stable")].tolist():
            touches = np.abs(inverse[member, changed]) > ALIKE * spreads[member] * spreads[changed]
            if not touches.any() and not (
                holds[member] and (np.abs(self.rows[best[member]][new]) > ALIKE).any()
            ):
                changed.append(member)
                new += [int(best[member])] if holds[member] else []
        if changed:
            self.choose([*np.delete(self.chosen, changed).tolist(), *new])
        return bool(changed)

    def _unblend(self) -> bool:
        """Put two features in place of one, where they fit far better together though neither passes beside it."""
        if not self.chosen:
            return False
        (scores, inverse), beside = self.in_place_of_each(), self.entering()
        rivals = self.price.is_met(scores) & (self.lengths > LEAST_LEFT)
        firsts = {
            member: int(np.flatnonzero(row)[beside[row].argmax()])
            for member, row in enumerate(rivals)
            if row.sum() > 1
        }
        self._rows(list(firsts.values()))
        coefficients, pairs = inverse @ self.first_products[self.chosen], dict[int, list[int]]()
        for member, first in firsts.items():
            near = np.flatnonzero(rivals[member])
            at, share = int(np.searchsorted(near, first)), 1 / inverse[member, member]
            loadings = (inverse[member] @ self.factor) @ self.axes[:, near]
            products = self.products[near] + loadings * coefficients[member] * share
            lengths = self.lengths[near] + loadings**2 * share
            overlaps = (
                self.rows[first][near]
                - self.axes[:, first] @ self.axes[:, near]
                + loadings[at] * loadings * share
            )
            left = self.left + coefficients[member] ** 2 * share - products[at] ** 2 / lengths[at]
            products, lengths = (
                products - overlaps * products[at] / lengths[at],
                lengths - overlaps**2 / lengths[at],
            )
            seconds = self.discounts[near] * self.price.scores(products, lengths, left, len(self.chosen))
            if not self.price.is_met(seconds[at := _first_of_the_best(seconds)]):
                continue
            gain = self.price.n_samples * (1 - (left - products[at] ** 2 / lengths[at]) / self.left)
            pair, taken = [first, int(near[at])], [place for other in pairs.values() for place in other]
            has_room = len(self.chosen) + len(pairs) < self.price.most
            if (
                gain > self.price.threshold
                and has_room
                and not (np.abs(self._rows(pair)[:, taken]) > ALIKE).any()
            ):
                pairs[member] = pair
        if pairs:
            self.choose(
                [*np.delete(self.chosen, list(pairs)).tolist(), *np.ravel(list(pairs.values())).tolist()]
            )
        return bool(pairs)


def _first_of_the_best(scores: Floats) -> int:
    return int(np.argmax(scores >= scores.max() * (1 - ROUNDING)))
