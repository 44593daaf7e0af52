"""The options about the data, which travel as one record below the public signatures."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import pandas as pd

from gosf_dist.stats.transforms import TRANSFORMS
from gosf_dist.study.settings import one_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the record's fields from a public function's arguments. Those it lacks keep their defaults."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})


@dataclass(frozen=True, kw_only=True, eq=False)
class DataOptions(Options):
    """As the user gave them. `api/parameters.py` describes each."""

    family: str = "auto"
    covariates: Any = None
    offset: Any = None
    strata: Any = None
    groups: Any = None
    kinship: Any = None
    combine: Any = None
    case: Any = None
    control: Any = None
    transform: str | None = None
    missing: str = "impute"
    annotation: Any = None

    def __post_init__(self) -> None:
        one_of("missing", self.missing, ("impute", "error"))
        if self.transform is not None:
            one_of("transform", self.transform, TRANSFORMS)

    def by_sample(self) -> dict[str, Any]:
        """Those given that hold a value for each sample, under the words that messages use for them."""
        given = {
            "the covariates": self.covariates,
            "the offset": self.offset,
            "the strata": self.strata,
            "the groups": self.groups,
            "the labels to combine by": self.combine,
        }
        return {what: as_columns(value) for what, value in given.items() if value is not None}


def as_columns(value: Any) -> Any:
    """A list of Series is several columns, where pandas would take it for rows."""
    several = isinstance(value, list | tuple) and value and all(isinstance(item, pd.Series) for item in value)
    return pd.concat(value, axis=1) if several else value
