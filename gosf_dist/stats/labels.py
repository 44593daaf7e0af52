"""Sums and means within labelled sets of samples, at a cost that does not grow with the number of sets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gosf_dist.arrays import Array, Floats, Indices


@dataclass(frozen=True, eq=False)
class Labels:
    codes: Indices  # each sample's set; every number from 0 to `count` - 1 is used

    @classmethod
    def of(cls, labels: Array) -> "Labels":
        return cls(np.unique(labels, return_inverse=True)[1].astype(np.int64))

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def indicators(self) -> Any:
        """Sparse, with a row for each set."""
        n = len(self.codes)
        return sparse.csr_array((np.ones(n), (self.codes, np.arange(n))), shape=(self.count, n))

    @cached_property
    def first(self) -> Indices:
        """Each set's first sample."""
        return np.unique(self.codes, return_index=True)[1]

    def subset(self, rows: Indices) -> "Labels":
        return Labels.of(self.codes[rows])

    def crossed(self, other: "Labels") -> "Labels":
        return Labels.of(self.codes * other.count + other.codes)

    def linked(self, other: "Labels") -> "Labels":
        """Sets that share a sample become one."""
        links = sparse.vstack([self.indicators, other.indicators], "csr")
        graph = sparse.block_array([[None, links.T], [links, None]])
        return Labels.of(connected_components(graph, directed=False)[1][: len(self.codes)])

    def hold_constant(self, values: Array) -> bool:
        """Whether the samples of each set agree in `values`, which has a row for each."""
        return bool((values == values[self.first][self.codes]).all())

    def sums(self, values: Floats) -> Floats:
        """Along the last axis."""
        if values.ndim == 1:
            return np.asarray(np.bincount(self.codes, values), np.float64)
        return np.asarray((self.indicators @ values.T).T)

    def centred(self, values: Floats, weights: Floats | None = None) -> Floats:
        means = (
            self.sums(values) / self.sizes
            if weights is None
            else self.sums(values * weights) / self.sums(weights)
        )
        return np.asarray(values - means[..., self.codes])

    def medians(self, values: Floats) -> Floats:
        ordered, starts = values[np.lexsort((values, self.codes))], np.cumsum(self.sizes) - self.sizes
        return np.asarray((ordered[starts + (self.sizes - 1) // 2] + ordered[starts + self.sizes // 2]) / 2)

    def maxima(self, values: Floats) -> Floats:
        largest = np.full(self.count, -np.inf)
        np.maximum.at(largest, self.codes, values)
        return largest
