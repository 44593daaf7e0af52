"""The files of a small made-up eQTL study, as QTLtools and tensorQTL take them."""

from collections.abc import Iterable

import numpy as np

PEOPLE, VARIANTS, EXPRESSED, VARIANT_SPACING = 200, 2000, 60, 5000
GENE_LENGTH, READ_DEPTH = 20_000, 500
_VCF_COLUMNS = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"


def eqtl_files() -> dict[str, str]:
    """Every third gene follows a variant near its start, and every twelfth a second one too."""
    rng, people = np.random.default_rng(0), [f"P{number:03d}" for number in range(1, PEOPLE + 1)]
    # Each copy of a chromosome keeps its hidden value over a few variants, which links them.
    hidden = rng.random((VARIANTS, 2 * PEOPLE))
    for variant in range(1, VARIANTS):
        hidden[variant] = np.where(rng.random(2 * PEOPLE) < 0.93, hidden[variant - 1], hidden[variant])
    calls = (hidden < rng.uniform(0.2, 0.4, (VARIANTS, 1))).reshape(VARIANTS, PEOPLE, 2).sum(axis=2)
    nearest = np.linspace(50, VARIANTS - 50, EXPRESSED).astype(np.int64)
    covariates = rng.normal(size=(3, PEOPLE))
    levels = rng.normal(size=(EXPRESSED, PEOPLE)) + rng.normal(0, 0.5, (EXPRESSED, 3)) @ covariates
    for genes, reach in ((np.arange(0, EXPRESSED, 3), 6), (np.arange(0, EXPRESSED, 12), 45)):
        effects = rng.choice([-1, 1], len(genes)) * rng.uniform(0.6, 1.3, len(genes))
        levels[genes] += effects[:, None] * calls[nearest[genes] + rng.integers(-reach, reach, len(genes))]
    counts = rng.poisson(READ_DEPTH * np.exp(0.3 * levels + rng.normal(0, 0.4, PEOPLE)))

    spelled = np.array(["0/0", "0/1", "1/1"])[calls]
    variants = [
        ["chr1", VARIANT_SPACING * (at + 1), f"rs{at + 1}", "A", "G", ".", "PASS", ".", "GT", *row]
        for at, row in enumerate(spelled.tolist())
    ]
    bed, gtf = [["#chr", "start", "end", "gene_id", "gid", "strand", *people]], []
    names = [f"GENE{number:02d}" for number in range(1, EXPRESSED + 1)]
    for at, (name, start) in enumerate(zip(names, (VARIANT_SPACING * nearest + 1200).tolist(), strict=True)):
        strand, ends = ("+", (start, start + GENE_LENGTH)) if at % 2 else ("-", (start - GENE_LENGTH, start))
        bed.append(
            ["chr1", str(start - 1), str(start), name, ".", strand, *(f"{each:.3f}" for each in levels[at])]
        )
        gtf.append(["1", "demo", "gene", *ends, ".", strand, ".", f'gene_id "{name}";'])
    components = ([f"PC{at + 1}", *(f"{each:.4f}" for each in row)] for at, row in enumerate(covariates))
    return {
        "genotypes.vcf": _text([["##fileformat=VCFv4.2"], [*_VCF_COLUMNS.split(), *people], *variants]),
        "expression.bed": _text(bed),
        "covariates.txt": _text([["id", *people], *components]),
        "counts.tsv": _text(
            [["gene_id", *people], *([name, *row] for name, row in zip(names, counts.tolist(), strict=True))]
        ),
        "genes.gtf": _text(gtf),
    }


def _text(rows: Iterable[Iterable[object]]) -> str:
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)
