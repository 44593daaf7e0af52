"""VCF and BCF files. They are cut into runs of records here, and each run is decoded by cyvcf2 in a helper."""

import codecs
import logging
import re
import struct
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain

import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks import scratch
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.files import limits
from gosf_dist.io.files.limits import LINES_ON_TRUST, VARIANT_LIST, check_line_length
from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.files.unpacking import check_size, open_bytes
from gosf_dist.io.formats.genotypes import Variants
from gosf_dist.io.ids import some, text_index
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.native.helpers import in_helper
from gosf_dist.io.native.vcf_records import CALLS, DOSAGE_FIELDS, NO_CALL, Described, decode_records

log = logging.getLogger("gosf_dist")

RUN_BYTES, RUN_RECORDS, DECODERS = 8 * 2**20, 50_000, 2
FIXED_COLUMNS = 9
FEW_SAMPLES = 100  # with more, measuring a file would take nearly as long as reading it
_LAYER_NAMES = {"call_genotype": "GT", "call_dosage": "DS", "call_ds": "DS"}  # as VCF Zarr has them
_DECLARATION = re.compile(rb"(?m)^##FORMAT=<(?=(?:.*?,)??ID=([^,>]+)).*\n")
_FORMAT_COLUMN = re.compile(rb"(?:[^\t]*\t){8}([^\t]*)")
_LEADING_PHASE = re.compile(rb"\t[|/](?=[\d.])")  # since version 4.4


@dataclass(frozen=True)
class _Run:
    places: list[int]  # the lines of a VCF, or the records' numbers in a BCF
    records: list[bytes]
    fields: set[str]  # that the records of a VCF name


def read_vcf(location: Location, layer: str | None) -> StoredMatrix:
    """The file can only be read from its start, so its values are parsed once, into scratch space."""
    require("cyvcf2", "vcf", f"Reading {location}")
    spool, variants = scratch.ScratchFile(), Variants()
    with (
        open_bytes(location, VARIANT_LIST, needs_end_mark=True) as stream,
        ThreadPoolExecutor(DECODERS) as pool,
    ):
        file = (_Bcf if stream.peek(3).startswith(b"BCF") else _Vcf)(stream, location)
        runs = file.runs()
        first = next(runs, _Run([], [], set()))
        offered = {*file.declared, *first.fields}
        fields = _dosage_fields(file, offered, layer)
        pending: deque[Future[tuple[Array, list[Described]]]] = deque()
        for run in chain([first], runs, [None]):
            if run is not None and run.records:
                pending.append(pool.submit(file.decode, run, fields))
                if (
                    layer is None
                    and not fields
                    and (late := sorted(run.fields & DOSAGE_FIELDS.keys() - offered))
                ):
                    offered |= run.fields
                    warn(
                        f"{location}: the calls are read, although later records have dosages ({late[0]}). To "
                        f"read those, add a line ##FORMAT=<ID={late[0]},...> to the header."
                    )
            while len(pending) > (0 if run is None else DECODERS):
                values, described = pending.popleft().result()
                spool.append(values)
                for variant in described:
                    variants.add(*variant)
    samples, dtype = file.samples, np.dtype(np.float32 if fields else np.int8)
    check_shape((len(samples), len(variants)), str(location))
    cells: Cells = _Spooled(scratch.SpooledRows(spool, (len(variants), len(samples)), dtype))
    if len(samples) * len(variants) * cells.dtype.itemsize <= scratch.MEMORY_BYTES:
        cells = ArrayCells(cells.whole())
    return StoredMatrix(cells, Axis(samples), variants.axis(), SAMPLES_IN_ROWS, location.label, settled=True)


