"""Each program's way of writing a table. A writer takes samples, genes, and cells by gene, and gives rows."""


def _pairs(samples, genes, cells):
    return (
        (sample, gene, cell)
        for gene, row in zip(genes, cells, strict=True)
        for sample, cell in zip(samples, row, strict=True)
    )


def olink(samples, genes, cells):
    entries = [
        [sample, "SAMPLE", gene, f"S{gene}", "Pass", 2, cell]
        for sample, gene, cell in _pairs(samples, genes, cells)
    ]
    controls = [["PC", "PLATE_CONTROL", genes[0], f"S{genes[0]}", "Pass", 2, plate] for plate in (1, 2)]
    return [["SampleID", "SampleType", "OlinkID", "Assay", "QC_Warning", "LOD", "NPX"], *entries, *controls]


def tidy(samples, genes, cells):
    return [
        ["gene", "sample", "expression"],
        *sorted(
            ([gene, sample, cell] for sample, gene, cell in _pairs(samples, genes, cells)),
            key=lambda row: samples.index(row[1]),
        ),
    ]


def diann_report(samples, genes, cells):
    entries = (
        [sample, gene, f"S{gene}", f"PEPTIDE{charge}", charge, cell]
        for sample, gene, cell in _pairs(samples, genes, cells)
        for charge in (2, 3)
    )
    return [["Run", "Protein.Group", "Genes", "Precursor.Id", "Precursor.Quantity", "PG.MaxLFQ"], *entries]


def diann_proteins(samples, genes, cells):
    described = (
        "Protein.Group Protein.Names Genes First.Protein.Description N.Sequences N.Proteotypic.Sequences"
    )
    return [
        [*described.split(), *samples],
        *(
            [gene, "X_HUMAN", f"S{gene}", "A kinase", 7, 5, *row]
            for gene, row in zip(genes, cells, strict=True)
        ),
    ]


def diann_precursors(samples, genes, cells):
    described = "Protein.Group Protein.Ids Protein.Names Genes Proteotypic Precursor.Charge Precursor.Id"
    return [
        [*described.split(), *samples],
        *(
            ["P1", "P1", "X_HUMAN", f"S{gene}", 1, 2, gene, *row]
            for gene, row in zip(genes, cells, strict=True)
        ),
    ]


def fragpipe(samples, genes, cells):
    measures = [
        f"{sample} {measure}"
        for measure in ("Spectral Count", "Intensity", "MaxLFQ Intensity")
        for sample in samples
    ]
    return [
        ["Protein", "Gene", "Protein Length", "Combined Spectral Count", *measures],
        *(
            [gene, f"S{gene}", 300, 9, *[1] * 2 * len(row), *row]
            for gene, row in zip(genes, cells, strict=True)
        ),
    ]


def spectronaut(samples, genes, cells):
    measures = [
        f"[{at}] {sample}.PG.{measure}"
        for measure in ("Qvalue", "Quantity")
        for at, sample in enumerate(samples, 1)
    ]
    return [
        ["PG.ProteinGroups", "PG.Genes", *measures],
        *([gene, f"S{gene}", *[0] * len(row), *row] for gene, row in zip(genes, cells, strict=True)),
    ]


def metaboanalyst(samples, genes, cells, classes=(0, 1)):
    labels = [classes[at % 2] for at in range(len(samples))]
    return [
        ["Sample", *samples],
        ["Label", *labels],
        *([gene, *row] for gene, row in zip(genes, cells, strict=True)),
    ]


def qtltools(samples, genes, cells):
    return [
        ["#chr", "start", "end", "id", *samples],
        *([22, 5, 6, gene, gene, "-", *row] for gene, row in zip(genes, cells, strict=True)),
    ]


def depmap(samples, genes, cells):
    rows = [[f"CDS-{at}", sample, "Yes", *(row[at] for row in cells)] for at, sample in enumerate(samples)]
    rows.insert(1, ["CDS-x", samples[0], "No", *[99] * len(genes)])
    return [
        ["", "SequencingID", "ModelID", "IsDefaultEntryForModel", *genes],
        *([at, *row] for at, row in enumerate(rows)),
    ]


LAYERS = {fragpipe: "MaxLFQ Intensity", spectronaut: "PG.Quantity"}
WITH_SYMBOLS = (olink, diann_report, diann_proteins, diann_precursors, fragpipe, spectronaut)
WRITERS = (*WITH_SYMBOLS, tidy, metaboanalyst, qtltools, depmap)
