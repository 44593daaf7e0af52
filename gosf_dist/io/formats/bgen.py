"""BGEN files, as dosages of the first allele."""

import itertools
import logging
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.files.ranges import RemoteFile
from gosf_dist.io.formats.bgen_index import BgenIndex, bare_header
from gosf_dist.io.formats.excerpts import Excerpts
from gosf_dist.io.formats.genotypes import VariantCells, Variants
from gosf_dist.io.ids import text_index
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.sheets.people import read_oxford

log = logging.getLogger("gosf_dist")


def read_bgen(location: Location, sample_file: Location | None = None) -> StoredMatrix:
    """`sample_file` names the samples if the file does not, and none lies beside it."""
    library = require("bgen", "bgen", f"Reading {location}")
    with reading(location, "BGEN"):
        cells, variants, named = _on_disk(library, location) if location.is_local else _at_a_url(location)
    own_ids = None if named is None else text_index(named)
    # A file that ends early is refused now, rather than in the middle of the run.
    cells.read(len(variants) - 1, len(variants))
    sample_file = _sample_file_beside(location) or (sample_file if own_ids is None else None)
    samples = _samples(location, cells.n_samples, own_ids, sample_file)
    features = variants.axis()
    return StoredMatrix(cells, samples, features, SAMPLES_IN_ROWS, location.label, settled=True)


def _on_disk(library: Any, location: Location) -> tuple[Cells, Variants, list[str] | None]:
    variants, offsets = Variants(), []
    with library.BgenReader(location.address, delay_parsing=True) as reader:
        n_samples = reader.header.nsamples
        named = reader.samples if reader.header.has_sample_ids else None
        for variant in reader:
            name = variant.varid if variant.rsid in ("", ".") else variant.rsid
            variants.add(name, variant.chrom, variant.pos, variant.alleles[0], ",".join(variant.alleles[1:]))
            offsets.append(variant.fileoffset)
    return BgenCells(location, (n_samples, len(variants)), np.array(offsets, np.int64)), variants, named


def _at_a_url(location: Location) -> tuple[Cells, Variants, list[str] | None]:
    index = BgenIndex(file := RemoteFile(location))
    return _RemoteBgen(file, index), index.variants, index.sample_ids


def _sample_file_beside(location: Location) -> Location | None:
    file = location.beside(f"{location.name.removesuffix('.bgen')}.sample")
    return file if file.is_file() else None


def _samples(location: Location, count: int, own_ids: pd.Index | None, file: Location | None) -> Axis:
    if file is None:
        if own_ids is None:
            log.info(
                "%s does not name its samples. Its Oxford .sample file does: add it to --samples.", location
            )
        return Axis(own_ids)
    listed = read_oxford(file)
    if len(listed.notes) != count:
        problem = f"{file} lists {len(listed.notes):,} samples, but {location} holds {count:,}"
        if own_ids is None:
            raise InputError(f"{problem}. Use the .sample file that was written with it.")
        warn(f"{problem}, so the ids in the BGEN file are used.")
        return Axis(own_ids)
    assert listed.ids is not None
    spellings = [listed.ids]
    if "family" in listed.notes:
        spellings.append(pd.Index(listed.notes["family"].to_numpy() + "_" + listed.ids.to_numpy()))
    if own_ids is not None and any((own_ids == ids).all() for ids in spellings):
        return listed
    if own_ids is not None and any(own_ids.isin(ids).any() for ids in spellings):
        warn(f"{file} does not list the samples as {location} does, so the ids in the BGEN file are used.")
        return Axis(own_ids)
    log.info("%s: the samples are named after the rows of %s, in their order.", location, file)
    return listed


class BgenCells(VariantCells):
    kind = "BGEN"

    def __init__(self, location: Location, shape: tuple[int, int], offsets: Array) -> None:
        super().__init__(location, shape)
        self._offsets = offsets

    def _open(self) -> Any:
        library = require("bgen", "bgen", f"Reading {self.location}")
        return library.BgenReader(self.location.address, delay_parsing=True)

    def _decode(self, reader: Any, variants: Indices) -> Array:
        values = np.empty((len(variants), self.n_samples), self.dtype)
        for row, at in zip(values, variants.tolist(), strict=True):
            # The library finds a variant through the .bgi index if there is one, without checking it.
            variant = reader[at] if len(reader) == self.n_features else None
            if variant is None or variant.fileoffset != self._offsets[at]:
                raise InputError(
                    f"{self.location}.bgi is the index of another file. Remove it, or make it again."
                )
            row[:] = _first_allele(variant)
        return values


class _RemoteBgen(Excerpts):
    kind = BgenCells.kind

    def __init__(self, file: RemoteFile, index: BgenIndex) -> None:
        super().__init__(file, index.n_samples, index.offsets)
        self._flags = index.bare_flags

    def header(self, variants: Indices) -> bytes:
        return bare_header(self.n_samples, len(variants), self._flags)

    def cells_in(self, excerpt: Location, variants: Indices) -> Cells:
        lengths = self.offsets[variants + 1] - self.offsets[variants]
        offsets = len(self.header(variants)) + np.cumsum(lengths) - lengths
        return BgenCells(excerpt, (self.n_samples, len(variants)), offsets)


def _first_allele(variant: Any) -> Array:
    """Its expected share of a sample's alleles, times 2. A haploid call is thus 0 or 2, as in PLINK."""
    probabilities, ploidy, n_alleles = variant.probabilities, variant.ploidy, len(variant.alleles)
    dosages = np.full(len(ploidy), np.nan, np.float32)
    for copies in range(max(1, int(ploidy.min())), int(ploidy.max()) + 1):
        weights = _weights(n_alleles, copies, variant.is_phased)
        samples = slice(None) if (ploidy == copies).all() else ploidy == copies
        dosages[samples] = probabilities[samples, : len(weights)] @ weights
    return dosages


@cache
def _weights(n_alleles: int, copies: int, phased: bool) -> Array:
    """What each stored probability adds to the dosage."""
    if phased:  # each haplotype has one for each allele
        counts = [int(allele == 0) for _ in range(copies) for allele in range(n_alleles)]
    else:  # each genotype has one, ordered by its last allele first
        genotypes = itertools.combinations_with_replacement(range(n_alleles), copies)
        counts = [genotype.count(0) for genotype in sorted(genotypes, key=lambda alleles: alleles[::-1])]
    return np.array(counts, np.float32) * np.float32(2 / copies)
