"""One pass over the matrix before any search: gaps, infinities, constants, duplicates, and its identity."""

import hashlib
import math
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Floats, Indices, Mask, Singles, repeated_in
from gosf_dist.engine.matrix.blockwise import blocks
from gosf_dist.engine.matrix.reader import Values
from gosf_dist.solvers.calls import Calls
from gosf_dist.solvers.genotypes import Genotypes
from gosf_dist.solvers.standardise import Inspection, inspect
from gosf_dist.stats.detection import low_values


@dataclass(frozen=True, eq=False)
class Choice:
    """The features that the user wants."""

    left_out: dict[str, Mask] = field(default_factory=dict)  # by the reason
    min_maf: float | None = None
    max_missing: float | None = None


@dataclass(frozen=True, eq=False)
class Undetected:
    """The gaps that are read as low values: those values, and how many there are."""

    lows: Floats
    by_feature: Indices
    by_sample: Floats

    @classmethod
    def in_partition(cls, values: Values, edges: range) -> "Undetected":
        parts = []
        for block in blocks(edges):
            gaps = np.isnan(stored := values.read(block.start, block.stop))
            parts.append(cls(low_values(stored), gaps.sum(axis=1), gaps.sum(axis=0, dtype=np.float64)))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: list["Undetected"]) -> "Undetected":
        lows, by_feature, by_sample = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(np.concatenate(lows), np.concatenate(by_feature), np.sum(by_sample, axis=0))


@dataclass(frozen=True, eq=False)
class Survey:
    found: Inspection
    n_samples: int
    looks_like_counts: bool
    calls: Calls
    chosen: Choice
    undetected: Undetected | None = None

    @classmethod
    def of(
        cls,
        parts: list[tuple[Inspection, bool, Calls]],
        n_samples: int,
        chosen: Choice,
        undetected: Undetected | None,
    ) -> "Survey":
        found, counts, calls = zip(*parts, strict=True)
        return cls(_joined(list(found)), n_samples, counts[0], Calls.joined(calls), chosen, undetected)

    @property
    def genotypes(self) -> bool:
        return self.calls.are_hard

    @property
    def minor_frequency(self) -> Singles:
        """Only for genotypes and dosages."""
        return self.calls.minor[0]

    @property
    def gaps(self) -> Array:
        """Each feature's count of missing values, those that are read as low included."""
        return self.found.missing if self.undetected is None else self.undetected.by_feature

    @property
    def wanted(self) -> Mask:
        """Those that were not left out by name or place."""
        return np.asarray(
            ~np.any([np.zeros(len(self.found.missing), bool), *self.chosen.left_out.values()], axis=0)
        )

    @cached_property
    def _sorted_out(self) -> tuple[Mask, dict[str, int]]:
        chosen, missing, reasons = self.chosen, self.found.missing, dict(self.chosen.left_out)
        if chosen.max_missing is None:
            reasons["mostly_missing"] = missing > self.n_samples // 2
        else:
            reasons["too_many_missing"] = self.gaps > math.floor(chosen.max_missing * self.n_samples + 1e-9)
        reasons["constant"] = self.found.constant
        if chosen.min_maf and len(self.minor_frequency) == len(missing):
            reasons["rare"] = self.minor_frequency < np.float32(chosen.min_maf * (1 - 2e-7))
        kept, counts = np.ones(len(missing), bool), {}
        for reason, features in reasons.items():
            counts[reason] = int(np.count_nonzero(kept & features))
            kept &= ~features
        return kept, {reason: count for reason, count in counts.items() if count}

    @property
    def analysed(self) -> Mask:
        return self._sorted_out[0]

    @property
    def dropped(self) -> dict[str, int]:
        """Each feature counts under its first reason."""
        return self._sorted_out[1]

    @cached_property
    def usable(self) -> Mask:
        """The analysed features, less those that repeat an earlier one."""
        digests, usable = self.found.digest, self.analysed.copy()
        shared = np.flatnonzero(pd.Series(digests, copy=False).isin(repeated_in(digests)) & usable)
        usable[shared[pd.Series(digests[shared]).duplicated()]] = False
        return usable

    def copies(self, feature: int) -> Indices:
        """The other features with exactly this one's values."""
        same = np.flatnonzero((self.found.digest == self.found.digest[feature]) & self.analysed)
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
        digest = hashlib.sha256(self.found.digest.astype("<u8", copy=False).data)
        if self.chosen.max_missing is not None or set(self.dropped) - {"constant", "mostly_missing"}:
            digest.update(np.packbits(self.analysed).data)
        return digest.hexdigest()


def survey_partition(values: Values, edges: range) -> tuple[Inspection, bool, Calls]:
    parts, counts, calls = [], False, Calls()
    for block in blocks(edges):
        stored = values.stored(block)
        if calls.are_hard and not isinstance(stored, Genotypes):
            packed = Genotypes.of(stored)
            stored = stored if packed is None else packed
        parts.append(inspect(stored))
        if calls.possible:
            calls.add(stored, block.start == 0)
        if block.start == 0 and not isinstance(stored, Genotypes):
            counts = _looks_like_counts(stored[:2000, :200])
    return _joined(parts), counts, calls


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
