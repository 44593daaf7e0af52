"""A model as text: the whole formula that `predict` applies, and for variants a PGS Catalog scoring file."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from gosf_dist.records.fields import SelectionRecord
from gosf_dist.report.tables.tsv import tsv
from gosf_dist.report.words.text import printable
from gosf_dist.study.formula import Formula, stratum_name
from gosf_dist.study.summary import BEYOND, DataSummary

MODELS = ("model", "lasso_model")
MODEL_FILES = {f"{name}.{ending}" for name in MODELS for ending in ("tsv", "pgs.txt")}
INTERCEPT = "(intercept)"
# plink2 --score takes the first three columns unless it is told.
_COLUMNS = """term effect_allele weight kind symbol chromosome position other_allele mean sd low zeros_are_missing
transform meaning""".split()
_IN_THE_CATALOG = {
    "term": "rsID",
    "chromosome": "chr_name",
    "position": "chr_position",
    "effect_allele": "effect_allele",
    "other_allele": "other_allele",
    "weight": "effect_weight",
}


def model_files(result: SelectionRecord) -> dict[str, str]:
    texts = {}
    for name in MODELS:
        if (model := getattr(result, name)) is None:
            continue
        features = _features(model, result.data)
        table = pd.concat([features.astype(object), _other_terms(model, result.data)])
        # PLINK splits a line at any run of spaces, so an empty cell would shift the others.
        table = table[[column for column in _COLUMNS if column in table]]
        texts[f"{name}.tsv"] = tsv(table.mask(table.eq("")))
        if len(features) and "effect_allele" in features and result.data.transform is None:
            texts[f"{name}.pgs.txt"] = _scoring_file(name, features, result.data)
    return texts


def _features(model: Any, data: DataSummary) -> pd.DataFrame:
    ids = model.coefficients.index
    table = pd.DataFrame(index=ids) if model.feature_table is None else model.feature_table.reindex(ids)
    known = {"mean": model.feature_means, "sd": model.feature_sds, "low": model.feature_lows}
    known |= {"zeros_are_missing": data.zeros_are_missing or None, "transform": data.transform}
    table = table.assign(term=ids, weight=model.coefficients, kind="feature")
    if "position" in table:  # whole numbers, even beside an unknown one
        table["position"] = pd.Series([at if at != at else int(at) for at in table["position"]], ids, object)
    return table.assign(**{name: column for name, column in known.items() if column is not None})


def _other_terms(model: Formula, data: DataSummary) -> pd.DataFrame:
    family, strata = data.family_type, data.strata or "stratum"
    predicted = family.predicts.format(case=data.case, outcome=data.outcome or "the outcome")
    if family.outcome_kind == "classes":
        predicted = f"the log odds of {data.case} against {data.control}"
    elif family.effect_is_ratio:
        predicted = f"the log of {re.sub('^its', 'the', predicted)}"
    rows = [(INTERCEPT, model.intercept, "intercept", f"The sum of all terms is {predicted}")]
    labels = {stratum_name(number): f"{strata}={label}" for label, number in data.known_strata.items()}
    for name, weight in model.covariate_coefficients.items():
        if name in data.added_terms:
            rows.append((str(name), weight, "added term", _product(data.added_terms[str(name)], labels)))
        elif name in data.covariates:
            rows.append(
                (
                    str(name),
                    weight,
                    "covariate",
                    "1 if male else 0" if data.sex_added and name == "sex" else "",
                )
            )
        else:
            rows.append((str(name), weight, "level", "1 at this level else 0"))
    for label, level in () if model.stratum_levels is None else model.stratum_levels.items():
        rows.append((f"{strata}={label}", level, "stratum", "1 in this stratum else 0"))
    if data.has_offset:
        rows.append((data.offset or "offset", 1.0, "offset", ""))
    return pd.DataFrame(rows, columns=["term", "weight", "kind", "meaning"], dtype=object)


def _product(factors: Sequence[Sequence[Any]], labels: dict[str, str]) -> str:
    centred = [
        f"[{labels.get(name, name)}] {'+' if centre < 0 else '-'} {abs(centre)!r}"
        for name, centre, *_ in factors
    ]
    return (
        f"max({centred[0]}, 0)" if BEYOND in factors[0][2:] else " * ".join(f"({each})" for each in centred)
    )


def _scoring_file(name: str, features: pd.DataFrame, data: DataSummary) -> str:
    table = features[[column for column in _IN_THE_CATALOG if column in features]].rename(
        columns=_IN_THE_CATALOG
    )
    if {"chr_name", "chr_position"} <= set(table) and table["chr_position"].gt(0).all():
        table["chr_name"] = [re.sub("(?i)^chr", "", label) for label in table["chr_name"]]
        table["chr_name"] = table["chr_name"].replace(
            {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}
        )
        table["rsID"] = [label if re.fullmatch(r"rs\d+", str(label)) else "" for label in table["rsID"]]
    header = {
        "format_version": "2.0",
        "pgs_id": f"gosf_{name}",
        "pgs_name": f"gosf_{name}",
        "trait_reported": printable(data.outcome or "NR"),
        "genome_build": "NR",  # not reported: the files of genotypes do not say
        "variants_number": len(table),
        "weight_type": "beta",
    }
    lines = "".join(f"#{key}={re.sub('[,;=]', ' ', str(value))}\n" for key, value in header.items())
    return lines + tsv(table.loc[:, table.ne("").any()])