class _Vcf:
    unit = "line"

    def __init__(self, stream: BufferedReader, location: Location) -> None:
        self.location, self._stream, self._place = location, stream, 0
        self.samples = text_index(())
        text = self._read_header()
        self.declared = {match[1].decode(errors="replace"): match[0] for match in _DECLARATION.finditer(text)}
        self._header = self._for_the_library(text)
        if text.count(b"\t") > limits.MAX_COLUMNS:
            raise VARIANT_LIST.passed(f"{limits.MAX_COLUMNS:,} columns", location)
        names = text.rstrip(b"\0\n").rpartition(b"\n")[2].decode(errors="replace").split("\t")
        if names[0] != "#CHROM":
            raise InputError(
                f"{location} is not valid VCF: its header must end in the line #CHROM POS ID ..., with tabs "
                "between the names. Correct it, or copy the file again."
            )
        self.samples = text_index(names[FIXED_COLUMNS:])
        if self.samples.empty:
            raise InputError(
                f"{location} lists variants but no samples. Use the file that has the genotypes."
            )
        if not self.samples.is_unique:
            raise InputError(
                f"{location} has more than one sample called {some(self.samples[self.samples.duplicated()])}. "
                "Rename them with `bcftools reheader`."
            )

    def _advance(self) -> None:
        self._place += 1
        VARIANT_LIST.check_lines(self._place, self.location)
        if self._place == LINES_ON_TRUST and len(self.samples) < FEW_SAMPLES:
            check_size(self.location, VARIANT_LIST)

    def _line(self) -> bytes | None:
        """The next that is not blank, without its ending."""
        while line := self._stream.readline(limits.MAX_LINE + 1):
            self._advance()
            check_line_length(len(line), self._place, self.location)
            if line := line.rstrip():
                return line
        return None

    def _read_header(self) -> bytes:
        text = bytearray()
        if self._stream.peek(3).startswith(codecs.BOM_UTF8):
            self._stream.read(3)
        while (line := self._line()) is not None:
            text += line + b"\n"
            self._check_length(len(text), "the header")
            if not line.startswith(b"##"):
                break
        if b"\0" in text:
            raise InputError(
                f"{self.location} is damaged: its header holds a zero byte. Copy the file again."
            )
        if b"\r#CHROM" in text:
            raise InputError(
                f"{self.location} has the line ends of an old Mac (CR), which VCF does not allow. Convert them: "
                "tr '\\r' '\\n' < FILE > new.vcf"
            )
        return bytes(text)

    def _check_length(self, length: int, what: str) -> None:
        if length > limits.MAX_LINE:
            raise InputError(
                f"{self.location}: {what} is longer than the limit of {limits.MAX_LINE:,} bytes. Check that the "
                "file is not damaged."
            )

    def _for_the_library(self, header: bytes) -> bytes:
        """Dosages are numbers, whatever the header says of them, or fails to say."""
        self._marks_phase = header[:20] >= b"##fileformat=VCFv4.4"
        types = {CALLS: "1,Type=String"} | dict.fromkeys(DOSAGE_FIELDS, ".,Type=Float")
        kept = _DECLARATION.sub(
            lambda line: b"" if line[1].decode(errors="replace") in types else line[0], header
        )
        version, _, rest = kept.partition(b"\n")
        own = "".join(f'##FORMAT=<ID={name},Number={kind},Description="">\n' for name, kind in types.items())
        return version + b"\n" + own.encode() + rest

    def _record(self, fields: set[bytes]) -> bytes | None:
        if (line := self._line()) is None:
            return None
        if line.count(b"\t") + 1 < FIXED_COLUMNS + len(self.samples):
            raise self._invalid(self._place)
        if named := _FORMAT_COLUMN.match(line):
            fields.add(named[1])
        return (_LEADING_PHASE.sub(b"\t", line) if self._marks_phase else line) + b"\n"

    def runs(self) -> Iterator[_Run]:
        # The library parses the header again for each run.
        wanted = min(max(RUN_BYTES, 16 * len(self._header)), 8 * RUN_BYTES)
        while True:
            places, records, formats, size = list[int](), list[bytes](), set[bytes](), 0
            while size < wanted and len(records) < RUN_RECORDS and (record := self._record(formats)):
                places.append(self._place)
                records.append(record)
                size += max(len(record), len(self.samples))
            if not records:
                return
            yield _Run(places, records, set(b":".join(formats).decode(errors="replace").split(":")))

    def decode(self, run: _Run, fields: list[str]) -> tuple[Array, list[Described]]:
        with_reference = b"Number=R" in self.declared.get("DS", b"")
        where = f"{self.location}, {self.unit}s {run.places[0]:,} to {run.places[-1]:,},"
        with scratch.shared_copy(b"".join([self._header, *run.records])) as path, reading(where, "VCF"):
            values, described = in_helper(decode_records, path, len(run.records), fields, with_reference)
        if len(described) < len(run.records):
            raise self._invalid(run.places[len(described)])
        return values, described

    def _invalid(self, place: int) -> InputError:
        return InputError(
            f"{self.location}: {self.unit} {place:,} is not valid VCF for {len(self.samples):,} samples. Correct it, "
            "or copy the file again; `bcftools view` says what is wrong with it."
        )


class _Bcf(_Vcf):
    """The same header, and then records that each begin with the lengths of their two parts."""

    unit = "record"

    def _read_header(self) -> bytes:
        self._start = self._exactly(9, "the header")
        return self._exactly(int.from_bytes(self._start[5:], "little"), "the header")

    def _for_the_library(self, header: bytes) -> bytes:
        return self._start + header

    def _record(self, fields: set[bytes]) -> bytes | None:
        if not (lengths := self._stream.read(1)):
            return None
        self._advance()
        lengths += self._exactly(7, "a record")
        return lengths + self._exactly(sum(struct.unpack("<II", lengths)), "a record")

    def _exactly(self, count: int, what: str) -> bytes:
        self._check_length(count, what)
        if len(content := self._stream.read(count)) < count:
            raise EOFError(f"it ends within {what}")
        return content


def _dosage_fields(file: _Vcf, present: set[str], layer: str | None) -> list[str]:
    """Those to read, the preferred one first; none for the calls."""
    offered = [name for name in (*DOSAGE_FIELDS, CALLS) if name in present] or ([] if present else [CALLS])
    if not offered:
        raise InputError(
            f"{file.location} has neither calls (GT) nor dosages ({', '.join(DOSAGE_FIELDS)}), only "
            f"{some(sorted(present), 10)}. Export it with one of them."
        )
    if layer is not None:
        if (name := _LAYER_NAMES.get(layer.lower(), layer.upper())) not in offered:
            raise InputError(
                f"{file.location} has no genotypes or dosages {layer!r}. With --layer it offers {some(offered)}."
            )
        return [] if name == CALLS else [name]
    fields = [name for name in offered if name != CALLS]
    # Variant callers write GP on the Phred scale, as a measure of the call's quality.
    if CALLS in offered and b"phred" in file.declared.get("GP", b"").lower():
        fields.remove("GP")
    if fields and CALLS in offered:
        log.info("%s: the dosages (%s) are read; --layer GT reads the calls.", file.location, fields[0])
    return fields


class _Spooled(Cells):
    def __init__(self, variants: Cells) -> None:
        self._variants, self.dtype = variants, np.dtype(np.float32)
        self.shape, self.grain = variants.shape[::-1], variants.grain[::-1]

    def block(self, rows: slice, columns: slice) -> Array:
        stored = self._variants.block(columns, rows).T
        return np.where(stored == NO_CALL, np.float32("nan"), stored) if stored.dtype == np.int8 else stored
