"""Testing a fixed score in a new cohort."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.api.loading import load
from gosf_dist.api.parameters import documented
from gosf_dist.errors import InputError, keeping_cautions, without_login
from gosf_dist.inference.fixed.accuracy import accuracy_of
from gosf_dist.inference.fixed.rivals import random_lists
from gosf_dist.inference.fixed.verdict import judge_score
from gosf_dist.inference.null.adjustment import check_relatedness
from gosf_dist.io.open import as_matrix
from gosf_dist.io.weights.read import read_weights, weights_in
from gosf_dist.options import NO_TRANSFORM, USUAL_OVERLAP, Options
from gosf_dist.records.archive import is_saved_result
from gosf_dist.results.model import Model
from gosf_dist.results.records import Selection
from gosf_dist.results.validation import Validation
from gosf_dist.results.validation_fields import validation_fields
from gosf_dist.study import settings
from gosf_dist.study.applying import applied
from gosf_dist.study.kinship import is_estimate
from gosf_dist.study.new_samples import doubt_design, in_the_layer
from gosf_dist.study.preparation import prepare
from gosf_dist.study.score_doubts import doubt_independence
from gosf_dist.study.weights import Weights


@documented
def validate(
    model: Any,
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    annotation: Any = None,
    rescale: bool | None = None,
    min_overlap: float = USUAL_OVERLAP,
    family: str = "auto",
    offset: Any = None,
    strata: Any = None,
    groups: Any = None,
    kinship: Any = None,
    combine: Any = None,
    case: Any = None,
    control: Any = None,
    transform: str | None = None,
    missing: str = "impute",
    zeros: str = "keep",
    alpha: float = 0.05,
    replicates: int = 1000,
    rng: Any = None,
) -> Validation:
    """Test a fixed score in a new cohort: in its own direction, and given the covariates.

    No weight is fitted again. A higher score must go with the case, with earlier events, or with a higher outcome.
    A model of ours brings its own family, case and preparation of the values, unless others are given.

    Parameters
    ----------
    model : Selection, Model, Series, dict, DataFrame or path
        A result or one of its models; weights by id or symbol; or the path of a saved result, of a table of weights
        or of a PGS Catalog scoring file.
    X : anything that `select` takes
        The new cohort. Variants are matched by id or by position, and by their alleles; genes by id or by symbol.
    kinship : DataFrame, array or path, optional
        How alike the samples are, as in `select`. It cannot be estimated here.
    transform : {"log1p", "log2", "log-cpm", "none"}, optional
        Applied to the matrix first. By default the model's own.

    Returns
    -------
    Validation
        The verdict, the accuracy with its intervals, and each sample's score.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(300, 100, n_signals=2)
    >>> result = gd.select(X[:200], sheet["outcome"], max_size=5, rng=0)
    >>> gd.validate(result, X[200:], sheet["outcome"], rng=0).beats_chance
    True
    >>> gd.validate(-result.model.coefficients, X[200:], sheet["outcome"], rng=0).beats_chance
    False
    """
    asked = Options.among(locals() | {"transform": None if transform == NO_TRANSFORM else transform})
    alpha, seed = (
        settings.level(alpha, settings.whole_number("replicates", replicates)),
        settings.seed_of(rng),
    )
    if is_estimate(kinship):
        raise InputError(
            "validate reads only the score's features, so it cannot estimate a kinship. Give one, or groups."
        )
    with keeping_cautions() as cautions:
        weights, options = _as_asked(weights_of(model), asked, transform)
        if weights.data and weights.data.layer:
            X = in_the_layer(weights.data, partial(as_matrix, X))
        samples = prepare(X, y, options, like=weights.data)
        check_relatedness(samples)
        by_gene = annotation is not None and weights.formula is None and "mean" not in weights.table
        matrix = samples.matrix.without_excluded()
        done = applied(
            weights, matrix, rescale=rescale, min_overlap=min_overlap, by_gene=by_gene, for_a_test=True
        )
        if missing == "error" and (gaps := np.flatnonzero(done.seen["missing"] > 0)).size:
            raise InputError(
                f"{weights.heaviest(gaps)} have missing values. Fill them in, or use --missing impute."
            )
        doubt_independence(weights, done.seen)
        if weights.data:
            doubt_design(weights.data, samples)
        test = judge_score(samples, done, seed)
        fields = validation_fields(test, done, accuracy_of(test, done), random_lists(test, done, seed))
    return Validation(
        **fields,
        options=asked.given() | ({} if transform is None else {"transform": transform}),
        settings=asked.settings(alpha=alpha, seed=seed),
        warnings=list(dict.fromkeys([*samples.cautions, *cautions])),
    )


def _as_asked(weights: Weights, asked: Options, transform: str | None) -> tuple[Weights, Options]:
    """Values are prepared as the model's were, unless an option says more."""
    if transform is not None:
        weights = replace(weights, transform=asked.transform)
    if asked.missing == "low" and "low" not in weights.table:
        weights = replace(weights, table=weights.table.assign(low=np.nan))
    return weights, replace(
        asked,
        transform=weights.transform,
        missing="low" if "low" in weights.table else asked.missing,
        zeros="missing" if weights.zeros_are_missing else asked.zeros,
    )


def weights_of(given: Any, which: str = "selected") -> Weights:
    """`which` chooses between a result's models."""
    source = without_login(os.fspath(given)) if isinstance(given, str | os.PathLike) else None
    if isinstance(given, Weights):
        return given
    if source is not None and is_saved_result(given):
        given = load(given)
        if not isinstance(given, Selection):
            raise InputError(f"{source} is not a result of `gosf select`, so it holds no model.")
    if isinstance(given, Selection):
        given = given._model_called(which, source or "This result")
    elif which != "selected":
        raise InputError(f"{source} is a table with one set of weights. Leave out --model.")
    if isinstance(given, Model):
        if not given.features:
            raise InputError(
                "This model has no feature, as nothing beat chance, so there is no score to test. The Lasso of "
                "--evaluate may have some: choose it with --model lasso."
            )
        return replace(Weights.of(given, given.data, given.feature_table), source=source)
    if source is None and not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise InputError(
            "model is a result of select, one of its models, a Series of weights by feature, or a path; not "
            f"{'None' if given is None else f'a {type(given).__name__}'}."
        )
    read = (
        read_weights(given)
        if source is not None
        else weights_in(pd.Series(given) if isinstance(given, Mapping) else given)
    )
    return Weights(read.table, read.transform, read.zeros_are_missing, source, read.build)
