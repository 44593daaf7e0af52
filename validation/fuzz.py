"""Fuzzing the readers: whatever a file holds, it is read or refused with an InputError.

    pip install atheris
    python -m validation.fuzz FOLDER --minutes 60
    python -m validation.fuzz FOLDER --replay

The first byte of an input chooses a reader and one of its files, and the rest is that file. The inputs that reach
new code are kept in FOLDER/corpus, so a later run goes on from them. Each new kind of failure is saved in
FOLDER/findings, and the run goes on. `--replay` tries those again.
"""

import argparse
import logging
import os
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

SAMPLES = Path(__file__).resolve().parents[1] / "io" / "samples"
R_OBJECTS = SAMPLES.parents[1] / "tests" / "io" / "r_objects"
PEOPLE = ["S01", "S02", "S03", "S04"]
SLOWEST = 10  # processor seconds for one input
LONGEST_INPUT = 8192


@dataclass(frozen=True)
class Target:
    read: Callable[[Path], object]
    files: dict[str, bytes]  # the first is the one that is opened
    changed: str


def targets() -> list[Target]:
    import pandas as pd

    from gosf_dist.errors import InputError
    from gosf_dist.io.annotation import annotated
    from gosf_dist.io.feature_list import read_feature_list
    from gosf_dist.io.files.locations import Location, reading
    from gosf_dist.io.files.ranges import RemoteFile
    from gosf_dist.io.files.unpacking import open_bytes
    from gosf_dist.io.formats import detect, pgen_index
    from gosf_dist.io.open import as_matrix, open_with_sheets
    from gosf_dist.io.positions import positions_of
    from gosf_dist.io.sheets.columns import sheet_column
    from gosf_dist.io.weights.read import read_weights
    from gosf_dist.study.kinship import kinship_among

    for module, _, _ in detect._READERS.values():  # now, while imports are instrumented
        __import__(f"gosf_dist.io.formats.{module}")
    genes = as_matrix(pd.DataFrame(1.0, PEOPLE, ["G0001", "G0002", "G0003"]))

    def columns(*sheets: pd.DataFrame | None) -> None:
        for sheet in sheets:
            for name in () if sheet is None else sheet.columns[:8]:
                with suppress(InputError):
                    sheet_column(sheet, name)

    def matrix(path: Path) -> None:
        with suppress(InputError):
            as_matrix(path).load()
        try:
            found, sheets = open_with_sheets(path, [SAMPLES / "samples.tsv"])
        except InputError as error:
            if "Choose one of '" not in str(error):
                raise
            found, sheets = open_with_sheets(
                path, [], layer=str(error).split("Choose one of '")[1].split("'")[0]
            )
        found.load()
        columns(found.sheet, *sheets)

    def sheet(path: Path) -> None:
        columns(*open_with_sheets(SAMPLES / "features-in-rows.tsv", [path])[1])

    def listed(path: Path) -> None:
        with suppress(InputError):
            read_feature_list(path)
        read_feature_list(path, regions=True)

    def kinship(path: Path) -> None:
        kinship_among(path, genes.sample_ids, len(PEOPLE), pd.RangeIndex(len(PEOPLE)).to_numpy())

    def pgen_header(path: Path) -> None:
        with reading(path, "PLINK 2 genotypes"):
            pgen_index.record_index(RemoteFile(Location.of(path)), 4, 2)

    def annotation(path: Path) -> None:
        annotated(genes, path)

    def sample(*names: str) -> dict[str, bytes]:
        return {Path(name).name: (SAMPLES / name).read_bytes() for name in names}

    def unpacked(name: str) -> dict[str, bytes]:
        with open_bytes(Location.of(R_OBJECTS / name)) as stream:
            return {name: stream.read()}

    def each(read: Callable[[Path], object], *sets: dict[str, bytes]) -> list[Target]:
        return [Target(read, files, name) for files in sets for name in files]

    others = {"samples.tsv", "labels.cls", "features.txt"}
    tables = [path.name for path in sorted(SAMPLES.iterdir()) if path.is_file() and path.name not in others]
    made = {name: text.encode() for name, text in _TEXTS.items()} | _binaries()

    def files(*names: str) -> dict[str, bytes]:
        return {name: made[name] for name in names}

    return [
        *each(matrix, files("a.bed", "a.bim", "a.fam"), files("a.pgen", "a.pvar", "a.psam")),
        *each(matrix, files("a.bgen", "a.sample"), files("a.vcf"), files("maxquant.txt")),
        *each(matrix, sample("tenx/matrix.mtx", "tenx/features.tsv", "tenx/barcodes.tsv")),
        *each(pgen_header, files("a.pgen")),
        *each(
            sheet, *map(sample, ("samples.tsv", "labels.cls", "series_matrix.txt", "features-in-rows.tsv"))
        ),
        *each(sheet, *map(files, ("a.fam", "a.psam", "a.sample", "illumina.csv"))),
        *each(listed, sample("features.txt"), files("regions.bed")),
        *each(annotation, sample("salmon.tsv"), files("a.gtf"), files("regions.bed")),
        *each(kinship, files("a.kin0"), files("a.genome"), files("square.tsv"), files("a.rel", "a.rel.id")),
        *each(kinship, files("a.grm.sp", "a.grm.id"), files("a.mtx", "a.mtx.sampleIDs.txt")),
        *each(matrix, *map(sample, tables)),
        *each(
            matrix,
            *map(unpacked, ("frame.rds", "dgCMatrix.rds", "DGEList.rds", "ExpressionSet.rds", "two.RData")),
        ),
        *each(sheet, unpacked("sheet-with-times.rds")),
        *each(read_weights, files("score.txt")),
        *each(lambda path: positions_of(genes.feature_ids, path), files("a.gtf"), files("regions.bed")),
    ]


