"""Choosing one measure from a table that has several for each sample."""

import logging
import re
from collections.abc import Container
from dataclasses import dataclass

from gosf_dist.errors import InputError, warn
from gosf_dist.io.dialects import DESCRIBING_MEASURES, MEASURES, ONE_SAMPLE, TWO_HEADERS, Measures
from gosf_dist.io.ids import plain_name, some

log = logging.getLogger("gosf_dist")


@dataclass(frozen=True)
class Measure:
    samples: dict[int, str]  # by column
    symbols: int | None = None
    decoys: int | None = None
    ids: int | None = None  # if they are not in the first column


def measure_in(
    names: list[str], layer: str | None, named: Container[str] | None, where: str
) -> Measure | None:
    """The chosen measure, if the header has measures. `named` holds the ids that the sample sheet has."""
    heading = "\n".join(names)
    for dialect in MEASURES:
        if not re.search(dialect.telltale, heading, re.IGNORECASE | re.MULTILINE):
            continue
        parts = {at: split for at, name in enumerate(names) if (split := dialect.split(name))}
        samples = {sample for sample, _ in parts.values()}
        if not parts or (layer is None and not samples.isdisjoint(names)):
            continue  # the values are in the columns that have a sample's bare name
        if layer is None and named is not None and any(names[at] in named for at in parts):
            continue  # the sheet names whole columns, and has thereby chosen
        if layer is None and named is None and len({measure for _, measure in parts.values()}) == 1:
            continue
        return _chosen(dialect, names, parts, layer, where)
    return _of_one_sample(names, layer, where)


def measure_under(samples: list[str], measures: list[str], layer: str | None, where: str) -> Measure | None:
    """The same for two header lines, the first of which repeats each sample's name."""
    pairs = [(sample, measure) for sample, measure in zip(samples[1:], measures[1:], strict=False) if sample]
    n_samples, n_measures = (len({pair[side] for pair in pairs}) for side in (0, 1))
    if min(n_samples, n_measures) < 2 or not len(pairs) == len(set(pairs)) == n_samples * n_measures:
        return None
    parts = {
        at: (sample, measure)
        for at, (sample, measure) in enumerate(zip(samples, measures, strict=False))
        if at and sample and plain_name(measure) not in DESCRIBING_MEASURES
    }
    return _chosen(TWO_HEADERS, measures, parts, layer, where)


def _chosen(
    dialect: Measures, names: list[str], parts: dict[int, tuple[str, str]], layer: str | None, where: str
) -> Measure:
    offered = list(dict.fromkeys(measure for _, measure in parts.values()))
    matches = [name for name in offered if layer is None or plain_name(name) == plain_name(layer)]
    if len(matches) != 1:
        problem = (
            f"has no measure {layer!r}" if layer else f"has several measures for each sample ({dialect.name})"
        )
        raise InputError(f"{where} {problem}. Choose one of {some(offered, 30)} with --layer.")
    samples = {at: sample for at, (sample, measure) in parts.items() if measure == matches[0]}
    log.info(
        "%s: read the measure %r of %d samples; the other columns are set aside.",
        where,
        matches[0],
        len(samples),
    )

    def column(*wanted: str | None) -> int | None:
        return next((at for at, name in enumerate(names) if at and plain_name(name) in wanted), None)

    return Measure(
        samples,
        column(*dialect.symbols),
        column(dialect.decoys),
        column(*dialect.ids) if 0 in parts or plain_name(names[0]) == dialect.numbering else None,
    )


def _of_one_sample(names: list[str], layer: str | None, where: str) -> Measure | None:
    plain = [plain_name(name) for name in names[:12]]
    if not set(ONE_SAMPLE) <= set(plain):
        return None
    first = plain.index(ONE_SAMPLE[0])
    if layer is None:
        warn(
            f"{where} holds a single sample, counted in several ways ({some(names[first:], 6)}); --layer picks "
            "one. For an analysis, put one of these columns from each sample's file into one table."
        )
        return None
    sample = re.split(r"[/\\]", where)[-1].partition(".")[0]
    parts = {at: (sample, names[at]) for at in range(first, len(names))}
    return _chosen(Measures("GDC", "", (), symbols=("genename",)), names, parts, layer, where)
