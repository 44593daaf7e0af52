"""PLINK 2 pgen files, as dosages of the alleles other than the reference."""

import itertools
import os
from array import array
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.files.locations import Location, require
from gosf_dist.io.formats.bed import read_bim
from gosf_dist.io.formats.genotypes import VariantCells, Variants, companion, require_local
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, StoredMatrix
from gosf_dist.io.sheets.people import read_psam
from gosf_dist.io.text.lines import read_lines

_MISSING = -9
_VARIABLE_WIDTH = 0x10  # the usual mode, whose header states the numbers of variants and samples


def read_pgen(pgen: Location) -> StoredMatrix:
    require("pgenlib", "pgen", f"Reading {pgen}")
    require_local(pgen, "PLINK")
    samples = read_psam(companion(pgen, ".psam", ".fam"))
    variants, alleles = _read_pvar(companion(pgen, ".pvar", ".pvar.zst", ".pvar.gz", ".bim"))
    cells = PgenCells(pgen, (len(samples.notes), len(variants)), alleles)
    with pgen.open() as stream:
        header = stream.read(11)
    stated = tuple(int.from_bytes(header[at : at + 4], "little") for at in (7, 3))
    if len(header) == 11 and header[2] == _VARIABLE_WIDTH and stated != cells.shape:
        raise InputError(
            f"{pgen} holds {stated[0]:,} samples and {stated[1]:,} variants, but the files beside it list "
            f"{cells.n_samples:,} and {len(variants):,}. They belong to another: copy all three again."
        )
    # A file that ends early is refused now, rather than in the middle of the run.
    cells.read(len(variants) - 1, len(variants))
    features = variants.axis()
    return StoredMatrix(cells, samples, features, SAMPLES_IN_ROWS, pgen.label, settled=True)


def _read_pvar(pvar: Location) -> tuple[Variants, Array | None]:
    """The variants' ids; and how many alleles each has, unless all have two."""
    lines = ((number, line) for number, line in read_lines(pvar) if line.strip() and line[:2] != "##")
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
        alleles.append(2 + fields[others].count(","))
    return variants, np.array(alleles, np.uint16) if max(alleles, default=2) > 2 else None


class PgenCells(VariantCells):
    kind = "PLINK 2 genotypes"

    def __init__(self, location: Location, shape: tuple[int, int], alleles: Array | None) -> None:
        super().__init__(location, shape)
        self._alleles = alleles

    def _open(self) -> Any:
        pgenlib = require("pgenlib", "pgen", f"Reading {self.location}")
        offsets = None if self._alleles is None else np.append(0, self._alleles).cumsum().astype(np.uintp)
        return pgenlib.PgenReader(os.fsencode(self.location.address), *self.shape, allele_idx_offsets=offsets)

    def _decode(self, reader: Any, variants: Indices) -> Array:
        values = np.empty((len(variants), self.n_samples), self.dtype)
        reader.read_dosages_list(variants.astype(np.uint32), values, allele_idx=0)
        values[values == _MISSING] = np.nan
        return np.subtract(2, values, out=values)