def _by_person(pattern: str) -> str:
    return "".join(pattern.format(name=name, at=at + 1, odd=at % 2) for at, name in enumerate(PEOPLE))


_TEXTS = {
    "a.bim": "1 rs1 0 10 A G\nX rs2 0 20 C T\n",
    "a.fam": _by_person("F{odd} {name} 0 0 1 {at}\n"),
    "a.pvar": "##source\n#CHROM\tPOS\tID\tREF\tALT\n1\t10\trs1\tA\tG\nX\t20\trs2\tC\tT,G\n",
    "a.psam": "#FID\tIID\tSEX\ty\n" + _by_person("F{odd}\t{name}\t2\t{at}.5\n"),
    "a.sample": "ID_1 ID_2 missing sex y\n0 0 0 D P\n" + _by_person("{name} {name} 0 {odd} {at}.5\n"),
    "a.vcf": '##fileformat=VCFv4.4\n##FORMAT=<ID=DS,Number=A,Type=Float,Description="d">\n'
    + f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {' '.join(PEOPLE)}\n".replace(" ", "\t")
    + "1 10 rs1 A G . . . GT:DS 0/1:0.9 |1|1:2 ./.:. 0/0\n".replace(" ", "\t")
    + "X 20 . C T,G . . . GT:HDS:GP 1:0.9,0 0|2:0,0,0,1 . 0:.:1,0,0\n".replace(" ", "\t"),
    "maxquant.txt": "Protein IDs\tGene names"
    + _by_person("\tiBAQ {name}\tLFQ intensity {name}")
    + "\tReverse\n"
    + "".join(
        f"P{row}\tA{row}" + _by_person("\t{at}\t{odd}") + f"\t{'+' * (row == 2)}\n" for row in range(3)
    ),
    "illumina.csv": "[Header],,,\nProject Name,x,,\n[Data],,,\nSample_Name,Sentrix_ID,Sentrix_Position,y\n"
    + _by_person("{name},2001,R0{at}C01,{odd}\n"),
    "regions.bed": "track name=x\nchr1\t100\t200\tG0001\nchrX\t1,000\t2e3\tG0002\n",
    "a.gtf": '1\tx\tgene\t1\t9\t.\t+\t.\tgene_id "G0001"; gene_name "A";\n'
    "1\tx\tgene\t1\t9\t.\t-\t.\tID=gene:G0002;Name=B%20\n",
    "a.kin0": "#FID1\tIID1\tFID2\tIID2\tKINSHIP\nF0\tS01\tF1\tS02\t0.25\nF0\tS03\tF1\tS04\t-0.01\n",
    "a.genome": " FID1 IID1 FID2 IID2 RT PI_HAT\n F0  S01 F1 S02 UN 0.5\n F0  S03 F1 S04 UN nan\n",
    "score.txt": "#pgs_id=PGS1\n#genome_build=GRCh37\nrsID\tchr_name\tchr_position\teffect_allele\teffect_weight\n"
    "rs1\t1\t10\tA\t0.5\n\tX\t20\tC\t-1e-3\n",
    "square.tsv": "id\tS01\tS02\nS01\t1\t0.5\nS02\t0.5\t1\n",
    "a.rel": "1\n0.5\t1\n0\t0\t1\n0\t0\t0\t1\n",
    "a.rel.id": "#IID\n" + _by_person("{name}\n"),
    "a.grm.sp": "0 0 1\n1 0 0.5\n1 1 1\n2 2 1\n3 3 1\n",
    "a.grm.id": _by_person("F{odd}\t{name}\n"),
    "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n4 4 5\n2 1 .5\n" + _by_person("{at} {at} 1\n"),
    "a.mtx.sampleIDs.txt": _by_person("{name}\n"),
}


