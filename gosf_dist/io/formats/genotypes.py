"""What the readers of genotypes have in common."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gosf_dist.errors import InputError
from gosf_dist.io.files.locations import Location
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
