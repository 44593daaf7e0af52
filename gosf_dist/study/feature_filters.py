"""The options that choose features: by id, symbol, chromosome or region, and by frequency and missing values."""

import os
import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Mask
from gosf_dist.engine.matrix.survey import Choice
from gosf_dist.errors import InputError, warn
from gosf_dist.io.feature_list import read_feature_list
from gosf_dist.io.files.locations import is_url
from gosf_dist.io.ids import as_text, find_features, some
from gosf_dist.io.matrix.features import as_labels, chromosome_name, located
from gosf_dist.options import Options

_NUMBER = r"\s*(\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?(?:e\+?\d+)?)\s*(kb|mb)?\s*"
_REGION = re.compile(rf"([\w.]+):{_NUMBER}(?:(?:-|\u2013|\.\.){_NUMBER})?", re.IGNORECASE)
_MEANT_AS_A_REGION = re.compile(r"(?i)(chr\w{1,2}|\d{1,2}|[XY]|MT?)(:[^:_]*|[:-]\d+[:-]\d+)")
_UNITS = {"": 1, "kb": 1e3, "mb": 1e6}


def chosen_features(features: pd.DataFrame, options: Options) -> Choice:
    left_out = {}
    if options.include is not None:
        left_out["not_included"] = ~_matching(features, options.include, "include")
    if options.exclude is not None:
        left_out["in_exclude"] = _matching(features, options.exclude, "exclude")
    if left_out and np.any(list(left_out.values()), axis=0).all():
        raise InputError(
            f"No feature is left by {quoted_filters(options)}. The matrix has ids like {some(features.index[:3])}"
            f"{_chromosomes_in_words(features)}. Check the spelling and the genome build."
        )
    return Choice(
        left_out, _share("min_maf", options.min_maf, 0.5), _share("max_missing", options.max_missing, 1)
    )


def base_pairs(text: str) -> float | None:
    """Of a length such as 500kb."""
    match = re.fullmatch(
        _NUMBER, re.sub(r"(?i)(?<=[km])bp?\s*$|(?<=[km])\s*$", "b", text).lower().removesuffix("bp")
    )
    return match and float(match[1].replace(",", "")) * _UNITS[match[2] or ""]


def quoted_filters(options: Options) -> str:
    given = options.given()
    names = [name for name in ("include", "exclude", "min_maf", "max_missing") if name in given]
    return " and ".join(
        f"{name} {some(given[name]) if isinstance(given[name], list) else repr(given[name])}"
        for name in names
    )


def _share(name: str, value: Any, most: float) -> float | None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most
    ):
        raise InputError(f"{name} is a share from 0 to {most:g}, such as 0.01; not {value!r}.")
    return None if value is None else float(value)


def _items(given: Any, ids: pd.Index) -> Iterator[str]:
    """A text is an id, a region, a file of them, or several with commas between."""
    is_one = isinstance(given, str | os.PathLike | int | np.integer)
    for item in [given] if is_one else given:
        if isinstance(item, bool | np.bool_):
            raise InputError(
                "include and exclude are lists of ids, not masks. Pass the ids where the mask is true."
            )
        text = os.fspath(item) if isinstance(item, os.PathLike) else as_text(item)
        # Only a few items may be files: a long list is of ids.
        is_short = is_one or (hasattr(given, "__len__") and len(given) <= 100)
        if not is_short or (isinstance(item, str) and ids.isin([text]).any()):
            yield text
        elif isinstance(item, os.PathLike) or is_url(text) or os.path.isfile(os.path.expanduser(text)):
            yield from read_feature_list(text, regions=True)
        elif re.search(r"(?i)\.(txt|tsv|csv|bed|list|snplist|in|out|gz|xlsx)$", text):
            raise InputError(f"{text} does not exist, and is no feature's id. Check the path.")
        else:
            yield from [text] if _REGION.fullmatch(text) else map(str.strip, text.split(","))


def _matching(features: pd.DataFrame, given: Any, option: str) -> Mask:
    ids, found = features.index, np.zeros(len(features), bool)
    items = pd.Index([item for item in _items(given, ids) if item], dtype=object).unique()
    keys = (
        items.map(lambda text: int(text) if text.isdecimal() else text) if ids.dtype.kind in "iu" else items
    )
    places = find_features(pd.Index(keys, dtype=object), ids)
    found[places[places >= 0]] = True
    items = items[places < 0]
    if "symbol" in features:
        found |= features["symbol"].isin(items).to_numpy()
        items = items[~items.isin(features["symbol"].unique())]
    genome = _Genome(located(features), found) if len(items) else None
    unknown = [item for item in items if genome and not genome.mark(item, option)]
    if unknown and (option == "exclude" or found.any()):
        warn(
            f"{len(unknown):,} entries of {option} match no feature: {some(unknown, 8)}. Check their spelling."
        )
    return found


class _Genome:
    def __init__(self, features: pd.DataFrame, found: Mask) -> None:
        self.found, self.positions = (
            found,
            features["position"].to_numpy() if "position" in features else None,
        )
        labels = as_labels(features.get("chromosome", [""]))
        self.codes, self.names = labels.codes, labels.categories.map(chromosome_name)
        self.sorted: dict[str, tuple[Any, Any]] = {}

    def mark(self, item: str, option: str) -> bool:
        """Whether this chromosome or region holds any feature."""
        if (region := _REGION.fullmatch(item)) is None:
            if _MEANT_AS_A_REGION.fullmatch(item):
                raise InputError(
                    f"{option}: {item!r} is neither an id nor a region. Write a region as 6:25000000-34000000."
                )
            if (name := chromosome_name(item)) in self.names:
                self.found |= self._on(name)
            return name in self.names
        start, stop = (float(text.replace(",", "")) * _UNITS[unit.lower()] for text, unit in _ends(region))
        if start > stop:
            raise InputError(
                f"{option}: the region {item!r} ends before it starts. Write the lower position first."
            )
        if self.positions is None or not any(self.names):
            if region[4] is None:  # an id such as 6:1234
                return False
            raise InputError(
                f"{option}: {item!r} is a region, but the matrix has no positions. Use a file of genotypes, which has "
                "them, or list the features' ids."
            )
        if (name := chromosome_name(region[1])) not in self.sorted:
            own = np.flatnonzero(self._on(name))
            own = own[np.argsort(self.positions[own], kind="stable")]
            self.sorted[name] = own, self.positions[own]
        own, positions = self.sorted[name]
        inside = own[np.searchsorted(positions, start) : np.searchsorted(positions, stop, side="right")]
        self.found[inside] = True
        return bool(len(inside))

    def _on(self, name: str) -> Mask:
        return np.asarray((self.names == name)[self.codes])


def _ends(region: re.Match[str]) -> list[tuple[str, str]]:
    """In 25-34Mb the unit serves both."""
    if region[4] is None:
        return [(region[2], region[3] or "")] * 2
    return [(region[2], region[3] or region[5] or ""), (region[4], region[5] or "")]


def _chromosomes_in_words(features: pd.DataFrame) -> str:
    return f", on the chromosomes {some(features['chromosome'].unique())}" if "chromosome" in features else ""
