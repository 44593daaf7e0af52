"""How well predictions agree with outcomes: the measures, and the curves that show them."""

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.stats.families import Family
from gosf_dist.stats.labels import Labels


def measures(family: Family, eta: Floats, comparable: Labels) -> dict[str, float]:
    """Samples are ranked against those that are `comparable`, which one model predicted.

    Across folds a ranking would be biased: the more cases a fold holds, the fewer its model has seen.
    """
    y = family.y
    if family.outcome_kind == "survival":
        return {"c_index": concordance(y[:, 0], y[:, 1], eta, comparable)}
    errors = y - family.inverse_link(eta)
    if family.outcome_kind == "classes":
        return {"auc": concordance(1 - y, y, eta, comparable), "brier": float(np.mean(errors**2))}
    return {
        "r2": float(1 - np.mean(errors**2) / y.var()),
        "mean_absolute_error": float(np.abs(errors).mean()),
    }


def concordance(time: Floats, event: Floats, risk: Floats, comparable: Labels) -> float:
    """Harrell's: of the pairs where one sample is known to fail first, the share where its risk is higher."""
    order = 2 * Labels.of(time).codes + (event == 0)  # whoever is censored at an event's time outlives it
    ranks, failed = Labels.of(risk).codes, event > 0

    def outlived(sets: Indices, first: Mask, later: Mask) -> int:
        width = int(order.max()) + 1
        keys = Labels.of(sets).codes * width + order
        others = np.sort(keys[later])
        ends = (keys[first] // width + 1) * width
        return int((np.searchsorted(others, ends) - np.searchsorted(others, keys[first], side="right")).sum())

    everyone = np.ones(len(time), bool)
    if not (pairs := outlived(comparable.codes, failed, everyone)):
        whole = Labels(np.zeros(len(time), np.int64))
        return concordance(time, event, risk, whole) if comparable.count > 1 else float("nan")
    within = comparable.codes * len(time)
    higher = outlived(within + ranks, failed, everyone) / 2
    # Two ranks differ first at one bit, where the higher has a one.
    for bit in range(int(ranks.max()).bit_length()):
        has_one = (ranks >> bit) % 2 == 1
        higher += outlived(within + (ranks >> (bit + 1)), failed & has_one, ~has_one)
    return higher / pairs


def roc_curve(is_case: Floats, risk: Floats) -> tuple[Floats, Floats]:
    """The false and true positive rates."""
    levels = Labels.of(-risk)
    false, true = (np.append(0, np.cumsum(levels.sums(side))) / side.sum() for side in (1 - is_case, is_case))
    return false, true


def cumulative_hazard(time: Floats, event: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """Breslow's estimate for a predictor of zero, at each event time."""
    times, events, at_risk = _event_times(time, event, np.exp(eta))
    return times, np.cumsum(events / at_risk)


def kaplan_meier(time: Floats, event: Floats) -> tuple[Floats, Floats]:
    """From time zero to the last that was seen."""
    times, events, at_risk = _event_times(time, event, np.ones(len(time)))
    survival = np.cumprod(np.append(1, 1 - events / at_risk))
    return np.concatenate([[0], times, [time.max()]]), np.append(survival, survival[-1])


def _event_times(time: Floats, event: Floats, risk: Floats) -> tuple[Floats, Floats, Floats]:
    times = Labels.of(time)
    events, at_risk = times.sums(event), np.cumsum(times.sums(risk)[::-1])[::-1]
    return time[times.first][events > 0], events[events > 0], at_risk[events > 0]


def thinned(count: int, most: int) -> Indices:
    """Evenly spread places, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(most, count)).astype(np.int64))
