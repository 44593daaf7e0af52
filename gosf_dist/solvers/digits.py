"""Vectors rounded to signed bytes, and their products with centred genotypes.

A vector is a sum of up to three rows of digits, each with a step 250 times finer than the last. One row serves
to screen, two if the vector has heavy tails, and three are as good as float32.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.solvers import byte_products
from gosf_dist.solvers.byte_products import LANES, LARGEST_DIGIT, TILE, Workspace
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.genotypes import Genotypes, packed_bytes

ROUGHNESS = 0.04  # the most that rough rounding may move a vector, as a share of its length
COUNTS = (2, 0, 1, 0)  # of each code, with a missing call as none
_EXACT_ROWS = 3


def takes_digits(n_samples: int) -> bool:
    return byte_products.available() and n_samples <= byte_products.MOST_SAMPLES


@dataclass(frozen=True, eq=False)
class Rounded:
    """Some vectors' rows of digits."""

    digits: Array  # (row, sample), padded to whole quads
    steps: Floats
    owners: Indices  # each row's vector

    @classmethod
    def of(cls, vectors: Floats, roughness: float) -> "Rounded":
        """Each vector gets the rows that keep its error within this share of its length."""
        count, n = vectors.shape
        digits = np.zeros((count * _EXACT_ROWS, 4 * packed_bytes(n)), np.int8)
        steps, owners = np.empty(len(digits)), np.empty(len(digits), np.int64)
        left = np.array(vectors, np.float64, order="C")
        rows = _round(left, dither(n), roughness, digits, steps, owners)
        return cls(digits[:rows].copy(), steps[:rows], owners[:rows])

    def __sizeof__(self) -> int:
        return self.digits.nbytes


