"""One list of features, measured and set against chance."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.arrays import CELLS_AT_ONCE, Floats
from gosf_dist.engine.draws.tally import Quantiles
from gosf_dist.errors import InputError
from gosf_dist.inference.checks import check_study, check_verdict
from gosf_dist.inference.null.adjustment import adjust
from gosf_dist.inference.null.distribution import NullDesign, draw_null, null_dataset
from gosf_dist.inference.null.noise import permutations
from gosf_dist.inference.placed import PlacedData, place_data, plan_for, workload_of
from gosf_dist.io.ids import some
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.stats.geometry import discounted
from gosf_dist.stats.multipliers import LIST_STREAM, generator
from gosf_dist.stats.thresholds import ROUNDING
from gosf_dist.study import settings
from gosf_dist.study.feature_lists import FeatureList
from gosf_dist.study.samples import AnalysedSamples

NEARLY_ALL, TESTABLE = 0.9, 0.7  # thresholds, as shares of a perfect fit
# Random lists are drawn from a pool of features, which is as large as one Gram matrix can quickly hold.
RANDOM_LISTS, RANDOM_POOL, RANDOM_CELLS = 999, 2000, 1 << 24


@dataclass(frozen=True, eq=False)
class ListJudgement:
    placed: PlacedData
    listed: FeatureList
    statistic: float
    null_table: xr.Dataset  # its last size is the list's
    random_scores: Floats | None = None

    def among_random_lists(self, threshold: float) -> dict[str, float] | None:
        if (scores := self.random_scores) is None:
            return None
        as_good = int((scores >= self.statistic * (1 - ROUNDING)).sum())
        return {
            "count": len(scores),
            "median": float(np.median(scores)),
            "passing": float(np.mean(scores > threshold)),
            "p_value": (1 + as_good) / (1 + len(scores)),
        }


def check_list(judgement: ListJudgement, threshold: float, passes: bool) -> None:
    placed, table = judgement.placed, judgement.null_table
    n, size = placed.samples.n_samples, int(table["size"][-1])
    if passes:
        features = judgement.listed.features
        check_verdict(placed, features[placed.survey.analysed[features]], threshold)
    elif threshold > NEARLY_ALL * n:
        roomy = table["size"].to_numpy()[np.quantile(table["draws"], 0.95, axis=0) <= TESTABLE * n]
        remedy = f"Assess its strongest {roomy.max()} or fewer" if len(roomy) else "Assess a shorter list"
        placed.samples.caution(
            f"A list of {size:,} is too long to be tested on {n:,} samples: chance alone reaches {threshold:.1f} "
            f"out of a possible {n:,}, so its failing says next to nothing. {remedy}"
            + (
                "."
                if placed.samples.options.prespecified
                else "; or, if it was fixed on other data, assess it as prespecified."
            )
        )


@contextmanager
def judge_list(
    samples: AnalysedSamples, listed: FeatureList, design: NullDesign, client: Any, checkpoint: Any
) -> Iterator[ListJudgement]:
    """Against the best list of its size on each permutation; or, if it is prespecified, against its own fit there."""
    prespecified = samples.options.prespecified
    workload = workload_of(samples, max_size=1) if prespecified else design.workload(samples)
    with ExitStack() as stack:
        placed = adjust(stack.enter_context(place_data(samples, workload, client, checkpoint)), permutes=True)
        check_study(placed, permutes=True)
        size, span, statistic = _measure(placed, listed)
        design, rivals = replace(design, max_size=size), None
        if prespecified:
            table = _own_permutations(placed, design, span)
            rivals = _random_lists(placed, size, table.attrs["seed"])
        else:
            design = replace(design, search=_strong_enough(placed, design, statistic))
            if design.search != workload.search:  # it takes more memory, which may call for another layout
                stack.close()
                again = place_data(placed.samples, design.workload(placed.samples), client, checkpoint)
                placed = replace(stack.enter_context(again), discounts=placed.discounts)
            table = draw_null(placed, design).table
        yield ListJudgement(placed, listed, statistic, table, rivals)


def _measure(placed: PlacedData, listed: FeatureList) -> tuple[int, Floats, float]:
    """The dimensions that the list adds to the null model, rows whose products score it on noise, and its score."""
    null_model, features = placed.samples.null_model, listed.features
    kept = features[placed.survey.analysed[features]]
    span = null_model.geometry.span(placed.columns(kept))
    if not len(span):
        raise InputError(
            f"No listed feature ({some(placed.ids(features))}) passes the filters and varies beyond what the "
            "covariates explain. There is nothing to assess."
        )
    size, real = len(span), span
    if placed.discounts.null is not None:
        kept = kept[np.unique(placed.survey.found.digest[kept], return_index=True)[1]]
        sides = placed.shrinkage(kept, "null"), placed.shrinkage(kept)
        span, real = (null_model.geometry.span(placed.columns(kept), roots) for roots in sides)
    return size, span, float(np.sum((real @ null_model.target) ** 2))


def _own_permutations(placed: PlacedData, design: NullDesign, span: Floats) -> xr.Dataset:
    seed = settings.seed_of(design.seed)
    noise = permutations(placed.samples, seed)
    step = max(1, CELLS_AT_ONCE // placed.samples.n_samples)
    batches = (
        noise.draw(start, min(start + step, design.replicates)) for start in range(0, design.replicates, step)
    )
    draws = np.concatenate([np.sum((batch @ span.T) ** 2, axis=1, keepdims=True) for batch in batches])
    quantiles = Quantiles.of(draws, design.alphas, adjusted=False)
    return null_dataset(placed, design, quantiles, seed, first_size=design.max_size)


def _random_lists(placed: PlacedData, size: int, seed: int) -> Floats | None:
    """Their scores on the real outcome. Where many features follow it, almost any list beats permutations."""
    null_model, usable = placed.samples.null_model, np.flatnonzero(placed.survey.usable)
    if len(usable) < 2 * size:
        return None
    rng = generator(seed, LIST_STREAM)
    room = max(min(RANDOM_POOL, RANDOM_CELLS // null_model.n_samples), 4 * size, 64)
    pool = rng.permutation(usable)[:room]
    parts = discounted(null_model.geometry.parts(placed.columns(pool)), placed.shrinkage(pool))
    gram, products = parts @ parts.T, parts[:, : null_model.n_samples] @ null_model.target
    lists = (rng.choice(len(parts), size, replace=False) for _ in range(RANDOM_LISTS if size <= 100 else 99))
    ridge = 1e-10 * np.eye(size)  # for features that repeat each other
    return np.array(
        [
            products[chosen] @ np.linalg.solve(gram[np.ix_(chosen, chosen)] + ridge, products[chosen])
            for chosen in lists
        ]
    )


def _strong_enough(placed: PlacedData, design: NullDesign, statistic: float) -> str:
    """Try the searches on the real outcome, where the list shows what can be reached."""
    samples, null_model = placed.samples, placed.samples.null_model
    standardisation = placed.standardised_in(null_model.geometry)

    def reached_by(search: str) -> float:
        solver = partial(
            best_models, vectors=null_model.target[None], max_size=design.max_size, search=search
        )
        return float(placed.placement.solve(solver, standardisation).fits[0, -1])

    enough, reached = statistic * (1 - 10 * ROUNDING), reached_by(design.search)
    if reached >= enough:
        return design.search
    if design.search != "thorough":
        try:
            plan_for(
                samples, replace(design, search="thorough").workload(samples), placed.placement.plan.resources
            )
        except InputError as error:
            samples.caution(
                f"The list fits the outcome better ({statistic:.2f}) than the search can with as many features "
                f"({reached:.2f}), so the threshold may be too low. The thorough search has no room: {error}"
            )
            return design.search
        reached = reached_by("thorough")
    if reached < enough:
        samples.caution(
            f"The list fits the outcome better ({statistic:.2f}) than even the thorough search can with as many "
            f"features ({reached:.2f}). If it came from a stronger search on these samples, that search would also "
            "fit noise better, so the threshold may be too low: trust only a wide margin."
        )
    return "thorough"
