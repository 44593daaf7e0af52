"""The noise vectors that the null is drawn from. Replicate b's depends on the seed and b alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.stats.geometry import Geometry

# Each use of a seed has a stream of its own, so that noise never repeats data made from the same seed.
MULTIPLIER_STREAM, FOLD_STREAM, SPLIT_STREAM = 0x60F1, 0x60F2, 0x60F3
SUBGRADIENT_STREAM, LIST_STREAM, EVALUATION_STREAM, TIE_STREAM = 0x5B61, 0x60F4, 0x60F5, 0x60F6


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=stream)))


class Multipliers(Protocol):
    @property
    def geometry(self) -> Geometry:
        """The space that they are projected into."""

    def draw(self, start: int, stop: int) -> Floats:
        """One projected vector per replicate in the range."""


@dataclass(frozen=True, eq=False)
class GaussianMultipliers:
    geometry: Geometry
    seed: int

    def draw(self, start: int, stop: int) -> Floats:
        noise = np.empty((stop - start, len(self.geometry.root_weights)))
        for replicate, row in enumerate(noise, start):
            generator(self.seed, MULTIPLIER_STREAM, replicate).standard_normal(out=row)
        return self.geometry.project(noise)


@dataclass(frozen=True, eq=False)
class Permutations:
    geometry: Geometry
    seed: int
    residuals: Floats
    blocks: Indices  # samples change places only with others of the same label

    def __reduce__(self) -> tuple[Any, ...]:
        return Permutations, (self.geometry, self.seed, self.residuals, self.blocks)

    @cached_property
    def _sorted(self) -> tuple[Indices, Array]:
        labels = self.blocks.astype(np.min_scalar_type(self.blocks.max()))  # small integers sort by radix
        return np.argsort(labels, kind="stable"), labels

    def draw(self, start: int, stop: int) -> Floats:
        n, (places, labels) = len(self.residuals), self._sorted
        permuted = np.empty((stop - start, n))
        for replicate, row in enumerate(permuted, start):
            order = generator(self.seed, MULTIPLIER_STREAM, replicate).permutation(n)
            row[places] = self.residuals[order[np.argsort(labels[order], kind="stable")]]
        return self.geometry.normalise(permuted)


@dataclass(frozen=True, eq=False)
class GivenMultipliers:
    geometry: Geometry
    vectors: Floats

    def draw(self, start: int, stop: int) -> Floats:
        return self.geometry.project(self.vectors[start:stop])


@dataclass(frozen=True, eq=False)
class Stacked:
    """Stretches of several sources' vectors end to end, so that they share the sweeps of one search."""

    geometry: Geometry
    sources: list[Multipliers]
    stretches: list[range]

    @cached_property
    def ends(self) -> Indices:
        return np.cumsum([len(stretch) for stretch in self.stretches])

    def draw(self, start: int, stop: int) -> Floats:
        parts = []
        for index in range(*np.searchsorted(self.ends, [start, stop - 1], side="right") + np.arange(2)):
            first = self.ends[index] - len(self.stretches[index])
            wanted = self.stretches[index][max(start - first, 0) : stop - first]
            if wanted:
                parts.append(self.sources[index].draw(wanted.start, wanted.stop))
        return np.concatenate(parts)
