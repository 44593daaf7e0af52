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
PHENOTYPE_BED = Leading(
    "a QTL phenotype BED",
    r"(chr|chrom|chromosome) (chrom)?start (chrom)?end "
    r"(?P<id>(\w*id|gene|name|phenotype|feature|probe|peak) )((gid|\w*id|info|length|score) strand |gid )?",
    unnamed=(("gid", ".*"), ("strand", "[-+.]")),
)
LEADING = (
    PLINK_PEOPLE,
    Leading("PLINK's .traw", r"chr (?P<id>snp )cm pos counted alt "),
    PHENOTYPE_BED,
)


@dataclass(frozen=True)
class Described:
    """A matrix with known columns that describe its rows, in any order and any choice of them."""

    name: str
    ids: tuple[str, ...]  # the first of these that it has
    others: tuple[str, ...]  # it has at least one
    symbols: str


DESCRIBED = (
    Described(
        "DIA-NN's matrix",
        ("precursorid", "proteingroup"),
        tuple(
            "genes proteinids proteinnames firstproteindescription nsequences nproteotypicsequences proteotypic "
            "strippedsequence modifiedsequence precursorcharge".split()
        ),
        "genes",
    ),
    Described("DIA-NN's matrix of genes", ("genes",), ("nsequences", "nproteotypicsequences"), "genes"),
)


@dataclass(frozen=True)
class Measures:
    """A matrix with several columns for each sample, of which `--layer` picks one kind."""

    name: str
    telltale: str  # some column's name holds this
    columns: tuple[str, ...]  # each with the groups `measure` and `sample`
    symbols: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()  # unless they come first
    numbering: str | None = None  # a first column that only numbers the rows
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
_FRAGPIPE = (
    r"(?:MaxLFQ.)?(?:(?:Unique|Total|Razor).)?Intensity|(?:(?:Unique|Total|Razor).)?(?:Spectral|Ion).Count"
    r"|Match.Type|Localization.Probability"
)
MEASURES = (
    Measures(
        "FragPipe",
        r".[ .](MaxLFQ.Intensity|Spectral.Count)$|^Top.Peptide.Probability$",
        (
            rf"(?!(?:Combined|Summarized|Unique|Total|Razor)[ .](?:{_FRAGPIPE})$)"
            rf"(?P<sample>.+?)[ .](?P<measure>{_FRAGPIPE})",
        ),
        symbols=("gene", "genenames"),
        ids=("protein", "peptidesequence", "index"),
        numbering="proteingroup",
    ),
    Measures(
        "Spectronaut",
        r".\.PG\.\w*Quantity$",
        (r"(?:\[\d+\] )?(?P<sample>.+)\.(?P<measure>PG\.\w+)",),
        symbols=("pggenes",),
        ids=("pgproteingroups", "pgproteinaccessions"),
    ),
    Measures(
        "MaxQuant",
        r"^(Majority.)?Protein.IDs$|^Protein.group.IDs$|^LFQ.intensity.",
        (rf"(?P<measure>(?>{_MAXQUANT}))[ .](?P<sample>(?!variability|iso-count|type).+)",),
        symbols=("genenames",),
        ids=("proteinids",),
        decoys="reverse",
    ),
    Measures(
        "GenomeStudio",
        r"AVG.(Beta|Signal)|.Detection.P.?val|methylated.Signal",
        (rf"(?P<sample>.+?)[.:_ ](?P<measure>{_ILLUMINA})", rf"(?P<measure>{_ILLUMINA})-(?P<sample>.+)"),
        symbols=("symbol", "ilmngene"),
        ids=("targetid", "probeid"),
    ),
)
# Firehose names the samples in one header line and the measures in a second.
TWO_HEADERS = Measures("Firehose", "", (), symbols=("genesymbol",))
DESCRIBING_MEASURES = ("genesymbol", "chromosome", "genomiccoordinate", "transcriptid", "barcode")

BESIDE_A_SAMPLE = re.compile(r"(?i)detection.?p.?val(ue)?s?([._]\d+)?")
"""A column that rates the sample before it, in Illumina tables on GEO."""

ONE_SAMPLE = ("unstranded", "strandedfirst", "strandedsecond")
"""The columns of a GDC file that are ways of counting a single sample."""


LABEL_HEADINGS = ("label", "labels", "class", "classes", "group", "groups")
"""Of the samples' classes in MetaboAnalyst's layout: the row under the header, or the column after the ids."""

IDS_WITH_SYMBOLS = (
    r"^(?P<symbol>\S+) \((?P<id>\d+|ENS[A-Z]*G\d+|Unknown)\)(?:#\d+)?$",  # DepMap
    r"^(?P<symbol>[^\s|]+)\|(?P<id>\d+)(?:#\d+)?$",  # TCGA's Firehose
)

MAIN_ROWS = {"modelid": "isdefaultentryformodel", "modelconditionid": "isdefaultentryformc"}
"""DepMap has several rows for some ids. For each column of ids, the column that marks the row to use."""

TWO_PART_IDS = (("sentrixid|sentrixbarcode|slide|chip(id)?", "sentrixpositiona?|array|position"),)
"""Columns of a sheet that make a sample's id when joined by an underscore, as Illumina's chip and position do."""


