"""The null table: how well the best s features fit noise, for every s."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.arrays import Floats
from gosf_dist.engine.draws.checkpoint import Checkpoint
from gosf_dist.engine.draws.replicates import Search, completed
from gosf_dist.engine.draws.tally import Quantiles
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.errors import InputError
from gosf_dist.inference.null.adjustment import check_relatedness
from gosf_dist.inference.null.noise import draw, noise_of, permutations
from gosf_dist.inference.placed import PlacedData, workload_of
from gosf_dist.options import USUAL_ALPHAS, one_of
from gosf_dist.solvers.least_squares.search import SEARCHES
from gosf_dist.stats.any_signal import any_signal_p
from gosf_dist.stats.multipliers import Permutations
from gosf_dist.study import settings
from gosf_dist.study.samples import CONSTANT_IN_STRATA, AnalysedSamples

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class NullDesign:
    """What the null distribution is drawn from, and how it is tabulated."""

    multipliers: str | Floats
    max_size: int
    replicates: int
    alphas: tuple[float, ...]
    search: str
    seed: int | None
    saved: xr.Dataset | None = None  # a table that stands in for new draws
    adjusted: bool = False
    any_signal: bool = False  # whether the real outcome is to be ranked among the replicates

    @classmethod
    def of(cls, samples: AnalysedSamples, multipliers: str | Floats, max_size: int) -> "NullDesign":
        """With the samples' other options. What can be refused before the matrix is read is refused here."""
        given = samples.options
        replicates, search = (
            given.replicates if isinstance(multipliers, str) else len(multipliers),
            given.search,
        )
        if given.null is not None:
            replicates, sizes = saved_draws(given.null).shape
            if given.max_size is not None and max_size > sizes:
                raise InputError(
                    f"max_size is {max_size}, but the saved null table ends at size {sizes}. Lower it."
                )
            max_size, search = min(max_size, sizes), one_of("search", given.null.attrs["search"], SEARCHES)
        replicates = settings.whole_number("replicates", replicates)
        if "alpha" in given.taken:
            alphas = settings.table_levels(replicates, settings.level(given.alpha, replicates))
        elif given.alphas is USUAL_ALPHAS and not isinstance(multipliers, str):
            alphas = settings.table_levels(replicates)  # a few vectors of one's own are worth their draws
        else:
            alphas = settings.levels(given.alphas, replicates)
        design = cls(
            multipliers, max_size, replicates, alphas, search, settings.given_seed(given.rng), given.null
        )
        design._check(samples)
        return design

    @property
    def kind(self) -> str:
        return self.multipliers if isinstance(self.multipliers, str) else "given"

    def _check(self, samples: AnalysedSamples) -> None:
        check_relatedness(samples)
        if self.kind == "permutation":
            _check_shuffles(permutations(samples, 0))
        elif samples.strata is not None:
            raise InputError(
                "Strata restrict permutations, and Gaussian or given multipliers cannot respect them. Use the "
                "score method or permutation multipliers, or give the strata as a covariate."
            )

    def workload(self, samples: AnalysedSamples, paths: int = 0) -> Workload:
        replicates = self.replicates if self.saved is None else 0
        return workload_of(
            samples, max_size=self.max_size, replicates=replicates, search=self.search, paths=paths
        )

    def checkpoint(self, placed: PlacedData) -> Checkpoint:
        """Neither the replicates nor the levels change a draw, so both are free to change between runs."""
        if self.saved is not None:
            _check_saved(placed, self.saved)
        data = placed.identity if self.kind == "permutation" else placed.matrix_identity
        seed = 0 if self.kind == "given" else self.seed
        return placed.checkpoint(
            seed, data, multipliers=self.multipliers, max_size=self.max_size, search=self.search
        )


@dataclass(frozen=True, eq=False)
class NullDistribution:
    table: xr.Dataset
    any_signal_p: float | None = None


