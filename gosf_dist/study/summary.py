"""What a result says about its data."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from gosf_dist.errors import without_login
from gosf_dist.stats.families import FAMILIES, Family

FeatureId = str | int  # column numbers stand in where the matrix has no ids
# Why an outcome of a scan in windows is not tested.
NO_POSITION, SEVERAL_POSITIONS, NO_VARIANTS = "no position", "several positions", "no variants in its window"
BEYOND = "beyond"
OTHERS = "all others"  # as the case or the control, where that has several labels


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """How the data was prepared, as the fit settled it. `study/new_samples.py` does the same to new samples."""

    n_features_read: int
    transform: str | None
    covariates: dict[str, list[str] | None]
    has_offset: bool
    n_strata: int | None
    layer: str | None = None
    where: list[str] = field(default_factory=list)
    combined: dict[str, Any] | None = None
    added_terms: dict[str, list[list[Any]]] = field(default_factory=dict)
    offset: str | None = None
    strata: str | None = None
    known_strata: dict[str, int] = field(default_factory=dict)
    repeated_ids: list[str] = field(default_factory=list)
    recoded: dict[str, float | None] | None = None
    sex_added: bool = False
    zeros_are_missing: bool = False
    missing_is_low: bool = False


@dataclass(frozen=True, kw_only=True)
class DataSummary(Preparation):
    """What was read, dropped and imputed, and how the outcome was understood.

    Attributes
    ----------
    source, layer, transform : str or None
        The matrix's path or URL, the layer that was read, and its transform.
    where : list of str
        The conditions of --where that chose the samples.
    n_samples_read, n_features_read, n_samples, n_features : int
        Counts as read, and as analysed. Exact duplicates are counted.
    dropped_samples, dropped_features : dict
        Counts by reason, for the reasons that arose.
    samples_not_in_matrix, duplicate_features, imputed_values, imputed_features : int
        Further counts.
    outcome, family, family_inferred, case, control
        How the outcome was understood.
    n_events : int or None
        The cases of a logistic outcome, or the events of a survival one.
    covariates : dict
        Each covariate's levels, the reference first; None if it is numeric.
    has_offset, n_strata
        The rest of the design.
    event, offset, strata : str or None
        The names of those columns.
    known_strata : dict
        The strata that are large enough for a level of their own in a model, with their numbers in `added_terms`.
    n_groups, kinship : int or None, str or None
        How related samples were named: by so many groups, and by a kinship that was "given" or "estimated".
    variance_share : float or None
        The share of the null residuals' variance that follows them.
    combined : dict or None
        With `combine`: the columns it went `by`, how many `samples` went in, whether they were `summed`, and
        any `missing` values that the other samples of a combination made up for.
    added_terms : dict
        The squares, products and bends of covariates that the test allowed for. Each lists its factors as
        [column, centre]; a bend has one, [column, knot, "beyond"], which is zero below the knot.
    shuffled_within : list of str
        The covariates whose levels or ranges no permutation crossed.
    joined_by, id_column : str or None
        Whether the outcome met the matrix by "id" or by "position", and the column that the ids came from.
    recoded : dict or None
        A code of genotypes that was read as another value: `from` and `to`, where None is a missing call.
    zeros_are_missing, missing_is_low : bool
        Whether 0 was read as a missing value, and whether a missing value got a low one in place of the mean.
    sex_added : bool
        Whether the file's own `sex` was made a covariate, for the variants on chromosome X or Y.
    discounted_features : int
        Those whose scores were lowered by over a tenth, because chance gives them high ones more often.
    missingness_follows_outcome : list
        Such features, the clearest first; at most 1,000.
    repeated_ids : list of str
        The ids that several features had, before they were told apart as TP53 and TP53#2.
    """

    archived_as: ClassVar[str] = "data"

    source: str | None
    n_samples_read: int
    n_samples: int
    n_features: int
    dropped_samples: dict[str, int]
    dropped_features: dict[str, int]
    samples_not_in_matrix: int
    duplicate_features: int
    imputed_values: int
    imputed_features: int
    outcome: str | None
    family: str | None
    family_inferred: bool
    case: str | None
    control: str | None
    n_events: int | None
    event: str | None = None
    n_groups: int | None = None
    kinship: str | None = None
    variance_share: float | None = None
    shuffled_within: list[str] = field(default_factory=list)
    joined_by: str | None = None
    id_column: str | None = None
    discounted_features: int = 0
    missingness_follows_outcome: list[FeatureId] = field(default_factory=list)

    @property
    def family_type(self) -> type[Family]:
        """The family's class. One that is not defined in this process is described in general words."""
        return FAMILIES.get(str(self.family), Family)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of an earlier release lacks the later fields.
        vars(self).update(vars(type(self)(**state)))

    def __post_init__(self) -> None:
        if self.source is not None:
            object.__setattr__(self, "source", without_login(self.source))


def terms_in_words(terms: dict[str, list[list[Any]]]) -> list[str]:
    """The pieces of a broken line count as one."""
    return list(
        dict.fromkeys(
            f"a curve in {factors[0][0]}" if BEYOND in factors[0][2:] else name
            for name, factors in terms.items()
        )
    )


def share(value: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return "under 1%" if 0 < value < 0.005 else "over 99%" if 0.995 <= value < 1 - 1e-9 else f"{value:.0%}"
