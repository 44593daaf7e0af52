"""`gosf scan`."""

from typing import Any

import click

import gosf_dist
from gosf_dist.cli import flags
from gosf_dist.cli.flags import TEST, flag
from gosf_dist.cli.run import Invocation


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Examples:
  gosf scan genotypes.bed --outcomes expression.tsv --samples samples.tsv --covariates age,sex --out eqtl
  gosf scan expression.tsv --samples samples.tsv --outcomes tumour_type --out markers
""",
)
@flags.study(needs_outcome=False, many=True)
@flags.annotation
@flags.output
@flag("--fdr", TEST, "The false discovery rate among the outcomes.", type=float, default=0.05)
@flags.count("--max-size", TEST, "The most features that may act together.", default=5)
@flags.count("--replicates", TEST, "The most draws of a null; each gets what the calls need.", default=20_000)
@flags.searching
@flags.place
def scan(outcome: str | None, **options: Any) -> None:
    """Test many outcomes at once, each by its best few features.

    MATRIX is a file, a folder or a URL. Outcomes are tested as normal scores. Related samples (--groups,
    --kinship), --offset and survival times need `gosf select`.
    """
    options["outcomes"] += (outcome,) if outcome else ()
    if not options["outcomes"]:
        raise click.UsageError("Missing option '--outcomes': a matrix file, or columns of the sample sheet.")
    for name in ("event", "case", "control", "family"):
        if options[name] not in (None, "auto"):
            raise click.UsageError(
                f"A scan cannot take --{name}: it tests every outcome as normal scores, and each class against the "
                "rest. Use `gosf select` for this outcome, or keep two classes with --where."
            )
    Invocation.taken_from(options, also_reads=[options["annotation"]]).run(gosf_dist.scan, options)
