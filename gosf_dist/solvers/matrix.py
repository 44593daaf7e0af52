"""All that a solver may do with the matrix: sweep it, and gather a few of its columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.solvers import prefilter

NONE = -1  # pads a row of features
LOW_BITS = 2**32 - 1

# kernel(columns, slots, features, *rows): `columns[slots[i, j]]` is the column of `features[i, j]`.
Kernel = Callable[..., tuple[Array, ...]]
# visitor(columns, features, *rows), where `columns` is a `Columns` that can fetch these features.
Visitor = Callable[..., tuple[Array, ...]]


@dataclass(frozen=True, eq=False)
class Ranking:
    """What a sweep of `count` vectors keeps. `Matrix.sweep` and `Matrix.shortlist` explain the rest."""

    count: int
    keep: int
    regressions: Singles | None = None
    squares: bool = False
    members: Indices | None = None
    prefiltered: bool = False  # if float32 vectors come, through `prefilter.py`
    discounted: bool = False


@dataclass(frozen=True)
class Ranked:
    """Each vector's best features, in no order, padded with NONE."""

    features: Indices
    scores: Singles
    squares: Floats | None = None  # on request: each vector's sum of squared products, over all features
    leaders: "Ranked | None" = None  # the few largest products, where `features` are ranked by local gain


def merged(keep: int, *parts: Ranked) -> Ranked:
    """At most `keep` of all. The lower feature wins a tie, so the order of merging does not matter."""
    # Scores order as their bits do, the padding's -1 included, so one integer holds both.
    keys = np.hstack(
        [
            (part.scores.view(np.int32).astype(np.int64) << 32) | (LOW_BITS - 1 - part.features)
            for part in parts
        ]
    )
    keys.sort()
    keys = keys[:, ::-1][:, :keep]
    squares = [part.squares for part in parts if part.squares is not None]
    leaders = [part.leaders for part in parts if part.leaders is not None]
    return Ranked(
        LOW_BITS - 1 - (keys & LOW_BITS),
        (keys >> 32).astype(np.int32).view(np.float32),
        np.sum(squares, axis=0) if squares else None,
        merged(leaders[0].features.shape[1], *leaders) if leaders else None,
    )


@dataclass(frozen=True, eq=False)
class LazyVectors:
    """Vectors that are made where the sweep runs: those that `Matrix.visit` would return, one for each row."""

    visitor: Visitor
    features: Indices
    rows: tuple[Array, ...] = ()

    def __len__(self) -> int:
        return len(self.features)


class Matrix(ABC):
    """Standardised features: each column is orthogonal to the intercept and has length 1.

    Columns are handed over as the rows of an array. Features that are constant, mostly missing or an exact
    copy of an earlier one keep their numbers, but no sweep returns them.

    A feature with a discount d has a column of length sqrt(d). The rest of its length counts as lying in a
    dimension of its own, so Gram matrices still have ones on the diagonal, and the feature has a ridge of its own.
    """

    n_samples: int
    n_features: int
    n_usable: int
    discounted: bool

    @property
    @abstractmethod
    def usable(self) -> Indices:
        """The features that a sweep can return."""

    def sweep(
        self,
        vectors: Array | LazyVectors,
        keep: int,
        regressions: Singles | None = None,
        squares: bool = False,
    ) -> Ranked:
        """Multiply by a stack of vectors and keep each one's `keep` largest absolute products, as in float32.

        With `regressions`, consecutive vectors form groups and features are ranked for each group by the gain of
        adding or exchanging them; `sweep.rank_by_gain` has the layout.
        """
        return self._rank(vectors, Ranking(len(vectors), keep, regressions, squares), rough=False)

    def shortlist(
        self, vectors: Array | LazyVectors, keep: int, members: Indices | None = None, squares: bool = False
    ) -> Ranked:
        """A sweep that may be rough, for candidates that are then judged exactly.

        On genotypes each vector is rounded, in the same way whatever comes with it. A score's error is then
        typically 0.015 of the vector's length over the root of n, and at most about `digits.ROUGHNESS` of that.
        For other values, bytes may choose which products are made, and very rarely pass over one that is only
        just among the largest: see `prefilter.py`.
        With `members`, the features of each vector's model, neighbours are ranked as in `linkage.py`.
        """
        # The whole matrix decides the route, so that no cut of the work changes how a score is rounded.
        pays = (
            members is None
            and not squares
            and prefilter.pays(self.n_samples, self.n_usable, len(vectors), keep)
        )
        return self._rank(
            vectors, Ranking(len(vectors), keep, None, squares, members, pays, self.discounted), rough=True
        )

    @abstractmethod
    def _rank(self, vectors: Array | LazyVectors, ranking: Ranking, rough: bool) -> Ranked: ...

    @abstractmethod
    def gather(self, features: Indices) -> Floats:
        """These features' columns, in float64."""

    @abstractmethod
    def gather_into(
        self, kernel: Kernel, features: Indices, *rows: Array, dtype: type[np.floating] = np.float32
    ) -> tuple[Array, ...]:
        """Gather one set of columns for each row of `features`, and run `kernel` where they land.

        The kernel must treat rows independently and leave its arguments unchanged: the rows of `features`
        and of `rows` may be split among workers, and the kernel's results are stacked again.
        """

    @abstractmethod
    def visit(self, visitor: Visitor, features: Indices, *rows: Array) -> tuple[Array, ...]:
        """The same for a function that fetches the columns itself, and may carry large data with it."""
