"""A matrix that comes as several files with the same samples, such as one for each chromosome."""

import glob
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError, without_login
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.blocks.parts import SideBySide, picked
from gosf_dist.io.files.faults import retried
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.formats.detect import main_file
from gosf_dist.io.ids import some, told_apart
from gosf_dist.io.matrix.features import compact_ids, feature_table, joined_notes, naturally
from gosf_dist.io.matrix.labelled import LabelledMatrix

log = logging.getLogger("gosf_dist")


def files_named(given: Any, options: dict[str, Any] | None = None) -> list[Location] | None:
    """The files that a path, a pattern or a list of them stands for; None if it is something else."""
    paths = given if isinstance(given, list | tuple) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    files = [file for path in paths for file in _matching(Location.of(path, options))]
    if len(files) == 1:
        return files
    # A pattern such as chr* also finds each file's companions.
    distinct: dict[str, Location] = {}
    for file in files:
        if file.name.endswith((".log", ".nosex")):
            continue
        with reading(file, "a file or store"):
            main = main_file(file)
        distinct.setdefault(main.address, main)
    return list(distinct.values()) or files


def _matching(location: Location) -> list[Location]:
    if not location.is_local:
        return _matching_remotely(location)
    if not re.search(r"[*?\[]", location.label) or location.exists():
        return [location]
    if not (paths := glob.glob(os.path.expanduser(location.label.removeprefix("file://")))):
        if glob.glob(
            f"{glob.escape(location.address)}.*"
        ):  # a prefix, in a folder with such a sign in its name
            return [location]
        raise InputError(f"{location} does not exist, and matches no file. Check the path.")
    return [Location.of(path) for path in sorted(paths, key=naturally)]


def _matching_remotely(location: Location) -> list[Location]:
    """The pattern is in the last part of the URL. On a web server a question mark begins the query."""
    if not re.search(r"[*?\[]", location.name) or "::" in location.address or location.is_file():
        return [location]
    system, path = location.filesystem()
    system.invalidate_cache()
    with reading(location, "a pattern"):
        paths = retried(lambda: system.glob(path.removesuffix(location.query)), location)
    if not paths:
        advice = ", or name each file if the server does not list its folders" * location.is_web
        raise InputError(f"{location} does not exist, and matches no file. Check the path{advice}.")
    # The label of a pattern with a question mark has lost its end.
    whole = replace(location, label=without_login(location.beside("").address) + location.name)
    return [
        whole.beside(name)
        for name in sorted({path.rstrip("/").rpartition("/")[2] for path in paths}, key=naturally)
    ]


def side_by_side(parts: Sequence[LabelledMatrix]) -> LabelledMatrix:
    """The features of all, for the samples in the first one's order, and with its sheet."""
    first = parts[0]
    if len(parts) == 1:
        return first
    cells = SideBySide([_in_order_of(first, part) for part in parts])
    numbered = [isinstance(part.feature_ids, pd.RangeIndex) for part in parts]
    ids = pd.RangeIndex(cells.n_features)
    if not all(numbered):
        labels = [
            pd.Index([""] * part.shape[1], dtype=object) if bare else part.feature_ids
            for part, bare in zip(parts, numbered, strict=True)
        ]
        given = (
            compact_ids(labels)
            if all(each.dtype != object for each in labels)
            else pd.Index(np.concatenate(labels), dtype=object)
        )
        if (ids := told_apart(given)) is not given:
            log.info("Feature ids that several files have are told apart, as %s.", some(ids[ids != given]))
    features = feature_table(ids, joined_notes([part.features for part in parts]))
    origin = f"{first.origin} and {len(parts) - 1} more"
    return replace(first, cells=cells, features=features, origin=origin, n_files=len(parts))


def _in_order_of(first: LabelledMatrix, part: LabelledMatrix) -> Cells:
    ours, theirs = first.sample_ids, part.sample_ids
    if ours is None or theirs is None:
        unnamed = first if ours is None else part
        raise InputError(
            f"{unnamed.origin} has no sample ids, so it cannot be joined to the other files. Add them."
        )
    if ours.equals(theirs):
        return part.cells
    for ids, has, others, lacks in ((ours, first, theirs, part), (theirs, part, ours, first)):
        if len(alone := ids[~ids.isin(others)]):
            raise InputError(
                f"{has.origin} has {len(alone):,} samples ({some(alone)}) that {lacks.origin} lacks. The files of "
                "one matrix hold different features of the same samples: keep the shared samples in each, or "
                "leave a file out."
            )
    return picked(part.cells, rows=theirs.get_indexer(ours))
