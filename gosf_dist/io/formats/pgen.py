"""PLINK 2 pgen files, as dosages of the alleles other than the reference."""

import itertools
import uuid
from array import array

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.files.limits import VARIANT_LIST
from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.files.ranges import RemoteFile
from gosf_dist.io.formats.bed import read_bim
from gosf_dist.io.formats.excerpts import Excerpts
from gosf_dist.io.formats.genotypes import Variants, companion
from gosf_dist.io.formats.pgen_index import FIXED_WIDTH, VARIABLE_WIDTH, header_for, record_index, with_bases
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, StoredMatrix
from gosf_dist.io.native.dosages import pgen_dosages
from gosf_dist.io.native.helpers import in_helper
from gosf_dist.io.sheets.people import read_psam
from gosf_dist.io.text.lines import read_lines


def read_pgen(pgen: Location) -> StoredMatrix:
    require("pgenlib", "pgen", f"Reading {pgen}")
    samples = read_psam(companion(pgen, ".psam", ".fam"))
    variants, alleles = _read_pvar(companion(pgen, ".pvar", ".pvar.zst", ".pvar.gz", ".bim"))
    shape = len(samples.notes), len(variants)
    with pgen.open() as stream:
        header = stream.read(11)
    stated = tuple(int.from_bytes(header[at : at + 4], "little") for at in (7, 3))
    if len(header) == 11 and header[2] in (FIXED_WIDTH, VARIABLE_WIDTH) and stated != shape:
        raise InputError(
            f"{pgen} holds {stated[0]:,} samples and {stated[1]:,} variants, but the files beside it list "
            f"{shape[0]:,} and {len(variants):,}. They belong to another: copy all three again."
        )
    cells = (PgenCells if pgen.is_local else _RemotePgen)(pgen, shape, alleles)
    # A file that ends early is refused now, rather than in the middle of the run.
    cells.read(len(variants) - 1, len(variants))
    features = variants.axis()
    return StoredMatrix(cells, samples, features, SAMPLES_IN_ROWS, pgen.label, settled=True)


def _read_pvar(pvar: Location) -> tuple[Variants, Array | None]:
    """The variants' ids; and how many alleles each has, unless all have two."""
    lines = (
        (number, line) for number, line in read_lines(pvar, VARIANT_LIST) if line.strip() and line[:2] != "##"
    )
    header = [name for _, line in itertools.islice(lines, 1) for name in line.split()]
    if header[:1] != ["#CHROM"]:
        return read_bim(pvar), None
    if absent := [name for name in ("POS", "ID", "REF", "ALT") if name not in header]:
        raise InputError(f"{pvar} has no column {absent[0]}. Write it again with plink2 --make-just-pvar.")
    position, name, reference, others = (header.index(name) for name in ("POS", "ID", "REF", "ALT"))
    needed = max(position, name, reference, others) + 1
    variants, alleles = Variants(), array("H")
    for number, line in lines:
        if len(fields := line.split(None, needed)) < needed:
            raise InputError(
                f"{pvar}, line {number}: {len(fields)} fields where the header has {len(header)}. Correct the "
                "line, or copy the file again."
            )
        variants.add(fields[name], fields[0], fields[position], fields[others], fields[reference])
        alleles.append(min(2 + fields[others].count(","), 2**16 - 1))
    return variants, np.array(alleles, np.uint16) if max(alleles, default=2) > 2 else None


class PgenCells(Cells):
    """Samples by variants. They pickle to the file's address."""

    portable = True
    kind = "PLINK 2 genotypes"

    def __init__(self, location: Location, shape: tuple[int, int], alleles: Array | None) -> None:
        check_shape(shape, str(location))
        self.location, self.shape, self._alleles = location, shape, alleles
        self.dtype, self.grain = np.dtype(np.float32), (shape[0], 1)
        self._key = uuid.uuid4().hex

    def take(self, features: Indices) -> Array:
        if not len(features):
            return np.empty((0, self.n_samples), self.dtype)
        variants = np.asarray(features, np.int64)
        with reading(self.location, self.kind):
            # The numbers of alleles can be long, so they travel only to a helper that has not opened the file.
            values = in_helper(pgen_dosages, self._key, variants, None)
            if values is None:
                opening = self.location.address, self.shape, self._alleles
                values = in_helper(pgen_dosages, self._key, variants, opening)
        return np.asarray(values)

    def block(self, rows: slice, columns: slice) -> Array:
        return self.take(np.arange(columns.start, columns.stop)).T[rows]


class _RemotePgen(Excerpts):
    kind = PgenCells.kind

    def __init__(self, location: Location, shape: tuple[int, int], alleles: Array | None) -> None:
        with reading(location, self.kind):
            self._mode, offsets, self._types = record_index(file := RemoteFile(location), *shape)
        super().__init__(file, shape[0], offsets)
        self._alleles = alleles

    def needed_for(self, variants: Indices) -> Indices:
        return with_bases(variants, self._types)

    def header(self, variants: Indices) -> bytes:
        lengths = self.offsets[variants + 1] - self.offsets[variants]
        return header_for(self._mode, self.n_samples, self._types[variants], lengths)

    def decode(self, path: str, variants: Indices) -> Array:
        alleles = None if self._alleles is None else self._alleles[variants]
        opening = path, (self.n_samples, len(variants)), alleles
        return np.asarray(in_helper(pgen_dosages, None, np.arange(len(variants)), opening))
