"""Exact duplicates, which searches pass over but which are as good as their originals."""

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices
from gosf_dist.engine.matrix.survey import Survey


def with_copies(survey: Survey, features: Indices) -> tuple[Indices, Indices]:
    """Each of these usable features followed by its copies, and for each of those its original's place."""
    repeats = np.flatnonzero(survey.analysed & ~survey.usable)
    places = pd.Index(survey.found.digest[features]).get_indexer(survey.found.digest[repeats])
    everyone, places = (
        np.append(features, repeats[places >= 0]),
        np.append(np.arange(len(features)), places[places >= 0]),
    )
    order = np.argsort(places, kind="stable")
    return everyone[order], places[order]
