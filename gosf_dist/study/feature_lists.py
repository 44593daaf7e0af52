"""Finding a user's list of features in the matrix."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices
from gosf_dist.errors import InputError
from gosf_dist.io.ids import as_text, find_features, some, text_index
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.summary import FeatureId


@dataclass(frozen=True, eq=False)
class FeatureList:
    features: Indices
    not_found: list[FeatureId]


def locate(samples: AnalysedSamples, features: Iterable[FeatureId]) -> FeatureList:
    given = (
        [features]
        if isinstance(features, str | int | np.integer)
        else list(np.asarray(list(features), object))
    )
    if any(isinstance(item, bool | np.bool_) for item in given):
        raise InputError("features is a list of ids, not a mask. Pass the ids where the mask is true.")
    wanted, ids, symbols = text_index(given).unique(), samples.matrix.feature_ids, samples.matrix.symbols
    if "" in wanted:
        # It would match every feature that has no symbol.
        wanted = wanted.drop("")
        samples.caution("The list has blank or missing entries, which are left out.")
    if wanted.empty:
        raise InputError("The list names no feature. Give their ids or symbols.")
    numbered = ids.dtype.kind in "iu"
    keys = [int(text) if numbered and text.isdecimal() else text for text in wanted]
    found = [[place] if place >= 0 else [] for place in find_features(pd.Index(keys, dtype=object), ids)]
    if symbols is not None:
        # A symbol stands for all the probes that carry it.
        found = [
            places or list(np.flatnonzero(symbols == text))
            for places, text in zip(found, wanted, strict=True)
        ]
    not_found = [key for key, places in zip(keys, found, strict=True) if not places]
    if len(not_found) == len(keys):
        raise InputError(
            f"None of the listed features ({some(keys)}) is in the matrix, whose ids are like "
            f"{some(map(as_text, ids[:5]))}. Use the same kind of id, or give the symbols with --annotation."
        )
    if not_found:
        samples.caution(
            f"{len(not_found):,} of the {len(keys):,} listed features are not in the matrix, and are left out: "
            f"{some(not_found, 50)}."
        )
    return FeatureList(np.asarray(pd.unique(np.concatenate(found)), np.int64), not_found)
