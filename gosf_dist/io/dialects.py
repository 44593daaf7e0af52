"""The habits of the programs that write tables, each as one declaration.

Patterns are matched against the header's plain names (see `plain_name`), joined by spaces.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from gosf_dist.io.ids import plain_name

PEDIGREE = {
    "fid": "family",
    "iid": "id",
    "pat": "father",
    "mat": "mother",
    "sex": "sex",
    "phenotype": "phenotype",
}
"""PLINK's headings, and what a matrix's own sheet calls them."""


def _heading(names: Sequence[str]) -> str:
    return "".join(f"{plain_name(name)} " for name in names[:12])


@dataclass(frozen=True)
class Leading:
    """A matrix whose first columns describe its rows. The group `id` of `columns` marks their ids."""

    name: str
    columns: str
    of_people: bool = False  # the rows are samples, under PLINK's headings
    unnamed: tuple[
        tuple[str, str], ...
    ] = ()  # last of them, which a header may lack; and their cells' patterns

    def completed(self, names: list[str], row: list[str]) -> list[str] | None:
        """A header that is shorter than the rows, with the names that it lacks."""
        if (
            not self.unnamed
            or len(names) + len(self.unnamed) != len(row)
            or not (found := self.found_in(names))
        ):
            return None
        lead = found[0] + 1
        if not all(
            re.fullmatch(cells, cell) for (_, cells), cell in zip(self.unnamed, row[lead:], strict=False)
        ):
            return None
        return [*names[:lead], *(name for name, _ in self.unnamed), *names[lead:]]

    def found_in(self, names: Sequence[str]) -> tuple[int, int] | None:
        """The column of ids, and the number of leading columns."""
        heading = _heading(names)
        match = re.match(f"(?:(?:x|unnamed0)? )?{self.columns}", heading)  # R and pandas may add row numbers
        return match and (heading.count(" ", 0, match.start("id")), match[0].count(" "))


PLINK_PEOPLE = Leading(
    "a PLINK table of people",
    r"(fid |(?=iid (sid )?pat mat ))(?P<id>iid )(sid )?(pat mat )?(sex )?(phenotype )?",
    of_people=True,
)
LEADING = (
    PLINK_PEOPLE,
    Leading("PLINK's .traw", r"chr (?P<id>snp )cm pos counted alt "),
    Leading(
        "a QTL phenotype BED",
        r"(chr|chrom|chromosome) (chrom)?start (chrom)?end "
        r"(?P<id>(\w*id|gene|name|phenotype|feature|probe|peak) )((gid|\w*id|info|length|score) strand |gid )?",
        unnamed=(("gid", ".*"), ("strand", "[-+.]")),
    ),
)


@dataclass(frozen=True)
class Measures:
    """A matrix with several columns for each sample, of which `--layer` picks one kind."""

    name: str
    telltale: str  # some column's name holds this
    columns: tuple[str, ...]  # each with the groups `measure` and `sample`
    symbols: tuple[str, ...] = ()
    decoys: str | None = None  # the column that marks rows which are not features with a "+"

    def split(self, name: str) -> tuple[str, str] | None:
        """A column's sample and measure."""
        matches = (re.fullmatch(pattern, name, re.IGNORECASE) for pattern in self.columns)
        return next(((match["sample"], match["measure"]) for match in matches if match), None)


