"""`gosf select`, `gosf assess` and `gosf quantiles`."""

from pathlib import Path
from typing import Any

import click

import gosf_dist
from gosf_dist.cli import flags
from gosf_dist.cli.flags import MAIN, TEST, choice, flag
from gosf_dist.cli.run import Invocation
from gosf_dist.errors import InputError


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Examples:
  gosf select expression.tsv --samples samples.tsv --outcome status --out results
  gosf select cells.h5ad --outcome disease --where type=B --combine donor --transform log-cpm --out results
  gosf select big.zarr --samples samples.tsv --outcome time --event death --covariates age,sex \\
      --workers 8 --memory-limit 4GB --out results
""",
)
@flags.study(needs_outcome=True)
@flags.annotation
@flags.output
@flag("--method", TEST, "The statistic and its null.", type=choice("score", "lr", "paper"), default="score")
@flag(
    "--rule",
    TEST,
    "Picks among the models that pass; by default earned for score, else stop.",
    type=choice("earned", "margin", "stop", "cv"),
)
@flags.alpha
@flags.max_size
@flags.count("--evaluate", TEST, "Measure accuracy on held-out samples, in this many folds.", least=2)
@flags.count("--folds", TEST, "Cross-validate along the path.", least=2)
@flag(
    "--penalty",
    TEST,
    "The path's penalty.",
    type=choice("lasso", "elastic-net", "scad", "mcp"),
    default="lasso",
)
@flag(
    "--scale",
    TEST,
    "For lr and paper: how a Gaussian outcome's variance is estimated.",
    type=choice("null", "refitted-cv", "scaled-lasso"),
)
@flag(
    "--null",
    TEST,
    "For lr and paper: reuse the Gaussian table in an earlier run's --out.",
    type=click.Path(exists=True, path_type=Path),
    metavar="DIR",
)
@flags.draws
@flags.place
def select(null: Path | None, **options: Any) -> None:
    """Test the Lasso path against chance, and pick the features.

    MATRIX is a file, a folder or a URL, or several files with the same samples. It must hold every feature
    that was searched: if it was first cut down by looking at this outcome, noise will pass.
    """
    invocation = Invocation.taken_from(options, also_reads=[null, options["annotation"]])
    if null is not None:
        saved = gosf_dist.load(null)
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
@flags.study(needs_outcome=True)
@flags.annotation
@flag("--features", MAIN, "The list to judge, one id on each line.", type=flags.FILE, required=True)
@flag("--prespecified", MAIN, "The list was fixed beforehand, on other samples.", is_flag=True)
@flags.output
@flags.alpha
@flags.draws
@flags.place
def assess(features: Path, **options: Any) -> None:
    """Test a list of features, found by any means, against chance.

    The list is compared with the best list of its size on noise. MATRIX is a file, a folder or a URL, and
    must hold every feature that was searched.
    """
    invocation = Invocation.taken_from(options, also_reads=[features, options["annotation"]])
    from gosf_dist.io.feature_list import read_feature_list

    invocation.run(gosf_dist.assess, {"features": read_feature_list(features), **options})


def _levels(ctx: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(float(part) for part in text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers, such as 0.05,0.01.") from None


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Examples:
  gosf quantiles expression.tsv --out null
  gosf select expression.tsv --samples samples.tsv --outcome status --method lr --null null --out results
""",
)
@flags.study(needs_outcome=False)
@flags.output
@flag(
    "--multipliers",
    TEST,
    "The noise: normal, the permuted --outcome, or your own (replicates x samples).",
    metavar="[gaussian|permutation|FILE.npy]",
    default="gaussian",
)
@flag("--alphas", TEST, "The levels to tabulate; by default 0.1,0.05,0.01.", metavar="A,B", callback=_levels)
@flags.max_size
@flags.draws
@flags.place
def quantiles(alphas: tuple[float, ...] | None, **options: Any) -> None:
    """Tabulate the best fit that chance reaches, at each model size.

    MATRIX is a file, a folder or a URL. No outcome is needed for Gaussian multipliers.
    """
    noise = options["multipliers"]
    own = Path(noise) if noise.endswith(".npy") else None
    invocation = Invocation.taken_from(options, also_reads=[own])
    if own is not None:
        options["multipliers"] = _array_in(own)
    invocation.run(gosf_dist.null_quantiles, options if alphas is None else {"alphas": alphas, **options})


def _array_in(path: Path) -> Any:
    import numpy as np

    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        reason = error.strerror if isinstance(error, OSError) else "Not an array of numbers"
        raise InputError(f"{path}: {reason}. Write the multipliers with numpy.save.") from None