def _binaries() -> dict[str, bytes]:
    def text(value: str, width: str = "H") -> bytes:
        return struct.pack(f"<{width}", len(value)) + value.encode()

    calls = struct.pack("<IHBB", 4, 2, 2, 2) + bytes([2, 2, 2, 2, 0, 8, 255, 0, 0, 255, 0, 0, 255, 0])
    variant = text("v") + text("rs") + text("1") + struct.pack("<IH", 5, 2) + text("A", "I") + text("C", "I")
    variant += struct.pack("<I", len(calls)) + calls
    return {
        "a.bed": b"\x6c\x1b\x01\xb8\x1b",
        "a.pgen": b"\x6c\x1b\x10" + struct.pack("<IIBQ", 2, 4, 0x40, 23) + b"\0\1\1\x24\x1b",
        "a.bgen": struct.pack("<4I4sI", 20, 20, 2, 4, b"bgen", 2 << 2) + 2 * variant,
    }


def failure_of(data: bytes, known: list[Target], scratch: Path) -> tuple[str, str] | None:
    """The kind of failure and its traceback, or None if the input is read or refused."""
    from gosf_dist.errors import InputError

    if not data:
        return None
    target = known[data[0] % len(known)]
    (folder := scratch / str(data[0] % len(known))).mkdir(exist_ok=True)
    for name, content in (target.files | {target.changed: data[1:]}).items():
        (folder / name).write_bytes(content)
    signal.setitimer(signal.ITIMER_PROF, SLOWEST)
    try:
        target.read(folder / next(iter(target.files)))
    except InputError:
        pass
    except (Exception, _TooSlow) as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = ([frame for frame in frames if "gosf_dist" in frame.filename] or frames)[-1]
        line = zlib.crc32((last.line or "").encode())
        return f"{type(error).__name__}-{last.name.strip('<>')}-{line:x}", traceback.format_exc()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return None


class _TooSlow(BaseException):
    """No reader may take it for a failure of its file."""


def _give_up(*_: object) -> None:
    raise _TooSlow


def fuzz(folder: Path, minutes: float, scratch: Path) -> None:
    import atheris

    import gosf_dist.solvers.genotypes  # noqa: F401  (numba cannot compile instrumented code)

    with atheris.instrument_imports(include=["gosf_dist"]):
        known = targets()
    for name in ("corpus", "findings"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for at, target in enumerate(known):
        (folder / "corpus" / f"seed-{at}").write_bytes(bytes([at]) + target.files[target.changed])
    count, found, start = 0, set(), time.monotonic()

    def one(data: bytes) -> None:
        nonlocal count
        count += 1
        if (failure := failure_of(data, known, scratch)) and failure[0] not in found:
            found.add(failure[0])
            (folder / "findings" / failure[0]).write_bytes(data)
            print(f"FINDING {failure[0]}\n{failure[1]}", flush=True)
        if count % 2000 == 0:  # libFuzzer ends the process itself, so there is no last word
            clock, processor = time.monotonic() - start, sum(os.times()[:4])
            print(
                f"{count:,} inputs, {len(found)} findings, {clock:.0f} s, {processor:.0f} processor s",
                flush=True,
            )

    flags = [
        f"-max_total_time={60 * minutes:.0f}",
        f"-max_len={LONGEST_INPUT}",
        f"-artifact_prefix={folder}/",
    ]
    atheris.Setup([sys.argv[0], str(folder / "corpus"), *flags], one)
    atheris.Fuzz()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--replay", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    signal.signal(signal.SIGPROF, _give_up)
    given.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=given.folder) as scratch:
        if not given.replay:
            return fuzz(given.folder, given.minutes, Path(scratch))
        known, saved = targets(), sorted((given.folder / "findings").iterdir())
        failures = list(filter(None, (failure_of(path.read_bytes(), known, Path(scratch)) for path in saved)))
    print(*(text for _, text in failures), f"{len(failures)} of {len(saved)} findings remain.", sep="\n")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
