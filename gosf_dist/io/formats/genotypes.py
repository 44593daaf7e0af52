"""What the readers of genotypes have in common."""

import threading
from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.ids import LABELS_AT_ONCE
from gosf_dist.io.matrix.features import as_labels, compact_ids, joined_notes
from gosf_dist.io.matrix.labelled import Axis


class Variants:
    """Their ids, positions and alleles, as a reader meets them."""

    def __init__(self) -> None:
        self.last: str | None = None
        self._rows: list[tuple[str, str, str | int, str, str]] = []
        self._ids: list[Any] = []
        self._notes: list[pd.DataFrame] = []

    def __len__(self) -> int:
        return sum(map(len, self._ids)) + len(self._rows)

    def add(self, name: str | None, chromosome: str, position: str | int, counted: str, other: str) -> None:
        self.last = name if name and name != "." else f"{chromosome}:{position}"
        self._rows.append((self.last, chromosome, position, counted, other))
        if len(self._rows) == LABELS_AT_ONCE:
            self._pack()

    def _pack(self) -> None:
        ids, chromosomes, positions, *alleles = np.array(self._rows, object).reshape(-1, 5).T
        # PLINK writes 0 or a dot for an allele that it has not seen.
        counted, other = (as_labels(np.where((side == "0") | (side == "."), "", side)) for side in alleles)
        places = pd.to_numeric(positions, errors="coerce").astype(np.float64)
        places[places < 0] = np.nan
        notes = {
            "chromosome": as_labels(chromosomes),
            "position": places,
            "effect_allele": counted,
            "other_allele": other,
        }
        self._ids.append(pa.array(ids, pa.large_string()))
        self._notes.append(pd.DataFrame(notes))
        self._rows.clear()

    def axis(self) -> Axis:
        self._pack()
        ids, self._ids = compact_ids(self._ids), []
        notes, self._notes = joined_notes(self._notes), []
        return Axis(ids, notes)


def companion(location: Location, *endings: str) -> Location:
    """The first file that has the same stem and one of these endings."""
    stem = location.name.rpartition(".")[0] or location.name
    files = [location.beside(stem + ending) for ending in endings]
    found = next((file for file in files if file.is_file()), None)
    if found is None:
        raise InputError(
            f"{files[0]} does not exist, and {location} cannot be read without it. Copy it there."
        )
    return found


class VariantCells(Cells):
    """Samples by variants, in a file from which any variant can be read. They pickle to its address."""

    portable = True
    kind: str

    def __init__(self, location: Location, shape: tuple[int, int]) -> None:
        check_shape(shape, str(location))
        self.location, self.shape = location, shape
        self.dtype, self.grain = np.dtype(np.float32), (shape[0], 1)
        self._threads = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_threads"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())

    @abstractmethod
    def _open(self) -> Any:
        """The library's reader."""

    @abstractmethod
    def _decode(self, reader: Any, variants: Indices) -> Array:
        """As (variants, samples), with NaN where missing."""

    def take(self, features: Indices) -> Array:
        if not len(features):
            return np.empty((0, self.n_samples), self.dtype)
        with reading(self.location, self.kind):
            # A reader has a position in the file and is slow to open, so each thread keeps its own.
            if not hasattr(self._threads, "reader"):
                self._threads.reader = self._open()
            return self._decode(self._threads.reader, np.asarray(features, np.int64))

    def block(self, rows: slice, columns: slice) -> Array:
        return self.take(np.arange(columns.start, columns.stop)).T[rows]
