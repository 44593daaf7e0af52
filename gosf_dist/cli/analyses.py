"""`gosf select`, `gosf assess`, `gosf scan` and `gosf quantiles`."""

from pathlib import Path
from typing import Any

import click

import gosf_dist
from gosf_dist.cli import flags
from gosf_dist.cli.flags import flag
from gosf_dist.cli.run import Invocation
from gosf_dist.cli.validate import with_its_weights
from gosf_dist.errors import InputError
from gosf_dist.options import MAIN


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Examples:
  gosf select expression.tsv --samples samples.tsv --outcome status --out results
  gosf select counts.rds --outcome status --covariates age,sex --transform log-cpm --out results
  gosf select big.zarr --samples samples.tsv --outcome time --event death --covariates age,sex \\
      --workers 8 --memory-limit 4GB --out results
""",
)
@flags.analysis("select")
def select(**options: Any) -> None:
    """Find the features that fit an outcome better than chance.

    MATRIX holds the features, such as genes or variants. It is a file, a folder, a URL, or several files
    with the same samples. Give all the features that you measured. If you first filter them by this outcome,
    noise will look significant.
    """
    invocation = Invocation.taken_from(options)
    if options["null"] is not None:
        saved = gosf_dist.load(options["null"])
        options["null"] = (
            saved.null if isinstance(saved, gosf_dist.Selection | gosf_dist.Assessment) else saved
        )
    invocation.run(gosf_dist.select, options)


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Example:
  gosf assess expression.tsv --samples samples.tsv --outcome status --features genes.txt --out results
""",
)
@flags.analysis(
    "assess",
    flag("--features", MAIN, "The list to judge, one id on each line.", type=flags.FILE, required=True),
)
def assess(features: Path, **options: Any) -> None:
    """Test your own list of features against chance.

    The list is compared with the best lists of the same size for shuffled outcomes. MATRIX is a file, a
    folder or a URL. It must hold all the features that the list was chosen from.
    """
    invocation = Invocation.taken_from(options, features)
    from gosf_dist.io.feature_list import read_feature_list

    call = with_its_weights(features) if options["prespecified"] else gosf_dist.assess
    invocation.run(call, {"features": read_feature_list(features), **options})


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Examples:
  gosf quantiles expression.tsv --out null
  gosf select expression.tsv --samples samples.tsv --outcome status --method lr --null null --out results
""",
)
@flags.analysis("quantiles")
def quantiles(**options: Any) -> None:
    """Tabulate the best fit that chance reaches, at each model size.

    MATRIX is a file, a folder or a URL. No outcome is needed for Gaussian multipliers.
    """
    invocation = Invocation.taken_from(options)
    if options["multipliers"].endswith(".npy"):
        options["multipliers"] = _array_in(Path(options["multipliers"]))
    invocation.run(gosf_dist.null_quantiles, options)


def _array_in(path: Path) -> Any:
    import numpy as np

    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        reason = error.strerror if isinstance(error, OSError) else "Not an array of numbers"
        raise InputError(f"{path}: {reason}. Write the multipliers with numpy.save.") from None


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Examples:
  gosf scan genotypes.vcf.gz --outcomes expression.bed.gz --window 1Mb \\
      --samples covariates.txt --covariates all --out eqtl
  gosf scan expression.tsv --samples samples.tsv --outcomes tumour_type --out markers
""",
)
@flags.analysis(
    "scan",
    flag(
        "--outcomes",
        MAIN,
        "A matrix file, or columns of the sheet. A column of classes gives each against the rest.",
        metavar="FILE|A,B",
        multiple=True,
    ),
)
def scan(outcome: str | None, **options: Any) -> None:
    """Test many outcomes at once, each by its best few features.

    MATRIX is a file, a folder or a URL. Outcomes are tested as normal scores. Related samples (--groups,
    --kinship), --offset and survival times need `gosf select`.
    """
    options["outcomes"] += (outcome,) if outcome else ()
    if not options["outcomes"]:
        raise click.UsageError("Missing option '--outcomes': a matrix file, or columns of the sample sheet.")
    for name in ("event", *flags.OF_ONE_OUTCOME):
        if options.pop(name) not in (None, "auto"):
            raise click.UsageError(
                f"A scan cannot take --{name}: it tests every outcome as normal scores, and each class against the "
                "rest. Use `gosf select` for this outcome, or keep two classes with --where."
            )
    Invocation.taken_from(options).run(gosf_dist.scan, options)
