"""The main job: does any model on the path beat chance, and which one to keep."""

import os
from typing import Any

import xarray as xr

from gosf_dist.api.parameters import documented
from gosf_dist.inference.evaluation import held_out
from gosf_dist.inference.judgement import run_procedure
from gosf_dist.inference.placed import place_data
from gosf_dist.inference.procedure import Procedure, ProcedureOptions
from gosf_dist.inference.single.signals import find_signals
from gosf_dist.results.records import Selection
from gosf_dist.study.options import DataOptions
from gosf_dist.study.preparation import prepare


@documented
def select(
    X: Any,
    y: Any,
    *,
    family: str = "auto",
    covariates: Any = None,
    offset: Any = None,
    strata: Any = None,
    groups: Any = None,
    kinship: Any = None,
    combine: Any = None,
    case: Any = None,
    control: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    annotation: Any = None,
    alpha: float = 0.05,
    method: str = "score",
    rule: str | None = None,
    replicates: int = 1000,
    max_size: int | None = None,
    folds: int | None = None,
    evaluate: int | None = None,
    penalty: str = "lasso",
    search: str = "standard",
    scale: str | None = None,
    null: xr.Dataset | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
    client: Any = None,
) -> Selection:
    """Compare each model on the Lasso path with the best that its number of features reaches on noise.

    Parameters
    ----------
    scale : {"null", "refitted-cv", "scaled-lasso"}, optional
        How "lr" and "paper" estimate a Gaussian outcome's variance. By default from the null model.
    null : xarray.Dataset, optional
        A Gaussian table from `null_quantiles` for the same samples, features and covariates, which "lr" and
        "paper" then reuse.

    Returns
    -------
    Selection
        The verdict, the features that the rule picked, the `signals`, and a `model` for prediction.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> result = gd.select(X, sheet["outcome"], max_size=10, rng=0)
    >>> result.beats_chance, sorted(result.features) == planted
    (True, True)
    """
    arguments = locals()
    samples = prepare(X, y, DataOptions.among(arguments))
    procedure = Procedure.of(samples, ProcedureOptions.among(arguments))
    with place_data(samples, procedure.workload, client, checkpoint) as placed:
        judgement = run_procedure(placed, procedure)
        return Selection.of(judgement, find_signals(judgement), held_out(judgement.path))