@dataclass(frozen=True, eq=False)
class Digits:
    """Rows of digits, laid out as the lanes of `byte_products`."""

    panels: Array
    steps: Floats
    owners: Indices
    totals: Floats  # each row's sum of digits

    @classmethod
    def of(cls, parts: list[Rounded]) -> "Digits":
        rows = [row for part in parts for row in part.digits.view(np.uint32)]
        panels = np.zeros((-(-len(rows) // LANES), len(rows[0]), LANES), np.uint32)
        for index, panel in enumerate(panels):
            some = rows[index * LANES : (index + 1) * LANES]
            panel[:, : len(some)] = np.array(some).T
        firsts = np.cumsum([0, *(part.owners[-1] + 1 for part in parts)])
        return cls(
            panels,
            np.concatenate([part.steps for part in parts]),
            np.concatenate([part.owners + first for part, first in zip(parts, firsts, strict=False)]),
            np.concatenate([part.digits.sum(axis=1) for part in parts]).astype(np.float64),
        )

    def with_rows(self, more: Rounded) -> "Digits":
        count, total = len(self.steps), len(self.steps) + len(more.steps)
        panels = np.pad(self.panels, [(0, -(-total // LANES) - len(self.panels)), (0, 0), (0, 0)])
        for lane, row in enumerate(more.digits.view(np.uint32), count):
            panels[lane // LANES, :, lane % LANES] = row
        owners, totals = (
            np.append(self.owners, more.owners + len(self)),
            np.append(self.totals, more.digits.sum(axis=1)),
        )
        return Digits(panels, np.append(self.steps, more.steps), owners, totals)

    def __len__(self) -> int:
        return int(self.owners[-1]) + 1

    def __sizeof__(self) -> int:
        return self.panels.nbytes

    def times(self, genotypes: Genotypes, means: Floats, factors: Floats, out: Singles) -> None:
        """Fill `out` with the products with features less their `means`, times `factors`. A gap counts as 0."""
        space, tile = (
            Workspace(len(self.panels), min(TILE, len(genotypes))),
            np.empty((TILE, LANES), np.float32),
        )
        lanes = self.steps, self.owners, self.totals
        for start in range(0, len(genotypes), TILE):
            some = slice(start, start + TILE)
            sums, gaps = byte_products.byte_products(genotypes[some], COUNTS, self.panels, space)
            _combine(sums, gaps, *lanes, means[some], factors[some], out, start, tile)

    def sums_by_level(self, genotypes: Genotypes) -> Floats:
        """The sum of all the vectors over each feature's samples with 0, 1 and 2."""
        lanes = []
        for levels in ((0, 0, 1, 0), (1, 0, 0, 0)):
            sums, gaps = (
                part.transpose(1, 0, 2).reshape(part.shape[1], -1)[: len(genotypes), : len(self.steps)]
                for part in byte_products.byte_products(genotypes, levels, self.panels)
            )
            lanes.append(sums)
        return np.asarray((np.array([self.totals - gaps - sum(lanes), *lanes]) * self.steps).sum(axis=2))

    def strip(self, start: int, stop: int) -> Singles:
        """The rounded vectors at the samples from `start`, a multiple of 4, up to `stop`."""
        part = np.ascontiguousarray(self.panels[:, start // 4 : packed_bytes(stop)].transpose(0, 2, 1))
        digits = part.view(np.int8).reshape(len(part) * LANES, -1)[: len(self.steps), : stop - start]
        rows: Array = digits * self.steps[:, None].astype(np.float32)
        if len(rows) == len(self):
            return rows
        firsts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        vectors, depths = rows[firsts], np.diff(firsts, append=len(rows))
        for depth in range(1, _EXACT_ROWS):
            vectors[depths > depth] += rows[firsts[depths > depth] + depth]
        return np.asarray(vectors)


@lru_cache(maxsize=2)
def dither(n: int) -> Floats:
    """A fixed offset for each sample's rounding. Without it the errors of a rare outcome follow the covariates."""
    return np.random.Generator(np.random.PCG64(0)).random(n)


@kernel
def _round(
    vectors: Floats, offsets: Floats, roughness: float, digits: Array, steps: Floats, owners: Indices
) -> int:
    """Leaves the errors in `vectors`, and returns the number of rows."""
    rows = 0
    for r in range(len(vectors)):
        left, largest, length = vectors[r], 0.0, 0.0
        for i in range(len(left)):
            largest = max(largest, abs(left[i]))
            length += left[i] * left[i]
        step = largest / (LARGEST_DIGIT - 1) if largest > 0 else 1.0
        for depth in range(_EXACT_ROWS):
            out, rounded, per_step = digits[rows], 0.0, 1 / step
            # The error's expected size decides, so that it does not depend on the order of the values.
            last = len(left) * step * step / 6 <= roughness * roughness * length
            for i in range(len(left)):
                digit = np.floor(left[i] * per_step + (offsets[i] if last else 0.5))
                out[i] = np.int8(digit)
                left[i] -= digit * step
                rounded += digit * digit
            # Rounding lengthens a vector, which would raise its sum of squared products.
            steps[rows] = np.sqrt(length / rounded) if last and not depth else step
            owners[rows] = r
            rows += 1
            step /= 2 * (LARGEST_DIGIT - 2)
            if last:
                break
    return rows


@kernel
def _combine(
    sums: Array,
    gaps: Array,
    steps: Floats,
    owners: Indices,
    totals: Floats,
    means: Floats,
    factors: Floats,
    out: Singles,
    first: int,
    tile: Singles,
) -> None:
    """A panel's lanes are finished together, and then turned into the vectors' rows."""
    for panel in range(len(sums)):
        rows = slice(panel * LANES, min((panel + 1) * LANES, len(steps)))
        step, total = steps[rows], totals[rows]
        for j in range(len(means)):
            called, missed, finished, mean, factor = (
                sums[panel, j],
                gaps[panel, j],
                tile[j],
                means[j],
                factors[j],
            )
            for lane in range(len(step)):
                finished[lane] = (called[lane] + mean * (missed[lane] - total[lane])) * (factor * step[lane])
        for row in range(rows.start, rows.stop):
            products, place = out[owners[row], first:], np.uint64(row % LANES)
            if row and owners[row] == owners[row - 1]:
                for j in range(len(means)):
                    products[j] += tile[j, place]
            else:
                for j in range(len(means)):
                    products[j] = tile[j, place]
