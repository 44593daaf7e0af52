"""10x folders: a MatrixMarket file with its barcodes and features."""

import io
import logging
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.io.blocks import scratch
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells, check_shape
from gosf_dist.io.blocks.sparse import SparseRuns
from gosf_dist.io.files.limits import TEXT_MATRIX
from gosf_dist.io.files.locations import Location
from gosf_dist.io.ids import some
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.text.lines import Line, open_text, read_lines, split_fields, trim

log = logging.getLogger("gosf_dist")

TRIPLET_CHARACTERS = 16 * 2**20


def read_market(location: Location, lines: Iterator[Line]) -> StoredMatrix:
    _, number, (n_rows, n_columns), n_entries = _start(location, lines, ("general",))
    barcodes, features = _companion(location, ("barcodes",)), _companion(location, ("features", "genes"))
    shape = (len(barcodes), len(features))
    if shape not in ((n_columns, n_rows), (n_rows, n_columns)):
        raise InputError(
            f"{location} is {n_rows:,} x {n_columns:,}, but beside it are {shape[1]:,} features and "
            f"{shape[0]:,} barcodes. The three files must belong together, and the two lists have no header."
        )
    sample_axis = 1 if shape == (n_columns, n_rows) else 0
    entries = _entries(location, number, (n_rows, n_columns), n_entries)
    cells = _gather(entries, shape, sample_axis, in_memory=12 * n_entries <= scratch.MEMORY_BYTES // 2)
    kinds = sorted({row[2] for row in features if len(row) > 2})
    if len(kinds) > 1:
        log.info("%s has several types of feature, and all are kept: %s.", location, some(kinds))
    symbols = pd.DataFrame({"symbol": [row[1] if len(row) > 1 else "" for row in features]})
    sample_ids, feature_ids = (
        pd.Index([row[0] for row in rows], dtype=object) for rows in (barcodes, features)
    )
    return StoredMatrix(
        cells, Axis(sample_ids), Axis(feature_ids, symbols), SAMPLES_IN_ROWS, location.label, settled=True
    )


def read_sparse_square(location: Location, lines: Iterator[Line]) -> Any:
    """The whole matrix, also where the file holds only one triangle."""
    symmetry, number, shape, n_entries = _start(location, lines, ("general", "symmetric"))
    if shape[0] != shape[1] or shape[0] > n_entries:
        raise InputError(
            f"{location} is no kinship, which is square and has an entry for each sample with itself."
        )
    entries = np.vstack([np.empty((0, 3)), *_entries(location, number, shape, n_entries)])
    stored = scipy.sparse.csr_array((entries[:, 2], tuple(entries[:, :2].astype(np.int64).T)), shape=shape)
    return (
        stored if symmetry == "general" else stored + stored.T - scipy.sparse.diags_array(stored.diagonal())
    )


def _start(
    location: Location, lines: Iterator[Line], symmetries: tuple[str, ...]
) -> tuple[str, int, tuple[int, int], int]:
    """The symmetry; the number of the line of sizes; the shape; and the number of entries."""
    banner = next(lines)[1].lower().split()
    if not re.fullmatch(f"matrix coordinate (integer|real) ({'|'.join(symmetries)})", " ".join(banner[1:])):
        raise InputError(
            f"{location} is a MatrixMarket '{' '.join(banner[1:])}', but only 'matrix coordinate integer "
            "general' and its 'real' form are read. Export it as one of those."
        )
    number, sizes = next((line for line in lines if trim(line[1]) and trim(line[1])[0] != "%"), (1, ""))
    if not re.fullmatch(r"([0-9]{1,15}\s+){2}[0-9]{1,15}", trim(sizes)):
        raise InputError(
            f"{location}, line {number}: the numbers of rows, columns and entries should be here."
        )
    n_rows, n_columns, n_entries = map(int, sizes.split())
    check_shape((n_rows, n_columns), str(location))
    return banner[4], number, (n_rows, n_columns), n_entries


def _companion(matrix: Location, stems: tuple[str, ...]) -> list[list[str]]:
    """GEO puts the sample's name before each of the three file names."""
    prefix = re.sub(r"(?i)(matrix)?\.mtx(\.\w+)?$", "", matrix.name)
    names = [
        f"{start}{stem}.tsv{end}"
        for start in (prefix, f"{prefix}_", f"{prefix}.", "")
        for stem in stems
        for end in (".gz", "")
    ]
    found = next((path for path in map(matrix.beside, names) if path.exists()), None)
    if found is None:
        raise InputError(
            f"{matrix} has no {names[1]} or {names[0]} beside it. Keep the three files together."
        )
    return [cells for _, line in read_lines(found) if any(cells := split_fields(line, "\t"))]


def _entries(location: Location, skipped: int, shape: tuple[int, int], expected: int) -> Iterator[Floats]:
    """Blocks of (row, column, value), counted from 0."""
    count, number = 0, skipped
    with open_text(location, TEXT_MATRIX) as text:
        for _ in range(skipped):
            text.readline()
        while count <= expected and (block := text.read(TRIPLET_CHARACTERS) + text.readline(1000)):
            entries = _parse(block, shape)
            if entries is None:
                lines = block.split("\n")
                at = _first_bad(lines, shape)
                raise InputError(
                    f"{location}, line {number + at + 1}: {lines[at][:60]!r} is not a row, a column and a "
                    f"finite value within {shape[0]:,} x {shape[1]:,}. Copy or export the file again."
                )
            count, number = count + len(entries), number + block.count("\n")
            yield entries
    if count != expected:
        raise InputError(
            f"{location}: line {skipped} announces {expected:,} entries, but there are "
            f"{'more' if count > expected else f'{count:,}'}. It is cut off or was edited: copy it again."
        )


def _parse(block: str, shape: tuple[int, int]) -> Floats | None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "loadtxt: input contained no data")
            entries = np.loadtxt(io.StringIO(block), comments="%", ndmin=2)
    except ValueError:
        return None
    if not entries.size:
        return np.empty((0, 3))
    if entries.shape[1] != 3:
        return None
    places = entries[:, :2]
    places -= 1
    inside = (places >= 0) & (places < shape) & (places == np.floor(places))
    return entries if inside.all() and not np.isinf(entries[:, 2]).any() else None


def _first_bad(lines: list[str], shape: tuple[int, int]) -> int:
    low, high = 0, len(lines)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _parse("\n".join(lines[low:middle]), shape) is None else (middle, high)
    return low


def _gather(blocks: Iterator[Floats], shape: tuple[int, int], sample_axis: int, *, in_memory: bool) -> Cells:
    runs = None if in_memory else SparseRuns(shape, np.dtype(np.float32))
    total = scipy.sparse.csc_array(shape, dtype=np.float32)
    for entries in blocks:
        # Counts are exact in single precision; anything that is not stays in double.
        values = entries[:, 2]
        with np.errstate(over="ignore"):
            if np.array_equal(values.astype(np.float32), values, equal_nan=True):
                values = values.astype(np.float32)
        places = entries[:, sample_axis].astype(np.int32), entries[:, 1 - sample_axis].astype(np.int32)
        piece = scipy.sparse.csc_array((values, places), shape=shape)
        if runs is None:
            total = total + piece
        else:
            runs.add(piece)
            runs.dtype = np.promote_types(runs.dtype, values.dtype)
    return runs or ArrayCells(total)
