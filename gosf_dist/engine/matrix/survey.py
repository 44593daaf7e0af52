"""One pass over the matrix before any search: gaps, infinities, constants, duplicates, and its identity."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Floats, Indices, Mask, repeated_in
from gosf_dist.engine.matrix.blockwise import blocks
from gosf_dist.engine.matrix.reader import Values
from gosf_dist.solvers.genotypes import Genotypes
from gosf_dist.solvers.standardise import Inspection, inspect


@dataclass(frozen=True, eq=False)
class Survey:
    found: Inspection
    n_samples: int
    looks_like_counts: bool
    genotypes: bool  # every value is 0, 1, 2 or missing

    @classmethod
    def of(cls, parts: list[tuple[Inspection, bool, bool]], n_samples: int) -> "Survey":
        found, counts, genotypes = zip(*parts, strict=True)
        return cls(_joined(list(found)), n_samples, counts[0], all(genotypes))

    @cached_property
    def mostly_missing(self) -> Mask:
        return np.asarray(2 * self.found.missing > self.n_samples)

    @cached_property
    def analysed(self) -> Mask:
        return ~(self.found.constant | self.mostly_missing)

    @cached_property
    def usable(self) -> Mask:
        """The analysed features, less those that repeat an earlier one."""
        digests, usable = self.found.digest, self.analysed.copy()
        shared = np.flatnonzero(pd.Series(digests, copy=False).isin(repeated_in(digests)) & usable)
        usable[shared[pd.Series(digests[shared]).duplicated()]] = False
        return usable

    def copies(self, feature: int) -> Indices:
        """The other features with exactly this one's values."""
        same = np.flatnonzero(self.found.digest == self.found.digest[feature])
        return np.asarray(same[same != feature])

    def with_copies(self, features: Indices) -> tuple[Indices, Indices]:
        """Each of these usable features followed by its copies, and for each of those its original's place."""
        repeats = np.flatnonzero(self.analysed & ~self.usable)
        places = pd.Index(self.found.digest[features]).get_indexer(self.found.digest[repeats])
        everyone, places = (
            np.append(features, repeats[places >= 0]),
            np.append(np.arange(len(features)), places[places >= 0]),
        )
        order = np.argsort(places, kind="stable")
        return everyone[order], places[order]

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.found.digest.astype("<u8", copy=False).data).hexdigest()


def survey_partition(values: Values, edges: range) -> tuple[Inspection, bool, bool]:
    parts, counts, genotypes = [], False, True
    for block in blocks(edges):
        stored = values.stored(block)
        if genotypes and not isinstance(stored, Genotypes):
            packed = Genotypes.of(stored)
            genotypes, stored = packed is not None, stored if packed is None else packed
        parts.append(inspect(stored))
        if block.start == 0 and not isinstance(stored, Genotypes):
            counts = _looks_like_counts(stored[:2000, :200])
    return _joined(parts), counts, genotypes


def sample_totals(values: Values, edges: range) -> Floats:
    """Each sample's sum. An infinite cell is left out here, and reported by the survey."""
    stored = (values.read(block.start, block.stop) for block in blocks(edges))
    return np.asarray(sum(part.sum(axis=0, dtype=np.float64, where=np.isfinite(part)) for part in stored))


def _joined(parts: list[Inspection]) -> Inspection:
    names = [field.name for field in fields(Inspection)]
    return Inspection(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _looks_like_counts(values: Array) -> bool:
    """Whole numbers from zero up, with a long tail. Genotypes and scores have none."""
    known = values[np.isfinite(values) & (values != 0)].astype(np.float64)
    if not len(known) or known.min() < 0 or np.mean(known == np.round(known)) < 0.8:
        return False
    return bool(known.max() > 20 * max(np.median(known), 1))
