"""BGEN files, as dosages of the first allele."""

import logging

import pandas as pd

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError, warn
from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.files.ranges import RemoteFile
from gosf_dist.io.formats.bgen_index import BgenIndex, bare_header
from gosf_dist.io.formats.excerpts import Excerpts
from gosf_dist.io.ids import text_index
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.native.dosages import bgen_dosages
from gosf_dist.io.native.helpers import in_helper
from gosf_dist.io.sheets.people import read_oxford

log = logging.getLogger("gosf_dist")


def read_bgen(location: Location, sample_file: Location | None = None) -> StoredMatrix:
    """`sample_file` names the samples if the file does not, and none lies beside it."""
    require("bgen", "bgen", f"Reading {location}")
    with reading(location, "BGEN"):
        index = BgenIndex(file := RemoteFile(location))
    cells, variants, named = BgenCells(file, index), index.variants, index.sample_ids
    own_ids = None if named is None else text_index(named)
    # A file that ends early is refused now, rather than in the middle of the run.
    cells.read(len(variants) - 1, len(variants))
    sample_file = _sample_file_beside(location) or (sample_file if own_ids is None else None)
    samples = _samples(location, cells.n_samples, own_ids, sample_file)
    features = variants.axis()
    return StoredMatrix(cells, samples, features, SAMPLES_IN_ROWS, location.label, settled=True)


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


class BgenCells(Excerpts):
    kind = "BGEN"

    def __init__(self, file: RemoteFile, index: BgenIndex) -> None:
        super().__init__(file, index.n_samples, index.offsets)
        self._flags = index.bare_flags

    def header(self, variants: Indices) -> bytes:
        return bare_header(self.n_samples, len(variants), self._flags)

    def decode(self, path: str, variants: Indices) -> Array:
        return in_helper(bgen_dosages, path)
