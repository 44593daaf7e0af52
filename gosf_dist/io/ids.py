"""Sample and feature ids: making them text, telling repeats apart, and matching two lists of them."""

import logging
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices, Mask, repeated_in
from gosf_dist.errors import InputError, warn

log = logging.getLogger("gosf_dist")

LABELS_AT_ONCE = 1 << 17  # that are held as Python's strings
_Pairs = list[tuple[int, int]]

_ROW_NUMBERS = re.compile(
    r"|x1?|1|v1|unnamed0(1)?|level0|index|idx|n|no|nr|num|number|obs|order|seq|serial(no|number)?|sl?no"
    r"|(row|line)(no|nr|num|number|names?|index)?|rowid"
)
_BARCODE = re.compile(r"(TCGA|TARGET)-\w\w-[A-Z0-9]{4,6}(?=-|$)")
_FILE_ENDING = re.compile(
    r"(?i)(([._]?Aligned\.\w+\.out|\.markdup|\.sorted)*\.(bam|sam|cram)|(_Grn|_Red)?\.idat"
    r"|(\.(raw|d|wiff2?|mzML|mzXML|mgf|dia|htrms))+|\.(cel|fastq|fq|fcs|rcc))(\.gz)?$"
)
_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d{6,})\.\d+(?:_\d+)?")


def as_text(value: Any) -> str:
    """A label as the user would have typed it: 7.0 is "7", and a missing one is empty."""
    if isinstance(value, str):
        return str(value).strip()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, tuple):
        return "_".join(map(as_text, value))
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**53:
        return str(int(value))
    return str(value)


def text_index(labels: Iterable[Any]) -> pd.Index:
    items = labels.tolist() if hasattr(labels, "tolist") else labels
    return pd.Index([item.strip() if type(item) is str else as_text(item) for item in items], dtype=object)


def is_row_numbers(index: pd.Index) -> bool:
    """Whether this is pandas' default index. It keeps consecutive ids as a range too, but not from 0 unnamed."""
    return isinstance(index, pd.RangeIndex) and (index.start, index.step, index.name) == (0, 1, None)


def heads_row_numbers(name: object) -> bool:
    """Whether this is how R, pandas or a person heads a column that only numbers the rows."""
    return bool(_ROW_NUMBERS.fullmatch(plain_name(name or "")))


def counts_rows(labels: Sequence[str]) -> bool:
    """Whether they count up from 0 or 1."""
    return any(all(label == str(at) for at, label in enumerate(labels, start)) for start in (0, 1))


def some(labels: Iterable[Any], count: int = 4) -> str:
    """The first few labels, for a message."""
    shown: list[str] = []
    for label in labels:
        if len(shown) == count:
            return ", ".join([*shown, "..."])
        text = str(label)
        shown.append(repr(text if len(text) <= 60 else text[:57] + "..."))
    return ", ".join(shown) or "none"


def told_apart(ids: pd.Index) -> pd.Index:
    """The second TP53 becomes TP53#2, the third TP53#3. A blank label is named after its position."""
    suspects = _perhaps_repeated(ids)
    own = pd.Index(ids[suspects], dtype=object)
    if not len(repeats := suspects[own.duplicated() | (own == "")]):
        return ids
    labels = dict(zip(repeats.tolist(), ids[repeats], strict=True))
    taken, seen = set(_numbered(ids)), Counter[str]()
    for position in labels:
        stem = labels[position] or "unnamed"
        seen[stem] = max(seen[stem], 1) if labels[position] else int(position)
        while True:
            seen[stem] += 1
            if (label := f"{stem}#{seen[stem]}") not in taken:
                break
        taken.add(label)
        labels[position] = label
    parts = []
    for start in range(0, len(ids), LABELS_AT_ONCE):
        part = ids[start : start + LABELS_AT_ONCE].tolist()
        parts.append(
            pd.Index([labels.get(at, label) for at, label in enumerate(part, start)], dtype=ids.dtype)
        )
    return parts[0].append(parts[1:]).astype(ids.dtype)


def _perhaps_repeated(ids: pd.Index) -> Indices:
    """And the blank ones. Sorted hashes take a fraction of the memory of a table of millions of ids."""
    runs = (ids[start : start + LABELS_AT_ONCE].tolist() for start in range(0, len(ids), LABELS_AT_ONCE))
    hashes = np.fromiter(map(hash, chain.from_iterable(runs)), np.int64, len(ids))
    return np.flatnonzero(pd.Series(hashes, copy=False).isin([*repeated_in(hashes), hash("")]))


