"""The result of a scan over many outcomes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from gosf_dist.records.fields import ScanRecord
from gosf_dist.report import display
from gosf_dist.results.records import Savable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        tested has no p-value, and a `note` that says why. `n` counts the samples with a value, and `n_in_class`
        those with the higher of two. With a window, `n_variants` counts the variants in it, and `distance`
        is the lead's.
    signals : DataFrame
        A row for each independent feature of each outcome that beats chance: `outcome`, then the columns of
        `Selection.signals`. With a window, `distance` is in base pairs, and negative upstream of the outcome.
    pictures : dict or None
        What the figures of a scan in windows are drawn from.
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
        """Draw the histogram and the QQ plot of the p-values; with a window, the signals and the best outcomes too.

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
