"""Data sets on which a test might lose its level: awkward outcomes, awkward features and confounders."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.stats.designs import feature_tiles
from gosf_dist.stats.families import FAMILIES

N, P, PLANTED = 100, 200, (20, 120)
TWINS = 100  # features in a block whose correlations are at least 0.9
# On the linear predictor, for one standard deviation of the confounder and of the planted features' sum.
CONFOUNDING = {"gaussian": 2.0, "logistic": 2.0, "poisson": 1.0, "lad": 2.0, "cox": 1.0}
EFFECT = {"gaussian": 1.0, "logistic": 2.5, "poisson": 0.7, "lad": 2.0, "cox": 1.2}
RARE = {"logistic": -2.2, "poisson": -2.0, "cox": -3.2}  # the intercept: about one sample in ten has an event


@dataclass(frozen=True)
class Scenario:
    family: str
    outcome: str = "plain"  # or "rare", "heavy-tailed", "overdispersed"
    features: str = "normal"  # or "skewed", "sparse", "twins"
    adjustment: str = "none"  # or "confounder", "offset": a cause of both the features and the outcome

    @property
    def name(self) -> str:
        return f"{self.family}-{self.outcome}-{self.features}-{self.adjustment}"

    def draw(self, rng: np.random.Generator, planted: bool) -> dict:
        """The data arguments of `select`."""
        cause = rng.standard_normal(N) * (self.adjustment != "none")
        latent = np.vstack(list(feature_tiles("ar-0.5", N, P, rng))).T + np.outer(cause, rng.uniform(0, 1, P))
        latent /= latent.std(axis=0)
        X = self._features(latent, rng)

        shift = CONFOUNDING[self.family] * cause
        signal = X[:, PLANTED].sum(axis=1) * planted
        eta = shift + EFFECT[self.family] * (signal - signal.mean()) / (signal.std() or 1.0)
        adjustments = {"none": {}, "confounder": {"covariates": cause}, "offset": {"offset": shift}}
        return {"X": X, "y": self._outcome(eta, rng), "family": self.family, **adjustments[self.adjustment]}

    def _features(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.features == "twins":
            return 0.1**0.5 * latent + 0.9**0.5 * rng.standard_normal((N, P // TWINS)).repeat(TWINS, axis=1)
        return {"normal": latent, "skewed": np.exp(latent), "sparse": 1.0 * (latent > 1.645)}[self.features]

    def _outcome(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.outcome == "heavy-tailed":
            return eta + rng.standard_t(2, N)
        eta = eta + (RARE[self.family] if self.outcome == "rare" else 1.0 * (self.family == "poisson"))
        if self.outcome == "overdispersed":
            eta = eta + np.log(rng.exponential(size=N))
        while True:
            y = FAMILIES[self.family].draw(eta, rng)
            if self.outcome != "rare" or np.count_nonzero(y if y.ndim == 1 else y[:, 1]) >= 3:
                return y


def _of_family(family: str, awkward: str) -> list[Scenario]:
    return [
        Scenario(family),
        Scenario(family, features="sparse"),
        Scenario(family, awkward, "skewed"),
        Scenario(family, adjustment="confounder"),
        Scenario(family, features="sparse", adjustment="confounder"),
        Scenario(family, awkward, "skewed", "confounder"),
        Scenario(family, features="skewed", adjustment="offset"),
    ]


SCENARIOS = (
    *_of_family("gaussian", "heavy-tailed"),
    Scenario("gaussian", features="twins"),
    *_of_family("logistic", "rare"),
    Scenario("logistic", "rare"),
    Scenario("logistic", "rare", "sparse"),
    Scenario("logistic", features="twins"),
    *_of_family("poisson", "overdispersed"),
    Scenario("poisson", "rare", "skewed"),
    *_of_family("cox", "rare"),
    *_of_family("lad", "heavy-tailed"),
)
