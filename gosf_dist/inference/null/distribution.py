"""The null table: how well the best s features fit noise, for every s."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from gosf_dist.arrays import Floats
from gosf_dist.engine.draws.checkpoint import Checkpoint
from gosf_dist.engine.draws.replicates import Search, completed, draw_replicates
from gosf_dist.engine.draws.tally import Quantiles, Tally
from gosf_dist.engine.planning.cost import Workload
from gosf_dist.errors import InputError
from gosf_dist.inference.null.adjustment import check_relatedness
from gosf_dist.inference.placed import PlacedData, workload_of
from gosf_dist.solvers.least_squares.search import SEARCHES
from gosf_dist.stats.any_signal import any_signal_p
from gosf_dist.stats.exchange import permutations_of
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.multipliers import GaussianMultipliers, GivenMultipliers, Multipliers, Permutations
from gosf_dist.study import settings
from gosf_dist.study.samples import AnalysedSamples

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
    adjusted: bool = False
    saved: xr.Dataset | None = None  # a table that stands in for new draws
    alpha: float = 0.05  # that of the verdict, if there is one
    any_signal: bool = False  # whether the real outcome is to be ranked among the replicates

    @property
    def kind(self) -> str:
        return self.multipliers if isinstance(self.multipliers, str) else "given"

    def check(self, samples: AnalysedSamples) -> None:
        """Refuse what can be refused before the matrix is read."""
        settings.one_of("search", self.search, SEARCHES)
        check_relatedness(samples)
        if self.kind == "permutation":
            permutations(samples, 0)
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
        return placed.checkpoint(seed, data, self.multipliers, self.max_size, self.search)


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
    multipliers: Multipliers
    observed = None
    if design.kind == "permutation":
        geometry, multipliers = samples.null_model.geometry, permutations(samples, seed)
        observed = samples.null_model.target
    else:
        # Unweighted, so that the table holds for every outcome on this matrix.
        geometry = (
            samples.null_model.geometry
            if samples.are_related
            else Geometry.of(samples.covariates.standardised)
        )
        given = design.multipliers
        multipliers = (
            GaussianMultipliers(geometry, seed)
            if isinstance(given, str)
            else GivenMultipliers(geometry, given)
        )
    standardisation = placed.standardised_in(geometry)
    search = Search(multipliers, design.max_size, design.search, observed)
    tally = Tally(design.replicates, design.max_size, design.alphas, design.adjusted)
    label = f"{samples.matrix.origin or 'a matrix'}, {design.kind} multipliers"
    found = draw_replicates(placed.placement, standardisation, search, tally, checkpoint, label)
    table = null_dataset(placed, design, found.quantiles, seed)
    if not design.any_signal:
        return NullDistribution(table)
    found = completed(placed.placement, standardisation, search, found)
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


def permutations(samples: AnalysedSamples, seed: int) -> Permutations:
    null_model = samples.null_model
    noise = permutations_of(null_model, samples.compartments, seed)
    blocks = noise.blocks
    order = np.argsort(blocks, kind="stable")
    differs = np.abs(np.diff(null_model.residuals[order])) > 1e-9 * np.abs(null_model.residuals).max()
    if not (differs & (np.diff(blocks[order]) == 0)).any():
        raise InputError(
            "The outcome is constant within every stratum, so permuting within them changes nothing. Strata are "
            "for pairs or centres that hold different outcomes. If these are repeated samples of one subject, "
            "make one sample of each with combine."
        )
    return noise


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