@dataclass(frozen=True)
class Long:
    """A table with a row for each sample and feature. Each pattern matches a plain name; earlier ones go first."""

    name: str
    sample: str
    feature: str
    measure: str  # that is read unless `--layer` names another column
    symbol: str | None = None
    only: tuple[tuple[str, str], ...] = ()  # columns, and the value of those rows that are no controls
    general: bool = (
        False  # its names could be a wide table's, so its samples or features must be seen to repeat
    )


LONG = (
    Long(
        "Olink's long table",
        "sampleid",
        "olinkid",
        "npx|quantifiedvalue",
        "assay",
        only=(("sampletype", "sample"), ("assaytype", "assay")),
    ),
    Long("DIA-NN's report", "run|filename", "proteingroup", "pgmaxlfq", "genes"),
    Long("Spectronaut's report", "rfilename", "pgproteingroups|pgproteinaccessions", "pgquantity", "pggenes"),
    Long("MSstats' table of proteins", "originalrun|run", "protein", "logintensities"),
    Long(
        "a long table",
        "sample(id|name)?|(patient|subject|individual|participant|donor|cell)(id)?|barcode|id",
        "(feature|gene|transcript|probe|protein|peptide|metabolite|compound|analyte|marker|assay|variant|snp|otu|"
        "taxon|variable)(id|name|symbol)?|symbol|name",
        "values?|expression|expr|counts?|abundance|intensity|level|concentration|npx|tpm|beta|dosage",
        "symbol|genesymbol|genename",
        general=True,
    ),
)
CONTROL_SAMPLES = re.compile(r"(?i)control|ctrl")
"""Olink repeats its control samples on every plate, under the same ids."""


@dataclass(frozen=True)
class Pairs:
    """A list of pairs of samples, with a column that says how they are related."""

    name: str
    column: str
    factor: float  # that makes it the share of the genome that the two have in common


PAIRS = (
    Pairs("KING's or plink2's Kinship", "kinship", 2),
    Pairs("KING's PropIBD", "propibd", 1),
    Pairs("PLINK's PI_HAT", "pihat", 1),
    Pairs("PC-Relate's kin", "kin", 2),
    Pairs("VCFtools' RELATEDNESS_PHI", "relatednessphi", 2),
)
PAIR_IDS = ("iid", "id", "indv")  # each followed by 1 or 2


@dataclass(frozen=True)
class Unread:
    """A text format that is recognised by its first lines, and has to be converted."""

    name: str
    start: str
    remedy: str


BIOM = Unread(
    "a BIOM table",
    r'(?s)\{.*"(Biological Observation Matrix|matrix_type"|matrix_element_type")',
    "Convert it: biom convert -i FILE -o table.tsv --to-tsv",
)
UNREAD = (
    Unread(
        "a SomaScan ADAT file",
        r"(!Checksum.*\n)?\^HEADER",
        "Convert it in R: library(SomaDataIO); d <- read_adat(FILE); "
        'write.csv(d[, c("SampleId", getAnalytes(d))], "proteins.csv", row.names = FALSE)',
    ),
    BIOM,
    Unread("JSON", r'\[?\s*\{\s*"', "Export the matrix as tab- or comma-separated text."),
    Unread(
        "an Oxford .gen or .haps file",
        r"(\S+ ){2,3}\d+ [ACGTID<-]\S* [ACGTID<-]\S*( [01](\.\d+)?){6}",
        "Convert it: plink2 --gen FILE ref-unknown --sample NAME.sample --make-pgen (or --haps in place of --gen)",
    ),
    Unread(
        "PLINK's .ped or .tped",
        r"(?=.*\s[ACGT]\s[ACGT]\s)(\S+[ \t]+){3}-?\d+(\s+\S+){0,2}([ \t]+[ACGT0DI]){6,}\s*(\n|$)",
        "Convert it: plink2 --pedmap NAME --make-bed (or --tfile NAME)",
    ),
    Unread(
        "a MAF file, which lists mutations",
        r"(?i)(#.*\n)*(?=.*\bTumor_Sample_Barcode\b)(?=.*\bVariant_Classification\b)",
        "Make a table of genes by samples in R: library(maftools); "
        'write.csv(mutCountMatrix(read.maf(FILE), removeNonMutated = FALSE), "mutations.csv")',
    ),
    Unread(
        "a SEG file, which lists segments",
        r'(?i)(#.*\n)*.*\b(seg.mean|segment.mean)"?\s*\n',
        "Make a table of genes by samples first, with GISTIC or CNTools.",
    ),
    Unread(
        "Illumina's final report of genotypes",
        r"(?s)\[Header\].*\[Data\][^\n]*\n[^\n]*SNP.Name[^\n]*Allele1",
        "Export the genotypes from GenomeStudio with its PLINK plug-in.",
    ),
    Unread(
        "a VCF file in UTF-16, or one with blank lines before its header",
        r"##fileformat=VCF",
        "Save it as UTF-8, with the line ##fileformat first.",
    ),
    Unread("an mzTab file", r"(COM\t.*\n)*MTD\t", "Export its table of proteins or small molecules as text."),
    Unread(
        "a file of reads or sequences",
        r"@HD\tVN:|[@>]\S.*\n[ACGTN]{20,}\n",
        "Count the reads first, with salmon or featureCounts.",
    ),
)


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
