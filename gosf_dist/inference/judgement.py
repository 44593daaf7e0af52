"""Each model on the path, measured and set against chance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gosf_dist.arrays import Floats, Indices
from gosf_dist.inference.checks import check_study
from gosf_dist.inference.crossvalidation import Folds
from gosf_dist.inference.fits.following import STAGE, check_convergence, follow, follow_path
from gosf_dist.inference.fits.path import FittedPath
from gosf_dist.inference.fits.scales import estimate_scale
from gosf_dist.inference.null.adjustment import adjust
from gosf_dist.inference.null.distribution import NullDistribution, draw_null
from gosf_dist.inference.placed import PlacedData
from gosf_dist.inference.procedure import Procedure
from gosf_dist.solvers.path.lasso import Extent
from gosf_dist.stats.families import Median
from gosf_dist.stats.rules import Candidates, Rule
from gosf_dist.stats.thresholds import Chance, significant, within_monte_carlo_error

NEAR_THE_END, PATH_GROWTH = (
    0.75,
    2.5,
)  # a path grows while the picked model has this share of its last one's size
MEDIAN_CELLS = 3_000_000  # samples x features, beyond which a linear program takes minutes


@dataclass(frozen=True, eq=False)
class MeasuredPath:
    """A path with the method's statistic for each step."""

    fitted: FittedPath
    procedure: Procedure
    statistic: Floats
    scale: float
    seed: int

    def entry_scores(self) -> Floats:
        """Of a gradient that is just enough to enter, beside what each step's features leave once refitted."""
        start, bars = (
            self.fitted.null_model.for_path[0],
            self.procedure.penalty.entry(1.0) * self.fitted.column("lambda_"),
        )
        variances = np.mean(start.fit.residual**2) * (1 - self.statistic / start.n_samples)
        return np.asarray(start.n_samples * bars**2 / np.maximum(variances, 1e-100))


@dataclass(frozen=True, eq=False)
class Judgement:
    path: MeasuredPath
    null_table: xr.Dataset
    rows: pd.DataFrame  # one for each step with a feature
    p_value: float  # of the path as a whole
    any_signal_p: float | None
    folds_used: int | None = None
    stopped: str | None = None  # the option that ended the path at the picked model, if one did

    @property
    def borderline(self) -> bool:
        smallest = float(self.rows["p_value"].to_numpy().min(initial=1.0))
        return within_monte_carlo_error(
            smallest, self.path.procedure.alpha, self.null_table.sizes["replicate"]
        )

    def step_picked_by(self, rule: Rule) -> int | None:
        rows, n = self.rows, self.path.fitted.null_model.n_samples
        evidence = self.path.procedure.method.evidence
        single = Chance.of(self.null_table["draws"].to_numpy()[:, :1], adjusted=False)
        candidates = Candidates(
            size=rows["size"].to_numpy(),
            price=float(evidence(single.threshold(self.path.procedure.alpha), n)[0]),
            passes=rows["beats_chance"].to_numpy(),
            fit=evidence(rows["statistic"].to_numpy(), n),
            threshold=evidence(rows["threshold"].to_numpy(), n),
            error=rows["cv_error"].to_numpy() if "cv_error" in rows else None,
            entry=evidence(self.path.entry_scores()[rows.index], n)
            * (rows["size"].to_numpy() > self.null_table.sizes["size"]),
        )
        row = rule.pick(candidates)
        return None if row is None else int(rows.index[row])

    @cached_property
    def step(self) -> int | None:
        """The one that the procedure's rule picks."""
        return self.step_picked_by(self.path.procedure.rule)

    @property
    def features(self) -> Indices:
        """Those of that step, the largest standardised effect first."""
        step = self.path.fitted.steps[self.step or 0]  # the first step is the null model
        return step.features[np.argsort(-np.abs(step.coefficients), kind="stable")]

    def settings(self, n_signals: int) -> dict[str, Any]:
        """What repeats the run. As `max_size`, the null table's length would cut a longer list."""
        procedure = self.path.procedure
        method, design = procedure.method, procedure.null_design
        return self.path.fitted.placed.samples.options.settings(
            rule=procedure.rule.name,
            replicates=design.replicates,
            max_size=design.max_size if max([n_signals, *self.rows["size"]]) <= design.max_size else None,
            folds=procedure.folds,
            evaluate=procedure.evaluate,
            search=design.search,
            scale=None if method.permutes else procedure.scale,
            seed=self.path.seed,
            adjustment="weighted" if method.adjusted else None,
            scale_value=None if method.permutes else self.path.scale,
        )


