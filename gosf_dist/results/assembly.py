"""From what the inference found to the fields of a result."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gosf_dist.arrays import Indices
from gosf_dist.inference.checks import check_diffuse_signal, check_verdict
from gosf_dist.inference.evaluation import Evaluation
from gosf_dist.inference.fits.models import FittedModel
from gosf_dist.inference.fits.path import FittedPath
from gosf_dist.inference.judgement import Judgement
from gosf_dist.inference.lists import ListJudgement, check_list
from gosf_dist.inference.pictures import pictures
from gosf_dist.inference.placed import PlacedData
from gosf_dist.inference.single.signals import Signals
from gosf_dist.results import findings
from gosf_dist.stats.thresholds import Chance, significant, within_monte_carlo_error
from gosf_dist.study.settings import versions


def selection_fields(judgement: Judgement, signals: Signals, evaluation: Evaluation | None) -> dict[str, Any]:
    path, rows, step, features = judgement.path.fitted, judgement.rows, judgement.step, judgement.features
    placed, lasso, procedure = path.placed, path.dataset(judgement.path.scale), judgement.path.procedure
    if step is not None and procedure.method.permutes:
        check_verdict(placed, features, rows.loc[step, "threshold"])
    if step is None and significant(judgement.any_signal_p or 1.0, procedure.alpha):
        check_diffuse_signal(placed)
    chosen, places = lasso.isel(step=step or 0), np.searchsorted(path.features, features)
    ids = pd.Index(placed.ids(features), name="feature")
    effects = chosen["covariate_coefficient"].to_numpy() if "covariate" in lasso.dims else np.zeros(0)
    table, alone = (
        findings.signal_table(placed, signals),
        findings.passing_alone(placed, signals, procedure.alpha),
    )
    named = [
        features,
        *(signal.stand_ins for signal in signals.found),
        placed.samples.matrix.feature_ids.get_indexer(alone["feature"]),
    ]
    return dict(
        **_about(placed, features, np.concatenate(named)),
        coefficients=pd.Series(chosen["coefficient"].to_numpy()[places], ids, name="coefficient"),
        intercept=chosen["intercept"].item(),
        covariate_coefficients=pd.Series(effects, placed.samples.covariates.reported, dtype=float),
        feature_means=pd.Series(path.means[places], ids),
        average_predictor=_average_predictor(path, chosen),
        p_value=judgement.p_value,
        any_signal_p=judgement.any_signal_p,
        borderline=judgement.borderline,
        largest_size=int(rows["size"].to_numpy()[rows["beats_chance"].to_numpy()].max(initial=0)),
        step=step,
        path=rows,
        lasso=lasso,
        null=judgement.null_table,
        settings=judgement.settings(),
        signals=table,
        signals_stopped=signals.stopped,
        support=findings.support(ids, table),
        passing_alone=alone,
        model=findings.model_of(placed, FittedModel.refitted(features, path.values(places), path.null_model)),
        accuracy=pd.DataFrame(evaluation.measures).rename_axis("measure") if evaluation else None,
        fold_sizes=evaluation.sizes if evaluation else None,
        lasso_model=findings.model_of(placed, evaluation.lasso) if evaluation else None,
        pictures=pictures(placed, signals, evaluation),
    )


def assessment_fields(judgement: ListJudgement, alpha: float) -> dict[str, Any]:
    placed, listed, table = judgement.placed, judgement.listed.features, judgement.null_table
    usable, replicates = placed.survey.analysed[listed], table.sizes["replicate"]
    chance = Chance.of(table["draws"].to_numpy()[:, -1:], adjusted=False)
    p_value = float(chance.p_values(np.array([judgement.statistic]), np.zeros(1, np.int64))[0])
    threshold = float(chance.threshold(alpha)[0])
    passes = bool(significant(p_value, alpha))
    check_list(judgement, threshold, passes)
    return dict(
        **_about(placed, listed[usable]),
        random_lists=judgement.among_random_lists(threshold),
        statistic=judgement.statistic,
        threshold=threshold,
        threshold_error=float(chance.threshold_error(alpha)[0]),
        p_value=p_value,
        beats_chance=passes,
        borderline=within_monte_carlo_error(p_value, alpha, replicates),
        size=int(table["size"][-1]),
        prespecified=judgement.prespecified,
        not_found=judgement.listed.not_found,
        unusable=placed.ids(listed[~usable]),
        null=table,
        settings={
            "alpha": alpha,
            "replicates": replicates,
            **{key: table.attrs[key] for key in ("search", "seed")},
        },
    )


def _about(placed: PlacedData, features: Indices, named: Indices | None = None) -> dict[str, Any]:
    return {
        "features": placed.ids(features),
        "symbols": placed.symbols(features if named is None else named),
        "duplicates": placed.duplicates(features),
        "data": placed.summary(),
        "versions": versions(),
        "warnings": list(placed.samples.cautions),
    }


def _average_predictor(path: FittedPath, step: xr.Dataset) -> float:
    samples = path.placed.samples
    average = (
        step["intercept"].item() + step["coefficient"].to_numpy() @ path.means + path.null_model.offset.mean()
    )
    if "covariate" in step.dims:
        average += step["covariate_coefficient"].to_numpy() @ samples.covariates.means()
    return float(average)
