"""The three ways to compare a path with chance. docs/method.md gives the reasons for each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.stats import rules
from gosf_dist.stats.null_model import NullModel

if TYPE_CHECKING:  # reports read these declarations, and need no readers
    from gosf_dist.inference.fits.path import FittedPath
    from gosf_dist.study.samples import AnalysedSamples

HEAVY_TAILS = 4.0  # kurtosis; a normal distribution has 3
OVERDISPERSED = 1.25  # the statistic grows by this factor, and the thresholds do not
SAFER = "The default method, score, holds its level on such data."


Caution = Callable[["Method", "AnalysedSamples", float], str | None]  # the number is the scale


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    statistic: Callable[["FittedPath", float], Floats]
    noise: Literal["permutation", "gaussian"]
    adjusted: bool  # the level holds over all sizes, and not for each on its own
    rule: str
    evidence: Callable[[Floats, int], Floats] = rules.as_they_are  # the scale on which rules compare fits
    usual_scale: Callable[[NullModel], float] = lambda null_model: null_model.scale
    cautions: tuple[Caution, ...] = ()
    # For reports.
    statistic_name: str = "likelihood-ratio statistic"
    baseline: str | None = None  # the model that a likelihood ratio is taken against
    conditions: tuple[str, ...] = ()

    @property
    def permutes(self) -> bool:
        return self.noise == "permutation"

    def cautions_about(self, samples: "AnalysedSamples", scale: float) -> list[str]:
        return [message for caution in self.cautions if (message := caution(self, samples, scale))]


def lr_without_features(null_model: NullModel, scale: float) -> float:
    """What the intercept and covariates alone reach against all coefficients at zero."""
    return 2 * (null_model.family.loss(null_model.offset) - null_model.fit.loss) / scale


def _intercept_counts(method: Method, samples: "AnalysedSamples", scale: float) -> str:
    who = (
        "The intercept and covariates alone contribute"
        if samples.covariates.names
        else "The intercept alone contributes"
    )
    return (
        f"{who} {lr_without_features(samples.null_model, scale):,.1f} to every model's statistic under the method "
        f"{method.name}, which measures against all coefficients at zero. That much is not a discovery, and lets "
        "noise pass; the methods lr and score leave it out."
    )


def _overdispersed(method: Method, samples: "AnalysedSamples", scale: float) -> str | None:
    null_model = samples.null_model
    if not null_model.family.fixed_variance or null_model.scale <= OVERDISPERSED:
        return None
    return (
        f"The counts vary {null_model.scale:.1f} times as much as {null_model.family.label} allows, and the "
        f"method {method.name} takes that for signal. {SAFER}"
    )


def _heavy_tails(method: Method, samples: "AnalysedSamples", scale: float) -> str | None:
    kurtosis = float(np.mean(samples.null_model.target**4))
    if kurtosis <= HEAVY_TAILS or samples.null_model.family.long_tailed:
        return None
    return (
        f"The null model's residuals have heavy tails or rare cases (kurtosis {kurtosis:.1f}, where normal noise "
        f"has 3), so the Gaussian thresholds of the method {method.name} can be too low. {SAFER}"
    )


def _many_covariates(method: Method, samples: "AnalysedSamples", scale: float) -> str | None:
    if len(samples.covariates.names) <= samples.n_samples / 10:
        return None
    return (
        f"With {len(samples.covariates.names)} covariate columns for {samples.n_samples} samples the null model "
        f"overfits, and the method {method.name} can pass noise. Prefer the default method, score."
    )


_EACH_SIZE = (
    "This method judges each size on its own, with thresholds that hold for large samples. Over a whole "
    "path, false alarms can be more frequent than the stated level; the default method controls them."
)
_NO_INTERCEPT = (
    "The method 'paper' compares with a model that has no intercept, so unequal groups or a mean away from "
    "zero can pass with no help from any feature."
)

SCORE = Method(
    name="score",
    statistic=lambda fits, scale: fits.scores(),
    noise="permutation",
    adjusted=True,
    rule="earned",
    evidence=rules.by_what_is_left,
    statistic_name="score statistic",
)

LR = Method(
    name="lr",
    statistic=lambda fits, scale: fits.likelihood_ratios(scale),
    noise="gaussian",
    adjusted=False,
    rule="stop",
    cautions=(_heavy_tails, _many_covariates),
    baseline="the null model",
    conditions=(_EACH_SIZE,),
)

PAPER = Method(
    name="paper",
    statistic=lambda fits, scale: fits.likelihood_ratios(scale) + lr_without_features(fits.null_model, scale),
    noise="gaussian",
    adjusted=False,
    rule="stop",
    usual_scale=lambda null_model: 1.0 if null_model.family.fixed_variance else null_model.scale,
    cautions=(_intercept_counts, _overdispersed, _heavy_tails, _many_covariates),
    baseline="the model with all coefficients zero",
    conditions=(_EACH_SIZE, _NO_INTERCEPT),
)

METHODS = {method.name: method for method in (SCORE, LR, PAPER)}