def _numbered(ids: pd.Index) -> pd.Index:
    return ids[:0] if ids.dtype.kind in "iu" else ids[np.asarray(ids.str.contains("#", regex=False), bool)]


def repeated_ids(ids: pd.Index) -> list[str]:
    """Those that stood for several features before they were told apart."""
    stems = pd.Index([stem for label in _numbered(ids) if (stem := as_written(label)) != label], dtype=object)
    return list(stems.unique()[find_features(stems.unique(), ids) >= 0]) if len(stems) else []


def as_written(feature_id: str) -> str:
    """TP53 for TP53#2."""
    return re.sub(r"#\d+$", "", feature_id)


def without_case(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def _as_r_name(label: str) -> str:
    """What R's make.names gives: dots for punctuation, and an X before a digit."""
    name = re.sub(r"[^\w.]", ".", label)
    return name if re.match(r"[^\W\d_]|\.(?!\d)", label) else f"X{name}"


def _as_number(label: str) -> str:
    match = re.fullmatch(r"[Xx]?0*(\d+)(\.0+)?", label)
    return match[1] if match else label


def _without_path(label: str) -> str:
    """featureCounts, array readers and DIA-NN name a sample after its file; salmon and kallisto after its folder."""
    name = re.split(r"[/\\]", re.sub(r"[/\\](quant(\.genes)?\.sf|abundance\.(tsv|h5))?$", "", label))[-1]
    return _FILE_ENDING.sub("", name)


def _loosely(label: str) -> str:
    return _as_r_name(_as_number(without_case(_without_path(label)))).casefold()


_MENDS: tuple[Callable[[str], str], ...] = (_as_r_name, _as_number, without_case, _loosely)


def _without_family(labels: Sequence[str]) -> Sequence[str]:
    """PLINK exports FID_IID. Only if all labels are like 0_7 or 7_7 is the first half surely a family."""

    def own(label: str) -> str | None:
        half = len(label) // 2
        if label == f"{label[:half]}_{label[:half]}":
            return label[:half]
        return label[2:] if label.startswith("0_") else None

    if any(own(label) is None for label in labels):
        return labels
    return [own(label) or label for label in labels]


def find_ids(ids: pd.Index, others: pd.Index) -> Indices:
    """For each id its position among the distinct `others`, or -1.

    A changed spelling counts only if it is the sole one of its kind on both sides, matched ones included.
    """
    positions = np.asarray(others.get_indexer(ids), np.int64)
    attempts: list[Callable[..., _Pairs]] = [partial(_alike, mend) for mend in _MENDS]
    for pairs in (*attempts, _alike_without_family, _one_to_one_barcodes):
        lone, free = positions < 0, np.ones(len(others), bool)
        free[positions[~lone]] = False
        if not (lone.any() and free.any()):
            break
        for at, other in pairs(ids, others, lone, free):
            if lone[at] and free[other]:
                positions[at] = other
    return positions


def _alike(mend: Callable[[str], str], ids: pd.Index, others: pd.Index, lone: Mask, free: Mask) -> _Pairs:
    # A biobank has very many ids that match as they are. They are respelled only if some of the rest could pair.
    if set(map(mend, ids[lone].tolist())).isdisjoint(map(mend, others[free].tolist())):
        return []
    return _sole_pairs([mend(label) for label in ids], [mend(label) for label in others])


def _alike_without_family(ids: pd.Index, others: pd.Index, lone: Mask, free: Mask) -> _Pairs:
    ours, theirs = _without_family(ids), _without_family(others)
    return [] if ours is ids and theirs is others else _sole_pairs(ours, theirs)


def _sole_pairs(keys: Sequence[str], other_keys: Sequence[str]) -> _Pairs:
    counts, other_counts = Counter(keys), Counter(other_keys)
    places = {key: at for at, key in enumerate(other_keys) if other_counts[key] == 1}
    return [(at, places[key]) for at, key in enumerate(keys) if counts[key] == 1 and key in places]


def _one_to_one_barcodes(ids: pd.Index, others: pd.Index, lone: Mask, free: Mask) -> _Pairs:
    related = _related_barcodes(ids, others)
    claims = Counter(other for candidates in related.values() for other in candidates)
    return [(at, other) for at, (other, *more) in related.items() if not more and claims[other] == 1]


def _related_barcodes(ids: pd.Index, others: pd.Index) -> dict[int, list[int]]:
    """For each TCGA barcode, those of `others` that begin with it or with which it begins."""

    def barcodes(labels: pd.Index) -> Iterator[tuple[int, str, str]]:
        for at, label in enumerate(labels.tolist()):
            if label[:1] in "Tt" and (patient := _BARCODE.match(code := re.sub(r"[._]", "-", label.upper()))):
                yield at, patient[0], code

    by_patient = defaultdict(list)
    for at, patient, code in barcodes(others):
        by_patient[patient].append((at, code))
    related = {
        at: [
            other
            for other, theirs in by_patient[patient]
            if code.startswith(theirs) or theirs.startswith(code)
        ]
        for at, patient, code in (barcodes(ids) if by_patient else ())
    }
    return {at: candidates for at, candidates in related.items() if candidates}


def count_shared(ids: pd.Index, others: pd.Index) -> int:
    """How many of the distinct ids are among the distinct `others`, in any spelling."""
    return int((find_ids(ids, others) >= 0).sum())


def without_version(feature_id: str) -> str:
    """ENSG00000141510.17 is ENSG00000141510. The _PAR_Y after some stays, as those are other features."""
    return _ENSEMBL_VERSION.sub(r"\1", feature_id)


def find_features(wanted: pd.Index, ids: pd.Index) -> Indices:
    """Each one's position among the distinct `ids`, or -1. Ensembl ids match without their version."""
    present = np.flatnonzero(_are_among(ids, wanted))
    positions: Indices = np.append(present, -1)[pd.Index(ids[present], dtype=object).get_indexer(wanted)]
    lost = np.flatnonzero(positions < 0)
    absent = (
        lost[[str(name).startswith("ENS") for name in wanted[lost].tolist()]].tolist() if len(lost) else []
    )
    if not absent or ids.dtype.kind in "iu":
        return positions
    bare = pd.Series(range(len(ids)), [without_version(label) for label in ids])
    bare = bare[~bare.index.duplicated(keep=False)]
    positions[absent] = bare.reindex([without_version(wanted[at]) for at in absent], fill_value=-1)
    if found := [at for at in absent if positions[at] >= 0]:
        log.info(
            "Matched %d Ensembl ids without their version, such as %r and the matrix's %r.",
            *(len(found), wanted[found[0]], ids[positions[found[0]]]),
        )
    return positions


def _are_among(ids: pd.Index, wanted: pd.Index) -> Mask:
    """For ids that Arrow holds, pandas converts the wanted ones singly, which takes a second for 100,000."""
    if (
        not isinstance(ids.array, pd.arrays.ArrowStringArray)
        or wanted.inferred_type != "string"
        or wanted.hasnans
    ):
        return np.asarray(ids.isin(wanted))
    import pyarrow as pa
    import pyarrow.compute as pc

    own = pa.array(ids.array)
    return np.asarray(pc.is_in(own, pa.array(wanted.tolist(), own.type)))


def match_ids(matrix_ids: pd.Index, other_ids: pd.Index, *, what: str) -> Indices:
    """For each of the matrix's sample ids its position in `other_ids`, or -1. `what` names the other side."""
    ids, others = text_index(matrix_ids), text_index(other_ids)
    if not others.is_unique:
        repeated = others[others.duplicated()].unique()
        raise InputError(f"Some ids are repeated in {what}: {some(repeated)}. Keep one row for each sample.")
    positions = find_ids(ids, others)
    found = np.flatnonzero(positions >= 0)
    if len(found) < len(ids) and (
        unclear := [at for at in _related_barcodes(ids, others) if positions[at] < 0]
    ):
        problem = (
            f"{len(unclear):,} of the matrix's TCGA barcodes ({some(ids[unclear], 2)}) cannot be paired one to one "
            f"with those of {what}, as when a patient has both a tumour and a normal sample."
        )
        remedy = "Keep one sample of each patient, or give the barcodes the same length on both sides."
        if not len(found):
            raise InputError(f"{problem} {remedy}")
        warn(f"{problem} They are left out. {remedy}")
    if not len(found):
        raise InputError(
            f"The matrix and {what} share no sample ids. The matrix has {some(ids)}; {what} has "
            f"{some(others)}. Give the samples the same ids on both sides."
        )
    mended = found[ids[found] != others[positions[found]]]
    if len(mended):
        log.info(
            "Matched %d sample ids that are spelled differently, such as %r in the matrix and %r in %s.",
            *(len(mended), ids[mended[0]], others[positions[mended[0]]], what),
        )
    return positions


def plain_name(name: object) -> str:
    """A column name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", without_case(str(name)))
