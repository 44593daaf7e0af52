"""PLINK 1 bed files, as counts of allele 1."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.formats.genotypes import VariantCells, companion, require_local, variant_id
from gosf_dist.io.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.locations import Location, require
from gosf_dist.io.sheets.people import read_fam, six_columns

HEADER_BYTES = 3


def read_bed(bed: Location) -> StoredMatrix:
    require("bed_reader", "plink", f"Reading {bed}")
    require_local(bed, "PLINK")
    with bed.open() as stream:
        mode = stream.read(HEADER_BYTES)[2:]
    if mode != b"\x01":
        raise InputError(f"{bed} is not a variant-major PLINK 1 file. Convert it with plink2 --make-bed.")
    samples, variants = read_fam(companion(bed, ".fam")), read_bim(companion(bed, ".bim"))
    cells = BedCells(bed, (len(samples.notes), len(variants)))
    size, expected = os.path.getsize(bed.address), HEADER_BYTES + len(variants) * cells.variant_bytes
    if size != expected:
        raise InputError(
            f"{bed} has {size:,} bytes, but {cells.n_samples:,} samples and {len(variants):,} variants take "
            f"{expected:,}. {'It is cut off, or its' if size < expected else 'Its'} .bim and .fam files belong "
            "to another: copy all three again."
        )
    features = Axis(pd.Index(variants, dtype=object))
    return StoredMatrix(cells, samples, features, SAMPLES_IN_ROWS, bed.label, settled=True)


def read_bim(bim: Location) -> list[str]:
    return [
        variant_id(name, chromosome, position) for chromosome, name, _, position, _, _ in six_columns(bim)
    ]


class BedCells(VariantCells):
    kind = "PLINK genotypes"

    @property
    def variant_bytes(self) -> int:
        return math.ceil(self.n_samples / 4)

    def _open(self) -> Any:
        from bed_reader import open_bed

        return open_bed(Path(self.location.address), *self.shape, count_A1=True, num_threads=1)

    def _decode(self, reader: Any, variants: Indices) -> Array:
        return np.asarray(reader.read(np.s_[:, variants], dtype="float32", order="F")).T
