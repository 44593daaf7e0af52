"""PLINK 1 bed files, as counts of allele 1."""

import os

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import check_shape
from gosf_dist.io.blocks.packed import PackedCells
from gosf_dist.io.blocks.rows import read_rows
from gosf_dist.io.files.faults import retried
from gosf_dist.io.files.limits import VARIANT_LIST
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.files.ranges import RemoteFile
from gosf_dist.io.formats.genotypes import Variants, companion
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, StoredMatrix
from gosf_dist.io.sheets.people import plink_rows, read_fam
from gosf_dist.solvers.genotypes import packed_bytes

HEADER_BYTES = 3
PADDINGS_CHECKED, FEWEST_CALLS = 1000, 30  # variants
PADDING_BYTES = {True: 2**22, False: 2**14}  # that are read for the check, from disk and from a server


def read_bed(bed: Location) -> StoredMatrix:
    with bed.open() as stream:
        mode = stream.read(HEADER_BYTES)[2:]
    if mode != b"\x01":
        raise InputError(f"{bed} is not a variant-major PLINK 1 file. Convert it with plink2 --make-bed.")
    fam = companion(bed, ".fam")
    samples, variants = read_fam(fam), read_bim(companion(bed, ".bim"))
    cells = BedCells(bed, (len(samples.notes), len(variants)))
    size, expected = (
        cells.remote_bytes or os.path.getsize(bed.address),
        HEADER_BYTES + len(variants) * cells.variant_bytes,
    )
    if size != expected:
        raise InputError(
            f"{bed} has {size:,} bytes, but {cells.n_samples:,} samples and {len(variants):,} variants take "
            f"{expected:,}. {'It is cut off, or its' if size < expected else 'Its'} .bim and .fam files belong "
            "to another: copy all three again."
        )
    _check_padding(cells, fam)
    features = variants.axis()
    return StoredMatrix(cells, samples, features, SAMPLES_IN_ROWS, bed.label, settled=True)


def _check_padding(cells: "BedCells", fam: Location) -> None:
    """A variant's last byte holds one to four samples, so the file's size may not show a lost or added line."""
    used = (cells.n_samples - 1) % 4 + 1
    count = min(
        cells.n_features,
        max(8, min(PADDINGS_CHECKED, PADDING_BYTES[cells.single_reads] // cells.variant_bytes)),
    )
    spread = np.linspace(0, cells.n_features - 1, count).astype(np.int64)
    bits = cells.take_bits(spread if cells.single_reads else np.arange(count))
    last = bits[:, -1].astype(np.int64)
    is_blank = used > 1 and not (last >> 2 * (used - 1)).any()
    if is_blank and np.count_nonzero(bits[:, 0] & 3) >= FEWEST_CALLS:
        warn(
            f"The last sample in {fam} has two copies of allele 1 at all {count:,} variants that were checked, as the "
            "unused room in a .bed has. If a line was added to the .fam, such as a header, each later sample gets "
            "another's genotypes: restore the original."
        )
    if not (spare := last >> 2 * used).any():
        return
    problem = f"{cells.location} seems to hold more samples than the {cells.n_samples:,} that {fam} lists"
    remedy = (
        "If a line of the .fam was lost, each later sample gets another's genotypes: restore the original. To "
        "remove samples, use plink2 --remove."
    )
    # PLINK fills that room with zeros. Another program may fill it with any one code.
    if (spare != spare[0]).any():
        raise InputError(
            f"{problem}. {remedy} If the .fam is right, write the files again with plink2 --make-bed."
        )
    if spare[0] != 0b010101 >> 2 * (used - 1):  # missing calls
        warn(f"{problem}. {remedy}")


def read_bim(bim: Location) -> Variants:
    variants = Variants()
    for chromosome, name, *_, position, first, second in plink_rows(bim, (5, 6), VARIANT_LIST):
        variants.add(name, chromosome, position, first, second)  # the centimorgans may be left out
    return variants


class BedCells(PackedCells):
    def __init__(self, location: Location, shape: tuple[int, int]) -> None:
        check_shape(shape, str(location))
        self.location, self.shape, self.grain = location, shape, (shape[0], 1)
        self.variant_bytes = packed_bytes(shape[0])
        self._remote = None if location.is_local else RemoteFile(location)
        self.single_reads = location.is_local

    @property
    def remote_bytes(self) -> int:
        return self._remote.size if self._remote else 0

    def take_bits(self, features: Indices) -> Array:
        with reading(self.location, "PLINK genotypes"):
            if self._remote:
                starts = HEADER_BYTES + self.variant_bytes * np.asarray(features, np.int64)
                return self._remote.records(starts, starts + self.variant_bytes).reshape(
                    -1, self.variant_bytes
                )
            bits = np.empty((len(features), self.variant_bytes), np.uint8)
            retried(lambda: read_rows(self.location.address, HEADER_BYTES, features, bits), self.location)
        return bits
