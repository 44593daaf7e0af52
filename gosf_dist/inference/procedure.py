"""The procedure that the options come to for given samples."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

from gosf_dist.engine.planning.cost import Workload
from gosf_dist.errors import InputError
from gosf_dist.inference.crossvalidation import INNER_FOLDS, checked_folds
from gosf_dist.inference.fits.path import penalty_for
from gosf_dist.inference.fits.scales import checked_scale
from gosf_dist.inference.methods import METHODS, Method
from gosf_dist.inference.null.distribution import NullDesign
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.path.penalties import MIXING, Penalty
from gosf_dist.stats.rules import RULES, Rule
from gosf_dist.study import settings
from gosf_dist.study.samples import AnalysedSamples

LARGEST_USUAL_LEVEL = 0.1
FEWEST_HELD_OUT = 5


@dataclass(frozen=True, eq=False)
class Procedure:
    method: Method
    rule: Rule
    alpha: float
    penalty: Penalty
    scale: str
    folds: int | None
    evaluate: float | None  # folds, or below 1 the share that is held out once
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

    def longest(self, placed: PlacedData) -> tuple[int, Literal["max_size", "memory_limit"]]:
        """The most features in a list, and the option that would allow more."""
        samples, plan = placed.samples, placed.placement.plan
        if samples.options.max_size is not None:
            return self.null_design.max_size, "max_size"
        # A list's Gram matrix is held a few times over.
        room = max(min(plan.most_features, math.isqrt(plan.spare_bytes // 128)), self.null_design.max_size)
        return (room, "memory_limit") if room < samples.roomy_size else (samples.roomy_size, "max_size")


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


def paths_for(folds: int | None, evaluate: float | None) -> int:
    repeats = math.ceil(evaluate or 0)
    return (1 + (folds or 0)) * (1 + repeats) + (INNER_FOLDS + 1) * (repeats + 1 if repeats else 0)


def folds_or_share(evaluate: Any) -> float | None:
    if evaluate is None or isinstance(evaluate, bool):
        return INNER_FOLDS if evaluate else None
    if isinstance(evaluate, Real) and 0 < float(evaluate) < 1:
        return float(evaluate)
    if not isinstance(evaluate, Real) or not (
        2 <= float(evaluate) < math.inf and float(evaluate).is_integer()
    ):
        raise InputError(
            "evaluate must be a whole number of at least 2, for so many folds; or a share between 0 and 1, such as "
            f"0.1, to hold out once. It is {evaluate!r}."
        )
    return int(float(evaluate))


def _checked_evaluate(samples: AnalysedSamples, given: Any) -> float | None:
    if (evaluate := folds_or_share(given)) is None:
        return None
    n, fewest = samples.n_samples, len(samples.covariates.names) + 6
    if evaluate < 1:
        checked_folds(samples, 2)
        if (held := round(evaluate * n)) < FEWEST_HELD_OUT or n - held < fewest:
            raise InputError(
                f"evaluate={evaluate:g} holds out {held:,} of the {n:,} samples. At least {FEWEST_HELD_OUT} must be "
                f"held out, and {fewest:,} must remain. Choose another share, or use folds: --evaluate 5."
            )
        return evaluate
    folds = INNER_FOLDS if given is True else checked_folds(samples, int(evaluate), "evaluate")
    if (training := n - math.ceil(n / folds)) < fewest:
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
