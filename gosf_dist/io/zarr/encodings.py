"""How a store holds its values: as they are, as 2-bit genotypes, or as 8-bit dosages. None loses anything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.io.blocks.cells import Cells

PLAIN, GENOTYPES, DOSAGES = "X", "genotypes", "dosages"  # the names of their arrays
STEPS = (100, 127)  # to an allele: two decimals, and the finest whole number that leaves a code for a gap
GAP = 255


class DoesNotFitError(Exception):
    """Some value has no code."""


@dataclass(frozen=True)
class Encoding:
    name: str
    dtype: np.dtype[Any]  # of the values
    n_samples: int
    steps: int = 0

    @classmethod
    def choices(cls, cells: Cells) -> list["Encoding"]:
        """Those worth trying, the smallest first. The last holds anything."""
        dtype, n = cells.dtype.newbyteorder("<"), cells.n_samples
        compact = (
            [] if dtype.kind == "b" or dtype.itemsize > 8 or cells.is_sparse else [cls(GENOTYPES, dtype, n)]
        )
        if compact and dtype.kind == "f":
            compact += [cls(DOSAGES, dtype, n, steps) for steps in STEPS]
        return [*compact, cls(PLAIN, dtype, n)]

    @property
    def stored_type(self) -> np.dtype[Any]:
        return self.dtype if self.name == PLAIN else np.dtype(np.uint8)

    @property
    def width(self) -> int:
        """A feature's stored items."""
        return -(-self.n_samples // 4) if self.name == GENOTYPES else self.n_samples

    @property
    def attributes(self) -> dict[str, Any]:
        if self.name == PLAIN:
            return {}
        own = {"samples": self.n_samples} if self.name == GENOTYPES else {"steps": self.steps}
        return {"values": self.dtype.name, **own}

    @property
    def levels(self) -> Array:
        """The dosage that each code stands for."""
        return np.append(np.arange(GAP) / self.steps, np.nan).astype(self.dtype)

    def encode(self, values: Array) -> Array:
        if self.name == PLAIN:
            return values
        # Most matrices fail at once, and are spared the rest: the compiler too.
        first = values[0][values[0] == values[0]]
        if ((first < 0) | (first > 2)).any():
            raise DoesNotFitError
        if self.name == DOSAGES:
            codes = np.nan_to_num(np.rint(np.clip(values, 0, 2) * self.steps), nan=GAP).astype(np.uint8)
            if not np.array_equal(self.levels[codes], values, equal_nan=True):
                raise DoesNotFitError
            return np.asarray(codes)
        from gosf_dist.solvers.genotypes import Genotypes

        if (packed := Genotypes.of(values)) is None:
            raise DoesNotFitError
        return packed.bits

    def decode(self, codes: Array) -> Array:
        if self.name == GENOTYPES:
            from gosf_dist.solvers.genotypes import Genotypes

            return np.asarray(Genotypes(codes, self.n_samples), self.dtype)
        return codes if self.name == PLAIN else np.asarray(self.levels[codes])