def draw_null(placed: PlacedData, design: NullDesign) -> NullDistribution:
    """The multiplier bootstrap of the paper's (3.11) and (3.12), or its permutation form."""
    samples, checkpoint = placed.samples, design.checkpoint(placed)
    seed = checkpoint.seed
    if design.saved is not None:
        reused = Quantiles.of(saved_draws(design.saved)[:, : design.max_size], design.alphas, adjusted=False)
        return NullDistribution(null_dataset(placed, design, reused, int(design.saved.attrs["seed"])))
    # The real outcome joins the first batch, unless it has discounts of its own.
    joins = design.kind == "permutation" and placed.discounts.observed is placed.discounts.null
    observed = samples.null_model.target if joins else None
    search = Search(noise_of(samples, design.multipliers, seed), design.max_size, design.search, observed)
    stage = "Drawing the null"
    found = draw(placed, search, design.replicates, checkpoint, stage, None, design.alphas, design.adjusted)
    table = null_dataset(placed, design, found.quantiles, seed)
    if not design.any_signal:
        return NullDistribution(table)
    geometry, search = search.multipliers.geometry, replace(search, observed=samples.null_model.target)
    sides = placed.standardised_in(geometry, side="null"), placed.standardised_in(geometry)
    found = completed(placed.placement, *sides, search, found)
    assert found.observed is not None
    fits, squares = (
        np.vstack([found.observed[1:], found.quantiles.draws]),
        np.append(found.observed[0], found.squares),
    )
    return NullDistribution(table, any_signal_p(fits, squares))


def null_dataset(
    placed: PlacedData, design: NullDesign, quantiles: Quantiles, seed: int, first_size: int = 1
) -> xr.Dataset:
    summary = placed.summary()
    attributes = {
        "multipliers": design.kind,
        "search": design.search,
        "adjusted": int(design.adjusted),
        "n_samples": summary.n_samples,
        "n_features": summary.n_features,
        "fingerprint": placed.matrix_identity,
        "options": json.dumps(placed.samples.options.given()),
        "data": json.dumps(asdict(summary)),
        **({} if design.kind == "given" else {"seed": seed}),
    }
    return table_dataset(quantiles, design.alphas, attributes, first_size)


def table_dataset(
    quantiles: Quantiles, alphas: Sequence[float], attributes: dict[str, Any], first_size: int = 1
) -> xr.Dataset:
    replicates, sizes = quantiles.draws.shape
    return xr.Dataset(
        {
            "draws": (("replicate", "size"), quantiles.draws),
            "threshold": (("alpha", "size"), quantiles.thresholds),
            "threshold_error": (("alpha", "size"), quantiles.errors),
        },
        coords={
            "replicate": np.arange(replicates),
            "size": first_size + np.arange(sizes),
            "alpha": list(alphas),
        },
        attrs={"format_version": FORMAT_VERSION, **attributes, "versions": json.dumps(settings.versions())},
    )


def _check_shuffles(noise: Permutations) -> None:
    order = np.argsort(noise.blocks, kind="stable")
    differs = np.abs(np.diff(noise.residuals[order])) > 1e-9 * np.abs(noise.residuals).max()
    if not (differs & (np.diff(noise.blocks[order]) == 0)).any():
        raise InputError(CONSTANT_IN_STRATA)


def saved_draws(saved: Any) -> Floats:
    """The draws of a table that is offered for reuse."""
    if not isinstance(saved, xr.Dataset) or "draws" not in saved or "fingerprint" not in saved.attrs:
        raise InputError("null must be a table from null_quantiles or `gosf quantiles`, with its attributes.")
    if saved.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError("This null table was made by a newer gosf_dist. Upgrade, or draw it again.")
    if saved.attrs.get("multipliers") != "gaussian":
        raise InputError(
            f"This null table has {saved.attrs.get('multipliers')} multipliers, but only a Gaussian one holds for "
            "other outcomes. Draw one with multipliers='gaussian'."
        )
    if not np.array_equal(saved["size"], np.arange(saved["size"].size) + 1) or saved["draws"].ndim != 2:
        raise InputError("This null table lacks some of its sizes. Use it whole, as it was made.")
    draws = saved["draws"].transpose("replicate", "size").to_numpy()
    if not np.isfinite(draws).all():
        raise InputError("This null table has missing draws, so it is damaged. Draw it again.")
    return np.asarray(draws, np.float64)


def _check_saved(placed: PlacedData, saved: xr.Dataset) -> None:
    if saved.attrs["fingerprint"] != placed.matrix_identity:
        summary = placed.summary()
        raise InputError(
            "The saved null table was made for other samples, features or covariates: it has "
            f"{saved.attrs['n_samples']:,} samples and {saved.attrs['n_features']:,} features, and this analysis "
            f"has {summary.n_samples:,} and {summary.n_features:,}. Their values, order and transform must agree "
            "too, and a sample without an outcome is dropped. Draw a table for these data."
        )
