"""Each outcome's window: the stretch of the genome around it, and the features that lie there."""

import logging
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import some, text_index
from gosf_dist.io.matrix.features import as_labels, chromosome_name, located, naturally
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.positions import PLACE, places_in, positions_of
from gosf_dist.options import Options
from gosf_dist.study.feature_filters import base_pairs
from gosf_dist.study.summary import NO_POSITION, NO_VARIANTS, SEVERAL_POSITIONS

log = logging.getLogger("gosf_dist")

USUAL_WINDOW = 1_000_000
LONGEST_GENE = 3_000_000  # rows of one name that span more are different genes
CHROMOSOME_ROOM = 2.0**36  # on one axis for the whole genome, where float64 keeps every position exact


@dataclass(frozen=True, eq=False)
class Spans:
    """The window of outcome i holds `features[starts[i]:stops[i]]`, which run along the genome."""

    features: Indices
    starts: Indices
    stops: Indices


@dataclass(frozen=True, eq=False)
class Windows:
    size: int
    # For each outcome: `chromosome`, `strand` and `symbol`; and `start` and `end`, between which the distance is 0.
    places: pd.DataFrame
    unplaced: dict[int, str]  # with the reasons
    codes: Indices  # each outcome's chromosome among those of the features, or -1
    feature_codes: Indices
    positions: Floats  # of the features

    @classmethod
    def of(cls, matrix: LabelledMatrix, outcomes: LabelledMatrix, options: Options) -> "Windows | None":
        if options.window is None and options.outcome_positions is None:
            if "end" in outcomes.features and "position" in matrix.features:
                log.info("Each outcome is tested against all features. For those near it, give --window 1Mb.")
            return None
        size, features = _size(options.window), located(matrix.features)
        if not {"chromosome", "position"} <= set(features):
            raise InputError(
                f"A window needs the variants' positions, and {matrix.origin or 'the matrix'} has none. Use a VCF, "
                "PLINK or BGEN file, a table with the columns chr and pos, or ids such as chr1:12345."
            )
        labels = as_labels(features["chromosome"])
        known = pd.Index(labels.categories.map(_spelled).unique())
        feature_codes = known.get_indexer(labels.categories.map(_spelled)).astype(labels.codes.dtype)[
            labels.codes
        ]
        places, unplaced = _one_place_each(_all_places(outcomes, options), outcomes.shape[1], known)
        positions = features["position"].to_numpy(np.float64)
        windows = cls(size, places, unplaced, _codes(places["chromosome"], known), feature_codes, positions)
        spans = windows.spans(np.ones(len(features), bool))
        if (spans.starts == spans.stops).all():
            theirs, ours = (
                some(sorted(filter(None, set(names)), key=naturally))
                for names in (places["chromosome"], labels.categories)
            )
            raise InputError(
                f"No variant lies within {size:,} base pairs of any outcome. The outcomes are on the chromosomes "
                f"{theirs}, and the variants on {ours}. Check those names, the genome build and the window."
            )
        if lost := int(np.count_nonzero(~(positions >= 0) | np.isin(known, ["", "0"])[feature_codes])):
            warn(f"{lost:,} variants have no position, and so lie in no window.")
        return windows

    def spans(self, analysed: Mask) -> Spans:
        """Of the features that lie in some window."""
        features = np.flatnonzero(analysed & (self.positions >= 0))
        axis = self.feature_codes[features] * CHROMOSOME_ROOM + self.positions[features]
        if (np.diff(axis) < 0).any():
            order = np.argsort(axis, kind="stable")
            features, axis = features[order], axis[order]
        low, high = (
            self.codes * CHROMOSOME_ROOM + np.clip(np.nan_to_num(ends.to_numpy()), 0, CHROMOSOME_ROOM - 1)
            for ends in (self.places["start"] - self.size, self.places["end"] + self.size)
        )
        starts, stops = np.searchsorted(axis, low), np.searchsorted(axis, high, side="right")
        depth = np.zeros(len(axis) + 1, np.int32)
        np.add.at(depth, starts, 1)
        np.add.at(depth, stops, -1)
        covered = np.flatnonzero(np.cumsum(depth[:-1], dtype=np.int32))
        return Spans(features[covered], np.searchsorted(covered, starts), np.searchsorted(covered, stops))

    def distances(self, outcomes: Indices, features: Indices) -> Floats:
        """Negative before the gene: upstream, where its strand is known."""
        places, positions = self.places.iloc[outcomes], self.positions[features]
        beyond = positions - np.clip(positions, places["start"].to_numpy(), places["end"].to_numpy())
        return np.asarray(np.where(places["strand"] < 0, -beyond, beyond) + 0.0)

    def untested(self, spans: Spans) -> dict[int, str]:
        return (
            dict.fromkeys(np.flatnonzero(spans.starts == spans.stops).tolist(), NO_VARIANTS) | self.unplaced
        )


