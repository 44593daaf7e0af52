"""How well predictions agree with outcomes: the measures with their intervals, and the curves that show them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit, logit, stdtrit

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.stats.families import Family
from gosf_dist.stats.labels import Labels

MANY_SETS = 20  # from which sets of comparable samples, such as matched pairs, are the independent units


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    influence: Floats  # how far each independent unit moves the value: the infinitesimal jackknife
    range: Literal["any", "share", "positive", "below one", "signed square"] = "any"
    step: float = 0.0  # the least by which a share can change

    @property
    def error(self) -> float:
        units = len(self.influence)
        return float(np.sqrt(self.influence @ self.influence * units / (units - 1))) if units > 1 else np.nan

    def interval(self) -> tuple[float, float]:
        """Of 95%, symmetric on a scale that has no bounds."""
        value = self.value
        if self.range == "share" and value in (0, 1):
            # A perfect ranking shows no spread, so it gets the bound of one with a single wrong pair.
            worst = float(expit(logit(min(self.step, 0.5)) + 1.96 * np.sqrt(2)))
            return (1 - worst, 1.0) if value else (0.0, worst)
        if not self.error > 0:
            return value + self.error, value + self.error
        # Near the ends of a share, its logit already allows for a variance that rests on a few units.
        freedom = len(self.influence) - 1 if self.range == "share" else _freedom(self.influence)
        reach = np.array([-1, 1]) * stdtrit(freedom, 0.975) * self.error
        if self.range == "share":
            low, high = expit(logit(value) + reach / (value * (1 - value)))
        elif self.range == "positive":
            low, high = value * np.exp(reach / value)
        elif self.range == "below one":
            low, high = 1 - (1 - value) * np.exp(-reach / (1 - value))
        elif self.range == "signed square" and 0 < abs(value) < 1:  # of a correlation, on Fisher's scale
            root = np.sqrt(abs(value))
            ends = np.tanh(np.arctanh(value / root) + reach / (2 * root * (1 - root**2)))
            low, high = ends * np.abs(ends)
        else:
            low, high = value + reach
        return float(low), float(high)

    def __sub__(self, other: "Estimate") -> "Estimate":
        """Of two measures on the same samples."""
        return Estimate(self.value - other.value, self.influence - other.influence)

    def among(self, groups: Labels | None) -> "Estimate":
        """With groups of related samples as the units."""
        return self if groups is None else replace(self, influence=groups.sums(self.influence))


def _freedom(influence: Floats) -> float:
    """Satterthwaite's: a variance that rests on a few units is itself uncertain."""
    shares = influence**2 / (influence @ influence)
    return min(len(shares) - 1, 2 / max(float(shares @ shares) - 1 / len(shares), 1e-12))


def with_intervals(name: str, estimates: Mapping[str, Estimate]) -> dict[str, dict[str, float]]:
    """Three columns of a table that has a row for each measure."""
    ends = {measure: each.interval() for measure, each in estimates.items()}
    return {
        name: {measure: each.value for measure, each in estimates.items()},
        f"{name}_low": {measure: low for measure, (low, _) in ends.items()},
        f"{name}_high": {measure: high for measure, (_, high) in ends.items()},
    }


def measures(
    family: Family, eta: Floats, comparable: Labels, groups: Labels | None = None
) -> dict[str, Estimate]:
    """Samples are ranked against those that are `comparable`, which one model predicted.

    Across folds a ranking would be biased: the more cases a fold holds, the fewer its model has seen.
    The intervals take the predictions as fixed, and the samples, or else their `groups`, as independent.
    """
    y = family.y
    if family.outcome_kind == "survival":
        return {"c_index": concordance(y[:, 0], y[:, 1], eta, comparable, groups)}
    errors = y - family.inverse_link(eta)
    squared = _mean(errors**2).among(groups)
    if family.outcome_kind == "classes":
        return {"auc": concordance(1 - y, y, eta, comparable, groups), "brier": squared}
    variance = _mean((y - y.mean()) ** 2).among(groups)
    left = squared.value / variance.value
    return {
        "r2": Estimate(
            1 - left, (left * variance.influence - squared.influence) / variance.value, "below one"
        ),
        "mean_absolute_error": _mean(np.abs(errors)).among(groups),
    }


def squared_correlation(y: Floats, predicted: Floats) -> Estimate:
    """R squared, once the predictions are given their best slope. It is negative if that slope is."""
    if not np.ptp(predicted) > 0:
        return Estimate(0.0, np.zeros(len(y)))
    own, theirs = ((side - side.mean()) / side.std() for side in (y, predicted))
    r = float(np.mean(own * theirs))
    return Estimate(
        r * abs(r), abs(r) * (2 * own * theirs - r * (own**2 + theirs**2)) / len(y), "signed square"
    )


def _mean(losses: Floats) -> Estimate:
    return Estimate(float(losses.mean()), (losses - losses.mean()) / len(losses), "positive")


def concordance(
    time: Floats, event: Floats, risk: Floats, comparable: Labels, groups: Labels | None = None
) -> Estimate:
    """Harrell's: of the pairs where one sample is known to fail first, the share where its risk is higher."""
    order = 2 * Labels.of(time).codes + (event == 0)  # whoever is censored at an event's time outlives it
    ranks, failed, width = Labels.of(risk).codes, event > 0, int(order.max()) + 1

    def outlived(sets: Indices, first: Mask, later: Mask) -> Floats:
        """For each sample, its pairs within a set in which one of `first` is outlived by one of `later`."""
        keys = Labels.of(sets).codes * width + order
        rows = np.argsort(keys)
        keys, first, later = keys[rows], first[rows], later[rows]
        set_start, set_end = _runs(keys // width)
        tie_start, tie_end = _runs(keys)
        firsts, laters = (np.append(0, np.cumsum(side)) for side in (first, later))
        counts = np.empty(len(rows))
        counts[rows] = first * (laters[set_end] - laters[tie_end]) + later * (
            firsts[tie_start] - firsts[set_start]
        )
        return counts

    everyone = np.ones(len(time), bool)
    if not (pairs := outlived(comparable.codes, failed, everyone)).any():
        if comparable.count > 1:
            return concordance(time, event, risk, Labels(np.zeros(len(time), np.int64)), groups)
        return Estimate(np.nan, np.full(len(time), np.nan)).among(groups)
    within = comparable.codes * len(time)
    higher = outlived(within + ranks, failed, everyone) / 2
    # Two ranks differ first at one bit, where the higher has a one.
    for bit in range(int(ranks.max()).bit_length()):
        has_one = (ranks >> bit) % 2 == 1
        higher += outlived(within + (ranks >> (bit + 1)), failed & has_one, ~has_one)
    share, count = float(higher.sum() / pairs.sum()), float(pairs.sum() / 2)
    influence, sets = (higher - share * pairs) / count, comparable.linked(groups) if groups else comparable
    if sets.count >= MANY_SETS:  # each pair lies within one, and was counted for both of its samples
        return Estimate(share, sets.sums(influence) / 2, "share", 1 / count)
    return Estimate(share, influence, "share", 1 / count).among(groups)


def _runs(ordered: Indices) -> tuple[Indices, Indices]:
    """For each entry, where the run of its equals starts and ends."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(ordered)) + 1, [len(ordered)]])
    return np.repeat(edges[:-1], np.diff(edges)), np.repeat(edges[1:], np.diff(edges))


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