def run_procedure(placed: PlacedData, procedure: Procedure) -> Judgement:
    placed = adjust(placed, procedure.method.permutes)
    check_study(placed, procedure.method.permutes)
    path = measure_path(placed, procedure)
    return compare_with_chance(path, draw_null(placed, procedure.null_design))


def measure_path(placed: PlacedData, procedure: Procedure) -> MeasuredPath:
    method, design = procedure.method, procedure.null_design
    checkpoint = design.checkpoint(placed)
    scale = estimate_scale(placed, method, procedure.scale, checkpoint.seed)
    for message in method.cautions_about(placed.samples, scale):
        placed.samples.caution(message)
    fitted = follow_path(placed, procedure.penalty, design.max_size, checkpoint=checkpoint, break_ties=True)
    return MeasuredPath(fitted, procedure, method.statistic(fitted, scale), scale, checkpoint.seed)


def compare_with_chance(path: MeasuredPath, null_distribution: NullDistribution) -> Judgement:
    """The path goes on beyond the null table, unless `max_size` was given, while larger models may earn more."""
    procedure, placed, limit = path.procedure, path.fitted.placed, path.procedure.null_design.max_size
    longest, limited_by = procedure.longest(placed)
    if not procedure.method.adjusted:  # the paper's methods test each size with its own draws
        longest, limited_by = limit, "max_size"
    elif isinstance(placed.samples.null_model.family, Median):
        longest, limited_by = max(limit, min(longest, MEDIAN_CELLS // placed.samples.n_samples)), "max_size"
    folds = Folds.of(placed, procedure.folds, path.seed, path.fitted.rows) if procedure.folds else None
    while True:
        judgement, fitted = _compared(path, null_distribution, folds), path.fitted
        picked, last = len(judgement.features), fitted.steps[-1]
        if picked <= NEAR_THE_END * last.size or last.size <= limit / 2 or last.left_out:
            return judgement
        if limit >= longest:
            is_cut = picked == last.size > 0.9 * limit and limit < placed.survey.usable.sum()
            return replace(judgement, stopped=limited_by if is_cut else None)
        limit = min(int(PATH_GROWTH * limit), longest)
        extent, checkpoint = Extent(limit, coarse=True), procedure.null_design.checkpoint(placed)
        (longer,) = follow([fitted], procedure.penalty, extent, STAGE, checkpoint)
        if fitted.rows is None:
            check_convergence(longer, len(fitted.steps))
        further = procedure.method.statistic(
            replace(longer, steps=longer.steps[len(fitted.steps) :]), path.scale
        )
        path = replace(path, fitted=longer, statistic=np.append(path.statistic, further))


def _compared(path: MeasuredPath, null_distribution: NullDistribution, folds: Folds | None) -> Judgement:
    null_table = null_distribution.table
    fitted, procedure, draws = path.fitted, path.procedure, null_table["draws"].to_numpy()
    sizes = fitted.column("size", np.int64)
    steps = np.flatnonzero(sizes)
    columns, statistic = sizes[steps] - 1, path.statistic[steps]
    chance = Chance.of(draws, adjusted=procedure.method.adjusted).continued(sizes.max(), procedure.alpha)
    p_values = chance.p_values(statistic, columns)
    rows = pd.DataFrame(
        {
            "lambda": fitted.column("lambda_")[steps],
            "size": sizes[steps],
            "lr": fitted.likelihood_ratios(path.scale)[steps],
            "statistic": statistic,
            "threshold": chance.threshold(procedure.alpha)[columns],
            "threshold_error": chance.threshold_error(procedure.alpha)[columns],
            "p_value": p_values,
            "beats_chance": significant(p_values, procedure.alpha),
            "converged": fitted.column("converged", bool)[steps],
        },
        index=pd.Index(steps, name="step"),
    )
    if folds:
        extent, checkpoint = (
            Extent(lambdas=rows["lambda"].to_numpy()),
            procedure.null_design.checkpoint(fitted.placed),
        )
        rows["cv_error"] = folds.errors(procedure.penalty, extent, checkpoint) if len(rows) else np.zeros(0)
    if not procedure.method.adjusted:
        p_values = Chance.of(draws, adjusted=True, handicap=0).p_values(statistic, columns)
    return Judgement(
        path,
        null_table,
        rows,
        float(p_values.min(initial=1.0)),
        null_distribution.any_signal_p,
        len(folds.tests) if folds else None,
    )
