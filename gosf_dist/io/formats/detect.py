"""Telling the formats apart by their content. Each reader is imported only when it is needed."""

import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Container
from contextlib import closing, suppress
from importlib import import_module
from typing import Any

from gosf_dist.errors import InputError
from gosf_dist.io.files.limits import TEXT_MATRIX
from gosf_dist.io.files.locations import ZARR_KEYS, Location, reading
from gosf_dist.io.files.stamps import Stamp
from gosf_dist.io.ids import some
from gosf_dist.io.matrix.labelled import StoredMatrix, refuse_layer
from gosf_dist.io.r.serialised import is_r_file
from gosf_dist.io.text.lines import is_series_matrix, is_soft, read_lines, trim

_MARKET = re.compile(r".*\.mtx(\.gz)?", re.IGNORECASE)
_VCF = re.compile(rb"(\xef\xbb\xbf)?##fileformat=VCF|BCF\x02")
_GENOTYPES = (".bed", ".pgen", ".bgen")
_PARSED_AT_ONCE = ("text", "workbook", "vcf", "r")
# Each format's module and function, and what that takes.
_READERS = {
    "zarr": ("zarr_arrays", "read_zarr", "location layer"),
    "hdf5": ("annotated", "read_h5ad", "location layer"),
    "netcdf": ("netcdf", "read_netcdf", "location layer"),
    "vcf": ("vcf", "read_vcf", "location layer"),
    "workbook": ("workbook", "read_worksheet", "location layer named"),
    "r": ("r_objects", "read_r_matrix", "location layer named"),
    "bed": ("bed", "read_bed", "location"),
    "pgen": ("pgen", "read_pgen", "location"),
    "bgen": ("bgen", "read_bgen", "location people"),
    "parquet": ("parquet", "read_parquet", "location layer named"),
    "market": ("market", "read_market", "location lines"),
    "gct": ("gct", "read_gct", "lines label"),
    "series matrix": ("geo", "read_series_matrix", "lines label"),
    "soft": ("soft", "read_soft", "lines label"),
    "delimited": ("delimited", "read_delimited", "lines label layer named"),
}
_COMPANIONS = {
    ".bim": (".bed", ".pgen"),
    ".fam": (".bed", ".pgen"),
    ".pvar": (".pgen",),
    ".pvar.zst": (".pgen",),
    ".psam": (".pgen",),
    ".sample": (".bgen",),
    ".bgen.bgi": (".bgen",),
    ".gz.tbi": (".gz",),
    ".gz.csi": (".gz",),
    ".bcf.csi": (".bcf",),
}


def read_matrix(
    location: Location, layer: str | None, named: Container[str] | None = None, people: Location | None = None
) -> StoredMatrix:
    """What the sheets tell: `named` holds their ids, and `people` is an Oxford file among them."""
    with reading(location, "a file or store"):
        location = main_file(location)
        kind = _kind(location)
        stamp = None if kind in _PARSED_AT_ONCE else Stamp.of(location, store=kind == "zarr")
    stored = _read(kind, location=location, layer=layer, named=named, people=people)
    stored.cells.stamp = stamp
    return stored


def _read(kind: str, **given: Any) -> StoredMatrix:
    if kind == "text":
        return _read_text(**given)
    module, function, takes = _READERS[kind]
    if "layer" not in takes:
        refuse_layer(given["location"], given["layer"])
    reader: Callable[..., StoredMatrix] = getattr(import_module(f"{__package__}.{module}"), function)
    return reader(*(given[name] for name in takes.split()))


def main_file(location: Location) -> Location:
    """The file to read when a 10x folder, or the prefix or a companion of genotypes, is named."""
    for ending, mains in _COMPANIONS.items():
        if location.name.endswith(ending):
            files = [location.beside(location.name.removesuffix(ending) + main) for main in mains]
            if (main := next((file for file in files if file.is_file()), None)) is None:
                raise InputError(
                    f"{location} only goes with the genotypes in {files[0]}, which does not exist. Name the file "
                    "that holds them."
                )
            return main
    if location.is_file() or is_store(location):
        return location
    if not location.exists():
        for ending in _GENOTYPES:
            if (file := location.beside(location.name + ending)).is_file():
                return file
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


def is_store(location: Location) -> bool:
    # A web server may answer for a folder as if it were a file, and ignore whatever follows a query.
    return not location.query and any((location / key).is_file() for key in ZARR_KEYS)


def _kind(location: Location) -> str:
    if is_store(location):
        return "zarr"
    if is_r_file(location):
        return "r"
    if not location.is_file():  # a pipe, whose first bytes can be read only once
        return "text"
    with location.open() as stream:
        start = stream.read(20)
        if start.startswith(b"PK\x03\x04"):
            with reading(location, "a zip file"):
                names = zipfile.ZipFile(stream).namelist()
            if "xl/workbook.xml" in names:
                return "workbook"
            if any(name.rpartition("/")[2] in ZARR_KEYS for name in names):
                return "zarr"
        # NetCDF 4 is HDF5, with a mark among the first attributes.
        if start[:4] in (b"CDF\x01", b"CDF\x02") or (
            start.startswith(b"\x89HDF")
            and (location.name.endswith((".nc", ".nc4")) or b"_NCProperties" in stream.read(2**14))
        ):
            return "netcdf"
        if start.startswith(b"\x1f\x8b"):
            # Damage is left for the reader to report.
            with suppress(zlib.error):
                start = zlib.decompressobj(wbits=31).decompress(start + stream.read(4096), 20)
                return "vcf" if _VCF.match(start) else "text"
    if start.startswith(b"\x6c\x1b"):  # a .pgen may also be laid out as a .bed is
        return "pgen" if location.name.endswith(".pgen") or start[2:3] > b"\x01" else "bed"
    if (start[16:] == b"bgen" and b"\0" in start) or (
        start[16:] == bytes(4) and location.name.endswith(".bgen")
    ):
        return "bgen"
    signatures = {b"\x89HDF": "hdf5", b"PAR1": "parquet"}
    return "vcf" if _VCF.match(start) else signatures.get(start[:4], "text")


def _read_text(location: Location, **given: Any) -> StoredMatrix:
    with closing(read_lines(location, TEXT_MATRIX)) as stream:
        first = next((line for line in stream if trim(line[1])), None)
        if first is None:
            raise InputError(f"{location} is empty.")
        lines, start = itertools.chain([first], stream), trim(first[1]).lstrip('"')
        signs = {
            "market": start.lower().startswith("%%matrixmarket"),
            "gct": re.match(r"#1\.[23]\W*$", start),
            "series matrix": is_series_matrix(start),
            "soft": is_soft(start),
        }
        kind = next((kind for kind, found in signs.items() if found), "delimited")
        return _read(kind, location=location, lines=lines, label=location.label, **given)
