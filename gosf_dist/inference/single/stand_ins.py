"""The features that could stand in for a signal: the fewest that hold 95% of the likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from gosf_dist.arrays import Floats, Indices
from gosf_dist.inference.placed import PlacedData

COVERAGE, PURITY = 0.95, 0.5  # as for SuSiE's credible sets: their weight, and their least correlation
SCORED_CELLS = 1 << 22  # of the candidates that one step scores exactly, so tall studies have fewer
CANDIDATES, WEIGHED = 64, 2000  # of a sweep: those scored exactly, and those that may turn out to stand in


@dataclass(frozen=True, eq=False)
class Signal:
    feature: int
    score: float
    p_value: float
    stand_ins: Indices
    localised: bool


def scored_at_once(n_samples: int) -> int:
    return int(np.clip(SCORED_CELLS // n_samples, CANDIDATES // 8, CANDIDATES))


def most_weighed(n_samples: int) -> int:
    return int(np.clip(4 * SCORED_CELLS // n_samples, 2 * CANDIDATES, WEIGHED))


class Rivals:
    """The first of the `features` leads the signal, with this `score` given so many `others`."""

    def __init__(self, placed: PlacedData, features: Indices, score: float, others: int) -> None:
        self.placed, self.features, self.score, self.others = placed, features, score, others
        self.copies = np.bincount(placed.survey.with_copies(features)[1])

    def weights(self, scores: Floats) -> Floats:
        """A likelihood, relative to that of the signal's own feature."""
        null_model = self.placed.samples.null_model
        left = np.maximum(1 - np.minimum(scores, self.score) / null_model.n_samples, 1e-12)
        own = max(1 - self.score / null_model.n_samples, 1e-12)
        return np.asarray(np.exp(-null_model.freedom / 2 * np.log(left / own)))

    def unseen(self, lowest: float) -> float:
        """The weight of all other features, taken for chi-square variables that were cut off at this score."""
        cut = np.sqrt(max(lowest, 1e-6))
        below = max(int(self.placed.survey.analysed.sum() - self.copies.sum()) - self.others, 0)
        return float(
            below * self.weights(np.zeros(1))[0] * min(cut * np.sqrt(2 / np.pi) / erf(cut / np.sqrt(2)), 10.0)
        )

    def covering(self, scores: Floats, unseen: float) -> tuple[Indices, bool]:
        """The stand-ins, and whether those that were weighed are enough."""
        mass, most = self.copies * self.weights(scores), most_weighed(self.placed.samples.n_samples)
        order = np.append(0, 1 + np.argsort(-scores[1:], kind="stable"))
        needed = int(np.searchsorted(np.cumsum(mass[order]), COVERAGE * (mass.sum() + unseen))) + 1
        return self.features[order[: min(needed, most)]], needed <= min(len(order), most)
