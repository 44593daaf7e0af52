"""All that a solver may do with the matrix: sweep it, and gather a few of its columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles

NONE = -1  # pads a row of features

# kernel(columns, slots, features, *rows): `columns[slots[i, j]]` is the column of `features[i, j]`.
Kernel = Callable[..., tuple[Array, ...]]


@dataclass(frozen=True)
class Ranked:
    """Each vector's best features, in no order, padded with NONE."""

    features: Indices
    scores: Singles
    squares: Floats | None = None  # on request: each vector's sum of squared products, over all features

    def merge(self, other: "Ranked") -> "Ranked":
        """The best of both. The lower feature wins a tie, so the order of merging does not matter."""
        features = np.hstack([self.features, other.features])
        scores = np.hstack([self.scores, other.scores])
        best = np.lexsort((features, -scores))[:, : self.features.shape[1]]
        squares = None if self.squares is None or other.squares is None else self.squares + other.squares
        return Ranked(np.take_along_axis(features, best, 1), np.take_along_axis(scores, best, 1), squares)


class Matrix(Protocol):
    """Standardised features: each column is orthogonal to the intercept and has length 1.

    Columns are handed over as the rows of an array. Features that are constant, mostly missing or an exact
    copy of an earlier one keep their numbers, but no sweep returns them.
    """

    @property
    def n_samples(self) -> int: ...

    @property
    def n_features(self) -> int: ...

    @property
    def usable(self) -> Indices:
        """The features that a sweep can return."""

    def sweep(
        self, vectors: Array, keep: int, regressions: Singles | None = None, squares: bool = False
    ) -> Ranked:
        """Multiply by a stack of vectors and keep each one's `keep` largest absolute products.

        With `regressions`, consecutive vectors form groups and features are ranked for each group by the gain of
        adding or exchanging them; `sweep.rank_by_gain` has the layout.
        """

    def gather(self, features: Indices) -> Floats:
        """These features' columns, in float64."""

    def gather_into(
        self, kernel: Kernel, features: Indices, *rows: Array, dtype: type[np.floating] = np.float32
    ) -> tuple[Array, ...]:
        """Gather one set of columns for each row of `features`, and run `kernel` where they land.

        The kernel must treat rows independently and leave its arguments unchanged: the rows of `features`
        and of `rows` may be split among workers, and the kernel's results are stacked again.
        """
