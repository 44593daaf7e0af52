"""The classification losses of support vector machines and AdaBoost. `y` is -1 or 1."""

from typing import Self

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.stats.families import FAMILIES, LARGEST_EXPONENT, Family, Logistic, Median


class _MarginLoss(Family):
    outcome_kind = "classes"
    is_likelihood = False
    can_separate = True
    exhausted = 1e-4

    @classmethod
    def of_classes(cls, is_case: Floats) -> Self:
        return cls(2 * is_case - 1)

    @classmethod
    def draw(cls, eta: Floats, rng: np.random.Generator) -> Floats:
        return 2 * Logistic.draw(eta, rng) - 1

    def scale(self, eta: Floats, dispersion: float) -> float:
        return 1.0


class Hinge(_MarginLoss, Median):
    """An absolute residual that counts on one side only, so median regression's linear program fits it."""

    name = "hinge"

    def loss(self, eta: Floats) -> float:
        return float(np.maximum(1 - self.y * eta, 0).sum())

    def residual(self, eta: Floats) -> Floats:
        return np.where(self.y * eta < 1, self.y, 0.0)

    def slopes(self) -> tuple[Floats, Floats]:
        return np.minimum(self.y, 0), np.maximum(self.y, 0)


class Exponential(_MarginLoss):
    name = "exponential"

    def loss(self, eta: Floats) -> float:
        return float(self.weights(eta).sum())

    def residual(self, eta: Floats) -> Floats:
        return self.y * self.weights(eta)

    def weights(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(-self.y * eta, LARGEST_EXPONENT))

    def start(self, offset: Floats) -> float:
        cases = np.sum(self.y > 0)
        return float(np.log((cases + 0.5) / (len(self.y) - cases + 0.5)) / 2 - offset.mean())


def losses() -> dict[str, type[Family]]:
    """All that best subsets can be sought on."""
    return FAMILIES | {kind.name: kind for kind in (Hinge, Exponential)}