def _size(given: Any) -> int:
    if given is None:
        log.info("The window is 1 Mb on either side of each outcome; --window changes that.")
        return USUAL_WINDOW
    size = base_pairs(given) if isinstance(given, str) else given
    if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) < np.inf:
        raise InputError(f"window is a distance in base pairs, such as 1000000, 1Mb or 500kb; not {given!r}.")
    if abs(float(size) - round(float(size))) > 1e-3 or 0 < float(size) < 10:
        warn(f"The window is only {float(size):g} base pairs. For megabases, write it as 1Mb.")
    return round(min(float(size), CHROMOSOME_ROOM))


def _all_places(outcomes: LabelledMatrix, options: Options) -> pd.DataFrame:
    own = outcomes.features
    symbols = np.asarray(text_index(own["symbol"]) if "symbol" in own else np.full(len(own), ""), object)
    if options.outcome_positions is not None:
        places = positions_of(outcomes.feature_ids, options.outcome_positions)
        return places.assign(symbol=places["symbol"].where(places["symbol"] != "", symbols[places.index]))
    found = own[PLACE] if set(PLACE) <= set(own) else places_in(located(own), "The outcomes")
    if found is None:
        raise InputError(
            f"A window needs the outcomes' positions, and {outcomes.origin or 'their table'} gives none that can be "
            "read. Give a GTF file, a BED file or a table with --outcome-positions."
        )
    return found.reset_index(drop=True).assign(symbol=symbols)


def _one_place_each(places: pd.DataFrame, count: int, known: pd.Index) -> tuple[pd.DataFrame, dict[int, str]]:
    """A gene may be listed for each transcript, again on a spare contig, or on both X and Y."""
    places = places[(places["chromosome"] != "") & places["start"].notna()]
    names, codes = places["chromosome"].map(_spelled), _codes(places["chromosome"], known)
    rank = pd.Series(2 * (codes < 0) + (names == "Y").to_numpy(), places.index)
    best = (rank == rank.groupby(level=0).transform("min")).to_numpy()
    groups = places[best].groupby(level=0)
    one = groups.agg(
        {"chromosome": "first", "start": "min", "end": "max", "strand": "first", "symbol": "first"}
    )
    apart = (groups["chromosome"].nunique() > 1) | (
        (groups.size() > 1) & (one["end"] - one["start"] > LONGEST_GENE)
    )
    one = one[~apart].reindex(range(count)).fillna({"chromosome": "", "strand": 0, "symbol": ""})
    one = one.astype({"start": float, "end": float, "strand": np.int64})
    unplaced = dict.fromkeys(one.index[one["start"].isna()].tolist(), NO_POSITION)
    # With a strand, the window lies around the transcription start.
    return (
        one.assign(
            start=one["start"].where(one["strand"] >= 0, one["end"]),
            end=one["end"].where(one["strand"] <= 0, one["start"]),
        ),
        unplaced | dict.fromkeys(apart.index[apart].tolist(), SEVERAL_POSITIONS),
    )


def _spelled(label: str) -> str:
    return re.sub(r"^(CHROMOSOME|CHROM|CHR)?[_ ]?(0+(?=\d))?", "", str(label).upper())


def _codes(chromosomes: pd.Series, known: pd.Index) -> Indices:
    """23 stands for X only where the other is absent: cattle have both."""
    aliases = {chromosome_name(name): code for code, name in enumerate(known)}
    exact = {name: code for code, name in enumerate(known)} | {"": -1, "0": -1}
    names = {label: _spelled(label) for label in set(chromosomes)}
    taken = {exact.get(name) for name in names.values()}
    spare = {name: code for name, code in aliases.items() if code not in taken}
    found = {label: exact.get(name, spare.get(chromosome_name(name), -1)) for label, name in names.items()}
    return np.array([found[label] for label in chromosomes], np.int64)
