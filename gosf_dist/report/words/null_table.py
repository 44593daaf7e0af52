"""A table of null quantiles, read for display: its origin, its meaning and its numbers."""

import json
from typing import Any

import pandas as pd
import xarray as xr

from gosf_dist.report.words.text import counted
from gosf_dist.study.summary import DataSummary

_NOISE = {"gaussian": "Gaussian noise", "permutation": "shuffled outcomes"}


def null_data(null_table: xr.Dataset) -> DataSummary:
    return DataSummary(**json.loads(null_table.attrs["data"]))


def null_versions(null_table: xr.Dataset) -> dict[str, str]:
    return dict(json.loads(null_table.attrs["versions"]))


def null_settings(null_table: xr.Dataset) -> dict[str, Any]:
    return {
        "multipliers": null_table.attrs["multipliers"],
        "replicates": null_table.sizes["replicate"],
        "max_size": int(null_table["size"].max()),
        "alphas": null_table["alpha"].to_numpy().tolist(),
        "search": null_table.attrs["search"],
        "seed": null_table.attrs.get("seed"),
    }


def null_headline(null_table: xr.Dataset) -> str:
    noise = _NOISE.get(null_table.attrs["multipliers"], "the given multipliers")
    return (
        f"How well the best few of {counted(null_table.attrs['n_features'], 'feature')} fit {noise} in "
        f"{counted(null_table.attrs['n_samples'], 'sample')}."
    )


def null_meaning(null_table: xr.Dataset) -> list[str]:
    if null_table.attrs.get("adjusted"):
        share = (
            "The thresholds are adjusted over sizes: noise passes at any size in a share alpha of replicates."
        )
    else:
        share = (
            "Each size stands on its own: noise passes that size's threshold in a share alpha of replicates."
        )
    return [
        "A model beats chance when its fit, on the chi-square scale, exceeds the threshold for its size.",
        share,
        "The thresholds hold for models chosen from this matrix, if it was not first filtered on the outcome.",
    ]


def quantile_table(null_table: xr.Dataset) -> pd.DataFrame:
    """One row for each size and alpha."""
    table = (
        null_table[["threshold", "threshold_error"]].to_dataframe(dim_order=["size", "alpha"]).reset_index()
    )
    return table[["size", "alpha", "threshold", "threshold_error"]]
