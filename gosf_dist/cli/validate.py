"""`gosf validate`: a fixed score tested in a new cohort."""

import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

import gosf_dist
from gosf_dist.cli import flags
from gosf_dist.cli.place import Place
from gosf_dist.cli.run import Invocation
from gosf_dist.errors import InputError, keeping_cautions, warn
from gosf_dist.options import IN_A_VALIDATION


@click.command(
    cls=flags.Sectioned,
    epilog="""\b
Examples:
  gosf validate results cohort2.tsv --samples cohort2_samples.tsv --outcome status --out validated
  gosf validate signature.tsv expression.tsv --annotation probes.tsv --samples samples.tsv \\
      --outcome time --event relapse --covariates age,grade --out validated
  gosf validate PGS000001.txt.gz biobank.bed --samples people.tsv --outcome disease --out validated
""",
)
@click.argument("weights", metavar="MODEL")
@flags.validation()
def validate(weights: str, model: str, **options: Any) -> None:
    """Test a model or a published score in a new cohort.

    MODEL is the --out folder of `gosf select`, a table of weights, or a PGS Catalog scoring file. Its weights stay
    as they are, and a higher score must go with the case, with earlier events, or with a higher outcome. A model's
    own covariates and strata are used where the sheet has them.
    """
    options |= dict.fromkeys(field.name for field in fields(Place)) | {"dry_run": False}
    invocation = Invocation.taken_from(options, Path(weights))
    from gosf_dist.api.validation import weights_of

    with keeping_cautions() as cautions:
        fixed = weights_of(weights, model)

    def validation(checkpoint: Any, client: Any, **arguments: Any) -> Any:
        result = gosf_dist.validate(fixed, **arguments)
        return replace(result, warnings=[*cautions, *result.warnings])

    replace(invocation, inputs=replace(invocation.inputs, fitted=fixed.data)).run(validation, options)


def with_its_weights(path: Path) -> Callable[..., Any]:
    """`assess`, which fits a list's effects anew. If the list has weights, it also tells how they fare as they are."""
    from gosf_dist.api.validation import weights_of
    from gosf_dist.report.words.text import probability

    try:
        with warnings.catch_warnings(action="ignore"), keeping_cautions() as doubts:
            weights = weights_of(path)
    except InputError:
        return gosf_dist.assess
    if doubts:  # as with a column of fold changes
        return gosf_dist.assess

    def assess(**arguments: Any) -> Any:
        result = gosf_dist.assess(**arguments)
        shared = {
            name: arguments[name]
            for name in ["X", "y", "transform", *IN_A_VALIDATION.split()]
            if name in arguments
        }
        try:
            with warnings.catch_warnings(action="ignore"):
                fixed = gosf_dist.validate(weights, **shared)
            verdict = (
                "passes"
                if fixed.beats_chance
                else "fails, and its direction is reversed"
                if fixed.statistic < 0
                else "fails"
            )
            found = f" With them, the score {verdict} (p = {probability(fixed.p_value, fixed.settings['alpha'])})."
        except InputError:
            found = ""
        message = f"{path} has weights, which this verdict ignores.{found} To test a signature, use `gosf validate`."
        warn(message)
        return replace(result, warnings=[*result.warnings, message])

    return assess
