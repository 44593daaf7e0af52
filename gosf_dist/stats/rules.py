"""Rules that pick one model among those that beat chance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Candidates:
    """One entry for each model on the path. Fits and thresholds are on the method's scale of evidence."""

    passes: Mask
    size: Indices
    fit: Floats
    threshold: Floats
    price: float  # what the best single feature reaches by chance
    error: Floats | None = None  # cross-validated
    entry: Floats | None = (
        None  # beyond the null table: what a feature's gradient must reach to enter; else 0
    )


@dataclass(frozen=True)
class Rule:
    name: str
    picks: str  # in words
    row: Callable[[Candidates], int]
    needs_folds: bool = False

    def pick(self, candidates: Candidates) -> int | None:
        return self.row(candidates) if candidates.passes.any() else None


def as_they_are(fits: Floats, n_samples: int) -> Floats:
    return fits


def by_what_is_left(scores: Floats, n_samples: int) -> Floats:
    """A score is at most n, and on its own scale one dominant feature hides all others."""
    perfect = 1e-10  # all fits that leave this little count as equally perfect
    return np.asarray(-np.log(np.maximum(1 - scores / n_samples, perfect)))


def _last_of_the_best(passes: Mask, merit: Floats) -> int:
    """Among rows of the same model, the last: its coefficients are the least shrunk."""
    return int(np.flatnonzero(passes & (merit == merit[passes].max()))[-1])


def _most_earned(candidates: Candidates) -> int:
    """Once the true features are in, the next is the best of all the idle ones, and gains about `price`.

    Among hundreds of linked variants half of those that enter are neighbours of others, and hide what the rest
    gain. So such a model grows for as long as entering itself takes more than `price`.
    """
    row = _last_of_the_best(candidates.passes, candidates.fit - candidates.size * candidates.price)
    if candidates.entry is None or not candidates.entry[row]:
        return row
    return int(np.flatnonzero(candidates.passes & (candidates.entry > candidates.price)).max(initial=row))


def earning_members(columns: Floats, target: Floats, price: float) -> Indices:
    """Drop the weakest column while it gains no more than `price` beside the others. The strongest comes first."""
    kept, total = np.arange(len(columns)), float(target @ target)
    gram, products = columns @ columns.T, columns @ target
    while len(kept) > 1:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)] + 1e-12 * np.eye(len(kept)))
        coefficients = inverse @ products[kept]
        left = max(total - coefficients @ products[kept], 1e-4 * total)
        gains = np.log1p(coefficients**2 / np.diag(inverse) / left)
        if gains.min() > price:
            return kept[np.argsort(-gains, kind="stable")]
        kept = np.delete(kept, gains.argmin())
    return kept


def _widest_margin(candidates: Candidates) -> int:
    return _last_of_the_best(candidates.passes, candidates.fit - candidates.threshold)


def _last_before_failing(candidates: Candidates) -> int:
    """The paper's Section 4."""
    return int(np.flatnonzero(candidates.passes & ~np.append(candidates.passes[1:], False))[0])


def _lowest_error(candidates: Candidates) -> int:
    assert candidates.error is not None
    return int(np.flatnonzero(candidates.passes)[np.argmin(candidates.error[candidates.passes])])


_EARNED = (
    "the passing model that fits best once each feature is charged what chance gives the best single one"
)
_RULES = (
    Rule("earned", _EARNED, _most_earned),
    Rule("margin", "the model that passes its threshold by the widest margin", _widest_margin),
    Rule("stop", "the last model before the path first turns from passing to failing", _last_before_failing),
    Rule("cv", "the passing model with the lowest cross-validated error", _lowest_error, needs_folds=True),
)
RULES = {rule.name: rule for rule in _RULES}
