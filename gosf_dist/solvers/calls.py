"""Telling genotypes and dosages from other values, a block at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gosf_dist.arrays import Floats, Indices, Singles
from gosf_dist.solvers.genotypes import LEVELS, MISSING, Genotypes, Stored
from gosf_dist.solvers.standardise import means_and_lengths

# What tables of genotypes write for a missing call. 3 is left out: it may be a count.
MISSING_CODES = (-1, -9, 9, -99, 99, -999, 999, -9999, 5, -127, 127, -128, 255)


@dataclass
class Calls:
    """What the values show while they may be genotypes or dosages. Those may have been centred."""

    minor: list[Singles] = field(default_factory=list)  # allele frequencies
    totals: Indices = field(
        default_factory=lambda: np.zeros(4, np.int64)
    )  # of each code, in blocks of hard calls
    are_hard: bool = True  # every value is 0, 1, 2 or missing
    are_counts: bool = True  # or at least from 0 to 2
    outside: set[float] = field(default_factory=set)  # a few of the values beyond that
    widest: float = 0.0  # of a feature's values
    highest: float = 0.0  # of those up to 2
    whole: float = 1.0  # the share of a sample of values that lie a whole number above their feature's least

    @property
    def possible(self) -> bool:
        return self.widest < 2.001 or len(self.outside) < 2

    def add(self, stored: Stored, is_first: bool) -> None:
        if isinstance(stored, Genotypes):
            counts = stored.counts()
            self.totals += counts.sum(axis=0)
            means = (
                counts
                @ np.nan_to_num(LEVELS).astype(np.float64)
                / np.maximum(stored.n_samples - counts[:, MISSING], 1)
            )
            self.minor.append(np.minimum(means / 2, 1 - means / 2).astype(np.float32))
            self.highest = max(self.highest, 2.0 if counts[:, 0].any() else 1.0)
            return
        self.are_hard, corner = False, stored[:4].astype(np.float64)
        if len(np.unique(corner[np.abs(corner) > 2])) > 1:  # most other data shows itself at once
            self.are_counts, self.widest, self.outside = False, np.inf, {-np.inf, np.inf}
            return
        with np.errstate(over="ignore", invalid="ignore"):
            self._add_dosages(np.asarray(stored, np.float32), means_and_lengths(stored)[0], is_first)

    def _add_dosages(self, values: Singles, means: Floats, is_first: bool) -> None:
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        self.widest = max(self.widest, float(np.nan_to_num(high - low).max()))
        inside = (low >= 0) & (high <= 2)
        self.are_counts &= bool((inside | np.isnan(low)).all())
        if len(beyond := values[(values < 0) | (values > 2)]):
            self.outside |= {float(beyond.min()), float(beyond.max())}
        self.highest = max(self.highest, float(values.max(where=values <= 2, initial=0)))
        self.minor.append(
            (np.minimum(means - np.where(inside, 0, low), np.where(inside, 2, high) - means) / 2).astype(
                np.float32
            )
        )
        if is_first:
            above = values[:500, :500] - low[:500, None]
            self.whole = float(np.mean(~(np.abs(above - np.rint(above)) > 0.1)))

    @classmethod
    def joined(cls, parts: Sequence["Calls"]) -> "Calls":
        return cls(
            [np.concatenate([np.zeros(0, np.float32), *(each for part in parts for each in part.minor)])],
            np.sum([part.totals for part in parts], axis=0),
            all(part.are_hard for part in parts),
            all(part.are_counts for part in parts),
            set().union(*(part.outside for part in parts)),
            max(part.widest for part in parts),
            max(part.highest for part in parts),
            parts[0].whole,
        )

    def are_genotypes(self, with_alleles: bool) -> bool:
        """Dosages from a file that names their alleles may be far from whole numbers."""
        alike = with_alleles or (self.whole > 0.7 and max(self.widest, self.highest * self.are_counts) > 1.5)
        return self.are_hard or (self.widest < 2.001 and alike)

    @property
    def missing_code(self) -> float | None:
        """The one value that stands out from what are otherwise genotypes."""
        codes = [code for code in MISSING_CODES if self.outside == {code}]
        return float(codes[0]) if codes and self.whole > 0.7 and self.highest > 1.5 else None

    @property
    def absent_homozygote(self) -> float | None:
        """Files of one sample each list no call of the reference, so merging them leaves gaps in its place."""
        two, missing, one, zero = self.totals
        if not self.are_hard or one <= two + zero or 4 * missing < one + two + zero:
            return None
        return 0.0 if not zero else 2.0 if not two and 2 * missing > one else None
