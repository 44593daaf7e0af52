"""The result of a scan over many outcomes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from gosf_dist.records.fields import ScanRecord
from gosf_dist.report import display
from gosf_dist.results.records import Savable
from gosf_dist.stats.tails import SMALLEST
from gosf_dist.stats.thresholds import significant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gosf_dist.inference.many.scanning import Scanned
    from gosf_dist.study.many_outcomes import Outcomes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scan(Savable, ScanRecord):
    """What `scan` found for each outcome.

    Attributes
    ----------
    table : DataFrame
        A row for each outcome, in order. `p_value` holds over all sizes, `q_value` is Benjamini and Hochberg's, and
        `beats_chance` says whether that is at most `fdr`. `lead` is the best single feature, or for one of
        several classes the best that is raised in it; `lead_r2` is its share of the scores' variance.
        `features` are those that earn their place, if the outcome beats chance.
        `null` is "shared" for normal scores, or "own" for heavy ties or gaps, and has `replicates` draws.
        `p_from` is "counted", "extrapolated" from a fitted tail, or at its "floor". An outcome that cannot be
        tested has no p-value, and a `note` that says why.
    symbols, feature_table : dict, DataFrame
        The symbols of the features in the table, and all else that is known of them, as in a `Selection`.
    outcomes_source : str or None
        The file that the outcomes came from.
    data : object
        What was read, dropped and imputed.
    options, settings, versions : dict
        What repeats the run.
    warnings : list of str
        The cautions that were given.
    command : str or None
        The command line, if there was one.

    Examples
    --------
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> sorted(gd.scan(X, sheet[["outcome"]], rng=0).table.loc["outcome", "features"]) == planted
    True
    """

    archived_as: ClassVar[str] = "scan"

    def plot(self) -> "Figure":
        """Draw the histogram and the QQ plot of the p-values.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gosf_dist as gd
        >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
        >>> gd.scan(X, sheet, rng=0).plot().savefig("p_values.pdf")
        """
        return display.plot_scan(self)


def scan_result(found: "Scanned", outcomes: "Outcomes") -> Scan:
    from gosf_dist.results.assembly import about, with_alleles  # a loaded result needs no engine

    placed, count = found.placed, len(found.fits)
    p, q = found.p_and_q()
    called, tested = significant(q, found.design.fdr), ~np.isnan(p)
    replicates = np.zeros(count, np.int64)
    kinds, origins = np.full((2, count), "", object)
    for null in found.nulls.values():
        rows, evidence = np.array(null.outcomes), found.evidence(null)
        replicates[rows], kinds[rows] = len(null.draws), "shared" if null.is_plain else "own"
        falls = evidence.extrapolated & (evidence.p > max(null.least, SMALLEST))
        origins[rows] = np.where(
            evidence.exceedances > 0, "counted", np.where(falls, "extrapolated", "floor")
        ).tolist()

    leads, fits = np.where(tested, found.members[:, 0, 0], -1), found.fits[:, 0].copy()
    for outcome, marker in found.markers.items():
        leads[outcome], fits[outcome] = marker
    models = [found.models.get(outcome, leads[:0]) for outcome in range(count)]
    named = np.unique(np.concatenate([leads, *models]))
    ids = dict(zip(named[named >= 0].tolist(), placed.ids(named[named >= 0]), strict=True))
    columns = {
        "p_value": p,
        "q_value": q,
        "beats_chance": called,
        "lead": np.fromiter((ids.get(lead) for lead in leads.tolist()), object),
        "features": np.fromiter(([ids[each] for each in model.tolist()] for model in models), object),
        "lead_r2": fits / placed.samples.n_samples,
        "null": kinds,
        "replicates": replicates,
        "p_from": origins,
        "note": np.array([found.notes.get(outcome, "") for outcome in range(count)], object),
    }
    return Scan(
        **about(placed, named[named >= 0]),
        table=with_alleles(pd.DataFrame(columns, outcomes.names.rename("outcome")), placed, leads),
        outcomes_source=outcomes.source.origin,
        settings=placed.samples.options.settings(
            max_size=found.design.max_size, scale="normal scores", seed=found.seed
        ),
    )
