"""`select` as a scikit-learn feature selector."""

from typing import Any, Self

import numpy as np
import pandas as pd

from gosf_dist.api.analyses import select
from gosf_dist.api.parameters import documented
from gosf_dist.arrays import Array, Mask
from gosf_dist.io.ids import text_index, told_apart

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'GosfSelector needs scikit-learn 1.6 or newer: pip install "scikit-learn>=1.6"'
    ) from error

__all__ = ["GosfSelector"]


@documented
class GosfSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keep the features of the model that `gosf_dist.select` picks, and none if nothing beats chance.

    As everywhere in scikit-learn, `X` and `y` are joined by position. A survival outcome is an array of two
    columns, time and event. With no column kept, most estimators after this one refuse to fit; in
    cross-validation that is a failed fold, and a finding. Put no step that selects on the outcome before it.

    Parameters
    ----------
    random_state : int, Generator or RandomState, optional
        The `rng` of `select`.

    Attributes
    ----------
    support_ : ndarray of bool
        The kept columns.
    result_ : Selection
        The whole result. Its features are the column names if `X` had them, else the column numbers.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from gosf_dist.sklearn import GosfSelector
    >>> import gosf_dist as gd
    >>> X, sheet, planted = gd.simulated(120, 300, family="gaussian", n_signals=2)
    >>> pipeline = make_pipeline(GosfSelector(max_size=5, random_state=0), LinearRegression())
    >>> pipeline.fit(X, sheet["outcome"]).score(X, sheet["outcome"]) > 0.8
    True
    """

    def __init__(
        self,
        *,
        family: str = "auto",
        alpha: float = 0.05,
        method: str = "score",
        rule: str | None = None,
        replicates: int = 1000,
        max_size: int | None = None,
        folds: int | None = None,
        penalty: str = "lasso",
        search: str = "standard",
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> None:
        self.family = family
        self.alpha = alpha
        self.method = method
        self.rule = rule
        self.replicates = replicates
        self.max_size = max_size
        self.folds = folds
        self.penalty = penalty
        self.search = search
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Run `select` on the matrix `X`, with samples in rows, and the outcome `y`."""
        accepted = {"accept_sparse": ["csc", "csr"], "ensure_all_finite": "allow-nan", "multi_output": True}
        X, y = validate_data(self, X, y, ensure_min_samples=2, **accepted)
        columns = pd.Index(getattr(self, "feature_names_in_", range(self.n_features_in_)))
        if hasattr(self, "feature_names_in_") and isinstance(X, np.ndarray) and columns.is_unique:
            # The result knows a column by its name as tidied: without outer spaces, say.
            X = pd.DataFrame(X, columns=columns, copy=False)
            columns = told_apart(text_index(columns))
        else:
            columns = pd.RangeIndex(len(columns))
        options = self.get_params()
        self.result_ = select(X, _outcome(y), rng=_seed(options.pop("random_state")), **options)
        self.support_: Mask = columns.isin(self.result_.features)
        return self

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _outcome(y: Array) -> Array:
    return y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y


def _seed(random_state: Any) -> Any:
    if isinstance(random_state, np.random.RandomState):
        return int.from_bytes(random_state.bytes(8))
    return random_state
