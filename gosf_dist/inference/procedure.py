"""The procedure that the options come to for given samples."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from gosf_dist.engine.planning.cost import Workload
from gosf_dist.errors import InputError
from gosf_dist.inference.crossvalidation import INNER_FOLDS, checked_folds
from gosf_dist.inference.fits.path import penalty_for
from gosf_dist.inference.fits.scales import checked_scale
from gosf_dist.inference.methods import METHODS, Method
from gosf_dist.inference.null.distribution import NullDesign
from gosf_dist.solvers.path.penalties import MIXING, Penalty
from gosf_dist.stats.rules import RULES, Rule
from gosf_dist.study import settings
from gosf_dist.study.samples import AnalysedSamples

LARGEST_USUAL_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class Procedure:
    method: Method
    rule: Rule
    alpha: float
    penalty: Penalty
    scale: str
    folds: int | None
    evaluate: int | None
    null_design: NullDesign
    workload: Workload

    @classmethod
    def of(cls, samples: AnalysedSamples) -> "Procedure":
        """Check the options, and fill in their defaults."""
        given = samples.options
        method = METHODS[given.method]
        rule = RULES[given.rule or method.rule]
        folds = given.folds
        if folds is not None or rule.needs_folds:
            folds = checked_folds(
                samples, min(settings.USUAL_FOLDS, samples.n_samples) if folds is None else folds
            )
        penalty, scale = penalty_for(samples, given.penalty), checked_scale(samples, method, given.scale)
        _doubt_alpha(samples, given.alpha, penalty)
        design = _null_design(samples, method)
        evaluate = _checked_evaluate(samples, given.evaluate)
        workload = design.workload(samples, paths=paths_for(folds, evaluate))
        return cls(method, rule, float(given.alpha), penalty, scale, folds, evaluate, design, workload)


def _doubt_alpha(samples: AnalysedSamples, alpha: Any, penalty: Penalty) -> None:
    meaning = (
        f"alpha is the level of the test, not glmnet's alpha: choose the penalty with --penalty, whose elastic "
        f"net has glmnet's alpha = {MIXING}."
    )
    if not isinstance(alpha, Real):
        return
    if alpha in (0, 1):
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05; not {alpha!r}. Here {meaning}")
    if penalty.name == "elastic-net" and LARGEST_USUAL_LEVEL < float(alpha) < 1:
        samples.caution(
            f"With --alpha {alpha:g}, pure noise passes in {alpha:.0%} of studies. Here {meaning}"
        )


def paths_for(folds: int | None, evaluate: int | None) -> int:
    return (1 + (folds or 0)) * (1 + (evaluate or 0)) + (INNER_FOLDS + 1) * (evaluate + 1 if evaluate else 0)


def _checked_evaluate(samples: AnalysedSamples, evaluate: int | None) -> int | None:
    if evaluate is None or evaluate is False:
        return None
    folds = INNER_FOLDS if evaluate is True else checked_folds(samples, evaluate, "evaluate")
    if (training := samples.n_samples - math.ceil(samples.n_samples / folds)) < len(
        samples.covariates.names
    ) + 6:
        raise InputError(
            f"With {folds:,} folds, each model would be fitted on only {training:,} samples. Leave out evaluate, or "
            "use more folds."
        )
    return folds


def _null_design(samples: AnalysedSamples, method: Method) -> NullDesign:
    if samples.options.null is not None and method.permutes:
        raise InputError(
            f"The method {method.name} permutes this very outcome, so it cannot reuse a saved table. Use the "
            "method lr."
        )
    design = NullDesign.of(samples, method.noise, samples.size_limit(samples.options.max_size))
    return replace(design, adjusted=method.adjusted, any_signal=method.permutes)
