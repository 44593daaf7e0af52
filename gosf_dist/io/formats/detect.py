"""Telling the formats apart by their content. Each reader is imported only when it is needed."""

import itertools
import re
import zipfile
from contextlib import closing

from gosf_dist.errors import InputError
from gosf_dist.io.ids import some
from gosf_dist.io.labelled import StoredMatrix, refuse_layer
from gosf_dist.io.locations import ZARR_KEYS, Location, reading
from gosf_dist.io.text.lines import is_series_matrix, read_lines, trim

_MARKET = re.compile(r".*\.mtx(\.gz)?", re.IGNORECASE)


def read_matrix(location: Location, layer: str | None) -> StoredMatrix:
    with reading(location, "a file or store"):
        location = _main_file(location)
        kind = _kind(location)
    if kind == "zarr":
        from gosf_dist.io.formats.zarr_arrays import read_zarr

        return read_zarr(location, layer)
    if kind == "hdf5":
        from gosf_dist.io.formats.annotated import read_h5ad

        return read_h5ad(location, layer)
    refuse_layer(location, layer)
    if kind == "plink":
        from gosf_dist.io.formats.genotypes import read_plink

        return read_plink(location)
    if kind == "parquet":
        from gosf_dist.io.formats.parquet import read_parquet

        return read_parquet(location)
    if kind == "workbook":
        from gosf_dist.io.formats.delimited import read_delimited
        from gosf_dist.io.formats.workbook import read_workbook

        rows = (
            (number, (" ".join(cell.split()) for cell in cells)) for number, cells in read_workbook(location)
        )
        return read_delimited(((number, "\t".join(cells)) for number, cells in rows), location.label)
    return _read_text(location)


def _main_file(location: Location) -> Location:
    """The file to read when a 10x folder, or a PLINK prefix or companion, is named."""
    if location.name.endswith((".bim", ".fam")):
        return location.beside(location.name[:-3] + "bed")
    if location.is_file() or _is_store(location):
        return location
    if not location.exists():
        if (bed := location.beside(f"{location.name}.bed")).is_file():
            return bed
        raise InputError(f"{location} does not exist. Check the path.")
    if not location.is_folder():
        return location
    names = location.names()
    matrices = [name for name in names if _MARKET.fullmatch(name)]
    if len({name.removesuffix(".gz") for name in matrices}) != 1:
        raise InputError(
            f"{location} is a folder, but neither a Zarr store nor a 10x folder with one matrix.mtx. It "
            f"holds {some(names, 6)}. Name the matrix itself."
        )
    return location / matrices[0]


def _is_store(location: Location) -> bool:
    # A web server may answer for a folder as if it were a file, and ignore whatever follows a query.
    has_query = not location.is_local and "?" in location.address
    return not has_query and any((location / key).is_file() for key in ZARR_KEYS)


def _kind(location: Location) -> str:
    if _is_store(location):
        return "zarr"
    if not location.is_file():  # a pipe, whose first bytes can be read only once
        return "text"
    with location.open() as stream:
        start = stream.read(8)
        if start.startswith(b"PK\x03\x04"):
            with reading(location, "a zip file"):
                names = zipfile.ZipFile(stream).namelist()
            if "xl/workbook.xml" in names:
                return "workbook"
            if any(name.rpartition("/")[2] in ZARR_KEYS for name in names):
                return "zarr"
    signatures = {b"\x89HDF": "hdf5", b"PAR1": "parquet", b"\x6c\x1b": "plink"}
    return next((kind for signature, kind in signatures.items() if start.startswith(signature)), "text")


def _read_text(location: Location) -> StoredMatrix:
    with closing(read_lines(location)) as stream:
        first = next((line for line in stream if trim(line[1])), None)
        if first is None:
            raise InputError(f"{location} is empty.")
        lines, start = itertools.chain([first], stream), trim(first[1]).lstrip('"')
        if start.lower().startswith("%%matrixmarket"):
            from gosf_dist.io.formats.market import read_market

            return read_market(location, lines)
        if re.match(r"#1\.[23]\W*$", start):
            from gosf_dist.io.formats.gct import read_gct

            return read_gct(lines, location.label)
        if is_series_matrix(start):
            from gosf_dist.io.formats.geo import read_series_matrix

            return read_series_matrix(lines, location.label)
        from gosf_dist.io.formats.delimited import read_delimited

        return read_delimited(lines, location.label)
