"""Where features lie on the genome, for the files that say so."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.io.ids import plain_name

CHROMOSOME_NAMES = ("chromosome", "chrom", "chr", "contig", "seqname")
POSITION_NAMES = ("position", "pos", "bp", "start")
_IN_AN_ID = r"(?i)^(?:chr(\w{1,4}?)[:_]|(\d{1,2}|[XY]|MT?):)(\d+)"


def located(chromosomes: Any, positions: Any) -> pd.DataFrame:
    """As the notes of an axis."""
    places = pd.to_numeric(pd.Series(positions), errors="coerce").to_numpy(np.float64)
    return pd.DataFrame({"chromosome": pd.Categorical(chromosomes), "position": places})


def positions_in(notes: pd.DataFrame) -> pd.DataFrame | None:
    columns = {plain_name(name): name for name in notes.columns}
    found = [
        next((columns[name] for name in names if name in columns), None)
        for names in (CHROMOSOME_NAMES, POSITION_NAMES)
    ]
    return None if None in found else located(notes[found[0]].array, notes[found[1]].to_numpy())


def along_the_genome(positions: pd.DataFrame | None, ids: pd.Index) -> tuple[Floats, dict[str, list[float]]]:
    """Each feature's place on one axis, and each chromosome's stretch of it. Without positions, its number."""
    if positions is None and all(re.match(_IN_AN_ID, str(name)) for name in ids[:: max(1, len(ids) // 20)]):
        parts = ids.to_series().astype(str).str.extract(_IN_AN_ID)
        positions = located(parts[0].fillna(parts[1]).to_numpy(), parts[2].to_numpy())
    if positions is None or positions["position"].nunique() < 2 or positions.isna().any(axis=1).mean() > 0.5:
        return np.arange(1.0, len(ids) + 1), {}
    ends = positions.groupby("chromosome", observed=True)["position"].agg(["min", "max"]).dropna()
    ends = ends.loc[
        sorted(ends.index, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), str(name)))
    ]
    lengths = ends["max"] - ends["min"]
    lengths += lengths.sum() / 200
    shifts = lengths.cumsum() - lengths - ends["min"] if len(ends) > 1 else 0 * lengths
    places = positions["position"] + positions["chromosome"].astype(object).map(shifts.to_dict()).astype(
        float
    )
    stretches = {str(name): [float(end + shifts.loc[name]) for end in row] for name, row in ends.iterrows()}
    return places.to_numpy(np.float64), stretches