# A dot in these stands for a space, or for what R makes of it.
_MAXQUANT = (
    r"LFQ.intensity|Reporter.intensity(?:.corrected|.count)?|Intensity|iBAQ(?!.peptides)|Top3|MS.MS.count"
    r"|Razor...unique.peptides|Unique.peptides|Peptides|Ratio.[HML].[HML](?:.normalized|.count)?"
)
_ILLUMINA = (
    r"AVG.Beta|(?:AVG|MIN|MAX).Signal|Signal.(?:A|B|CY3|CY5|Red|Grn)|(?:Un)?methylated.Signal|Intensity"
    r"|Detection.P.?val(?:ue)?|(?:Avg.NBEADS|BEAD.STDERR|BEAD.STDEV)(?:.[AB])?|ARRAY.STDEV|NARRAYS"
)
MEASURES = (
    Measures(
        "MaxQuant",
        r"^(Majority.)?Protein.IDs$|^Protein.group.IDs$|^LFQ.intensity.",
        (rf"(?P<measure>(?>{_MAXQUANT}))[ .](?P<sample>(?!variability|iso-count|type).+)",),
        symbols=("genenames",),
        decoys="reverse",
    ),
    Measures(
        "GenomeStudio",
        r"AVG.(Beta|Signal)|.Detection.P.?val|methylated.Signal",
        (rf"(?P<sample>.+?)[.:_ ](?P<measure>{_ILLUMINA})", rf"(?P<measure>{_ILLUMINA})-(?P<sample>.+)"),
        symbols=("symbol", "ilmngene"),
    ),
)
# Firehose names the samples in one header line and the measures in a second.
TWO_HEADERS = Measures("Firehose", "", (), symbols=("genesymbol",))
DESCRIBING_MEASURES = ("genesymbol", "chromosome", "genomiccoordinate", "transcriptid", "barcode")

BESIDE_A_SAMPLE = re.compile(r"(?i)detection.?p.?val(ue)?s?([._]\d+)?")
"""A column that rates the sample before it, in Illumina tables on GEO."""

ONE_SAMPLE = ("unstranded", "strandedfirst", "strandedsecond")
"""The columns of a GDC file that are ways of counting a single sample."""


@dataclass(frozen=True)
class NotFeatures:
    """Entries among the features that are something else. `doubtful` ones count only beside a certain one."""

    name: str
    certain: tuple[str, ...]
    doubtful: tuple[str, ...] = ()
    least: int = 1

    def among(self, ids: Collection[str]) -> list[str]:
        certain, doubtful = (
            [name for name in names if name in ids] for names in (self.certain, self.doubtful)
        )
        return certain + doubtful if certain and len(certain + doubtful) >= self.least else []


_HTSEQ = ("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique")
NOT_FEATURES = (
    NotFeatures(
        "HTSeq's counters",
        # R puts an X in front, and early versions wrote no underscores.
        (*(start + name for start in ("__", "X__") for name in _HTSEQ), "no_feature", "alignment_not_unique"),
        ("ambiguous", "too_low_aQual", "not_aligned"),
    ),
    NotFeatures("STAR's counters", ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")),
    NotFeatures("PLINK's pedigree", ("PHENOTYPE",), ("FID", "IID", "PAT", "MAT", "SEX"), least=2),
)


@dataclass(frozen=True)
class SheetDialect:
    """A sample sheet with lines under its header that describe the columns."""

    name: str
    header: str
    type_line: str  # matches that line's cells, each followed by a tab
    categorical: str | None = None  # the type of a column of labels
    repeats_header: bool = False  # other names for the columns come between the two
    ending: str | None = None  # a file with this ending may have any header


OXFORD = SheetDialect("Oxford", r"id1 ", r"0\t([0DCPB]\t)*", categorical="d", ending=".sample")
SHEETS = (
    OXFORD,
    SheetDialect("QIIME 2", "", r"(?i)#q2:\w+\t.*", categorical="categorical"),
    SheetDialect("TCGA", "", r"(CDE_ID:\d*\t+)+", repeats_header=True),
)

PEOPLE_COLUMNS = (("fid", "iid"), ("id1", "id2"))
"""The headings of a family id and the person's id, in PLINK's files and in Oxford's."""


def is_type_line(dialect: SheetDialect, cells: Sequence[str]) -> bool:
    return bool(re.fullmatch(dialect.type_line, "".join(f"{cell}\t" for cell in cells)))


def has_header_of(dialect: SheetDialect, header: Sequence[str], file_name: str) -> bool:
    named = dialect.ending is not None and file_name.removesuffix(".gz").endswith(dialect.ending)
    return named or bool(re.match(dialect.header, _heading(header)))
