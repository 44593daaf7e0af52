"""The fields of each kind of result. The public classes in `results` describe them, and add the methods."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from gosf_dist.records.long_table import LongTable
from gosf_dist.stats.power import detectable_share, samples_needed
from gosf_dist.study.formula import Formula
from gosf_dist.study.summary import DataSummary, FeatureId


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Record:
    symbols: dict[FeatureId, str]
    data: DataSummary
    settings: dict[str, Any]
    versions: dict[str, str]
    warnings: list[str]
    command: str | None = None
    feature_table: pd.DataFrame | None = None
    options: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class VerdictRecord(Record):
    features: list[FeatureId]
    duplicates: dict[FeatureId, list[FeatureId]]
    p_value: float
    borderline: bool
    null: xr.Dataset


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SelectionRecord(VerdictRecord):
    coefficients: pd.Series
    intercept: float
    covariate_coefficients: pd.Series
    feature_means: pd.Series
    largest_size: int
    step: int | None
    path: pd.DataFrame
    lasso: xr.Dataset
    average_predictor: float | None = None
    any_signal_p: float | None = None
    signals: pd.DataFrame | None = None
    signals_stopped: str | None = None
    path_stopped: str | None = None
    support: pd.Series | None = None
    passing_alone: pd.DataFrame | None = None
    model: Formula | None = None
    accuracy: pd.DataFrame | None = None
    fold_sizes: list[int] | None = None
    lasso_model: Formula | None = None
    pictures: dict[str, Any] | None = None
    stratum_levels: pd.Series | None = None
    folds_used: int | None = None
    inflation_factor: float | None = None
    _associations: LongTable | None = None

    @property
    def beats_chance(self) -> bool:
        """Whether some model on the path fits better than chance."""
        return self.largest_size > 0

    @property
    def detectable(self) -> float:
        """The share of the variance that one feature must explain to be found 80% of the time."""
        return detectable_share(self._single_threshold, self.data.n_samples, self._adjusted_for)

    def _samples_needed(self, share: float) -> int:
        return samples_needed(share, self._single_threshold, self._adjusted_for)

    @property
    def _single_threshold(self) -> float:
        return float(self.null["threshold"].sel(size=1, alpha=self.settings["alpha"]))

    @property
    def _adjusted_for(self) -> int:
        return len(self.covariate_coefficients) + (self.data.n_strata or 1) - 1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AssessmentRecord(VerdictRecord):
    statistic: float
    threshold: float
    threshold_error: float
    beats_chance: bool
    size: int
    prespecified: bool
    not_found: list[FeatureId]
    unusable: list[FeatureId]
    random_lists: dict[str, float] | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ValidationRecord(Record):
    p_value: float
    beats_chance: bool
    statistic: float
    p_counted: bool
    effect: float
    effect_low: float
    effect_high: float
    beta: float
    standard_error: float
    p_nominal: float
    separated: bool
    scores: pd.Series
    accuracy: pd.DataFrame
    scale_fitted: bool
    calibration: dict[str, float] | None
    random_lists: dict[str, float] | None
    overlap: float
    n_weights: int
    matching: pd.DataFrame
    weights: pd.DataFrame
    rescaled: bool
    genotypes: bool
    model_source: str | None
    pictures: dict[str, Any]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScanRecord(Record):
    table: pd.DataFrame
    outcomes_source: str | None
    signals: pd.DataFrame | None = None
    pictures: dict[str, Any] | None = None
