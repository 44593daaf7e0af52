"""From a scan's findings to the fields of its result."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from gosf_dist.arrays import Floats, Indices
from gosf_dist.inference.many.design import ScanDesign, scorer_of
from gosf_dist.inference.many.findings import Finding, OutcomeSignal, q_values
from gosf_dist.inference.placed import PlacedData
from gosf_dist.results.assembly import about, with_alleles
from gosf_dist.stats.thresholds import significant
from gosf_dist.study.many_outcomes import Outcomes
from gosf_dist.study.summary import FeatureId

PICTURED_OUTCOMES = 6
BOX = (0.05, 0.25, 0.5, 0.75, 0.95)


def scan_fields(
    placed: PlacedData, findings: list[Finding], seed: int, outcomes: Outcomes, design: ScanDesign
) -> dict[str, Any]:
    p = np.array([each.p_value for each in findings])
    called = significant(q := q_values(p), design.fdr)
    # Signals are sought before it is known which outcomes beat chance.
    kept = [each.signals if is_called else [] for each, is_called in zip(findings, called, strict=True)]
    signals, leads = (
        [each for own in kept for each in own],
        np.array([each.lead for each in findings], np.int64),
    )
    named = np.unique([*leads[leads >= 0], *(each.feature for each in signals)]).astype(np.int64)
    mentioned = np.unique(np.concatenate([named, *(each.stand_ins for each in signals)]))
    ids = dict(zip(mentioned.tolist(), placed.ids(mentioned), strict=True))
    columns = {
        "p_value": p,
        "q_value": q,
        "beats_chance": called,
        "lead": np.fromiter((ids.get(lead) for lead in leads.tolist()), object),
        "features": np.fromiter(([ids[each.feature] for each in own] for own in kept), object),
        "lead_r2": np.array([each.lead_r2 for each in findings]),
        "null": np.array([each.null for each in findings], object),
        "replicates": np.array([each.replicates for each in findings], np.int64),
        "p_from": np.array([each.p_from for each in findings], object),
        "note": np.array([each.note for each in findings], object),
    }
    table = with_alleles(pd.DataFrame(columns, outcomes.names.rename("outcome")), placed, leads)
    table["n"], table["n_in_class"] = outcomes.sizes()
    owners = np.repeat(np.arange(len(kept)), list(map(len, kept)))
    features = np.array([each.feature for each in signals], np.int64)
    signal_table = with_alleles(
        _signal_table(outcomes.names[owners], signals, ids, placed.are_genotypes), placed, features
    )
    settings: dict[str, Any] = {"max_size": design.max_size, "scale": "normal scores", "seed": seed}
    pictures = None
    if (windows := outcomes.windows) is not None:
        spans, places = windows.spans(placed.survey.analysed), windows.places
        table["n_variants"] = spans.stops - spans.starts
        table["distance"] = np.where(leads >= 0, windows.distances(np.arange(len(leads)), leads), np.nan)
        if (places["symbol"] != "").any():
            table["outcome_symbol"] = places["symbol"].to_numpy(object)
        signal_table["distance"] = windows.distances(owners, features).round().astype(np.int64)
        settings |= {"replicates": design.replicates, "window": windows.size}
        strongest = np.lexsort((-columns["lead_r2"].astype(float), p))[: min(PICTURED_OUTCOMES, called.sum())]
        pictures = {
            "by_genotype": _by_genotype(placed, outcomes, strongest, leads[strongest]),
            "stranded": bool(places["strand"].to_numpy()[owners].all()),
        }
    cut = sum(findings[outcome].has_more_signals for outcome in np.flatnonzero(called))
    if cut and design.max_size > 1:
        placed.samples.caution(
            f"The search for signals stopped at max_size, {design.max_size}, for {cut:,} of the outcomes. Raise it "
            "to see the rest."
        )
    return dict(
        **about(placed, named),
        table=table,
        signals=signal_table,
        pictures=pictures,
        outcomes_source=outcomes.source.origin,
        settings=placed.samples.options.settings(**settings),
    )


def _signal_table(
    names: pd.Index, signals: list[OutcomeSignal], ids: dict[int, FeatureId], are_genotypes: bool
) -> pd.DataFrame:
    """With the columns of a selection's signals."""
    beta, errors, freedom, p, statistic = (
        np.array([getattr(each, name) for each in signals], np.float64)
        for name in ("beta", "standard_error", "freedom", "p_value", "statistic")
    )
    effects = (beta + np.outer([0, -1, 1], stdtrit(freedom, 0.975) * errors)) * [
        each.spread or 1 for each in signals
    ]
    units = ["SD" if each.spread else "allele" if are_genotypes else "unit" for each in signals]
    with np.errstate(divide="ignore", invalid="ignore"):
        nominal = 2 * stdtr(freedom, -np.abs(beta / errors))
    return pd.DataFrame(
        {
            "outcome": names.to_numpy(),
            "feature": np.fromiter((ids[each.feature] for each in signals), object),
            "p_value": p,
            "effect": effects[0],
            "effect_per": np.array(units, object),
            "statistic": statistic,
            "stand_ins": np.fromiter(([ids[other] for other in each.stand_ins] for each in signals), object),
            "localised": np.array([each.localised for each in signals], bool),
            "beta": beta,
            "standard_error": errors,
            "p_nominal": nominal,
            "effect_low": effects[1],
            "effect_high": effects[2],
        }
    )


def _by_genotype(
    placed: PlacedData, outcomes: Outcomes, chosen: Indices, leads: Indices
) -> list[dict[str, Any]]:
    """A box for each genotype of an outcome's lead, or each third of another feature. No single sample is kept."""
    scorer, panels = scorer_of(placed.samples), []
    for outcome, values in zip(
        chosen.tolist(), placed.placement.values(leads).astype(np.float64), strict=True
    ):
        y = outcomes.read(range(outcome, outcome + 1))[0]
        known = np.isfinite(y) & ~np.isnan(values)
        if known.sum() < 3:
            continue
        adjusted, values = (
            _adjusted(scorer.among(known).geometry.project, y[known], values[known]),
            values[known],
        )
        if placed.are_genotypes:
            levels = np.rint(values - (0 if values.min() >= 0 and values.max() <= 2 else values.min()))
        else:
            levels = np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)
        present = np.unique(levels).astype(np.int64)
        panels.append(
            {
                "outcome": outcomes.names[[outcome]].tolist()[0],
                "are_genotypes": placed.are_genotypes,
                "levels": present,
                "counts": np.array([np.count_nonzero(levels == level) for level in present]),
                "boxes": np.array([np.quantile(adjusted[levels == level], BOX) for level in present]),
            }
        )
    return panels


def _adjusted(project: Any, y: Floats, x: Floats) -> Floats:
    """Less the covariates' part of a joint fit, so that the slope is the feature's own."""
    left, own = project(y), project(x)
    slope = left @ own / max(own @ own, 1e-300)
    return np.asarray(y.mean() + left + slope * (x - x.mean() - own))
