"""The answer as plain text: first the verdict, and then what it rests on."""

import textwrap
from dataclasses import replace

import xarray as xr
from rich.cells import cell_len

from gosf_dist.records.fields import ScanRecord, SelectionRecord, ValidationRecord, VerdictRecord
from gosf_dist.report.tables.formatted import (
    IN_THE_TERMINAL,
    INTERVAL,
    DisplayTable,
    shown_accuracy,
    shown_features,
    shown_path,
    shown_quantiles,
    shown_signals,
)
from gosf_dist.report.tables.rows import named_features
from gosf_dist.report.words import scan_answers, validation
from gosf_dist.report.words.answers import how_well, which_hold
from gosf_dist.report.words.data_overview import Overview, data_overview, result_overview
from gosf_dist.report.words.null_table import null_data, null_headline, null_meaning, null_settings
from gosf_dist.report.words.text import printable
from gosf_dist.report.words.verdict import Verdict, statistic_name, verdict_of

WIDTH = 80
WIDEST = 36  # of a column
NARROWEST = 14  # room for a table's last column, below which it goes on a line of its own


def describe(result: VerdictRecord | ScanRecord | ValidationRecord | xr.Dataset) -> str:
    """Everything that the command prints."""
    if isinstance(result, xr.Dataset):
        return _joined(_null_blocks(result))
    if isinstance(result, ValidationRecord):
        return _joined(
            [
                *_validation_blocks(result),
                _overview([*validation.overview(result), _settings(result.settings)]),
            ]
        )
    if isinstance(result, ScanRecord):
        return _joined(
            [*_scan_blocks(result), _overview([*scan_answers.overview(result), _settings(result.settings)])]
        )
    verdict = verdict_of(result)
    blocks = [[*_answer(verdict), *wrapped(verdict.caveat)]]
    if isinstance(result, SelectionRecord):
        blocks += _findings(result)
    if result.features:
        blocks.append([_features_title(result), *_table(shown_features(result, IN_THE_TERMINAL))])
    if isinstance(result, SelectionRecord) and not result.path.empty:
        title = f"The models on the path, each judged by its {statistic_name(result)}:"
        blocks.append([title, *_table(shown_path(result, brief=True))])
    blocks.append(_overview([*result_overview(result), _settings(result.settings)]))
    return _joined(blocks)


def _findings(result: SelectionRecord) -> list[list[str]]:
    blocks = []
    if result.signals is not None and result.beats_chance:
        blocks.append(wrapped(" ".join(which_hold(result)), "Which features hold? "))
        if len(result.signals):
            blocks[-1] += [*_signals(result), "  Effects are inflated by selection."]
    if result.signals is not None and (result.beats_chance or result.accuracy is not None):
        blocks.append(wrapped(" ".join(how_well(result)), "How well do they predict? "))
        if result.accuracy is not None:
            blocks[-1] += _table(shown_accuracy(result))
    return blocks


def _scan_blocks(scan: ScanRecord) -> list[list[str]]:
    sentences = " ".join([*scan_answers.evidence(scan), scan_answers.CAVEAT])
    blocks = [[*wrapped(scan_answers.headline(scan), "Scan: "), *wrapped(sentences)]]
    if scan.table["p_value"].notna().any():
        blocks.append(["The strongest outcomes:", *_table(scan_answers.strongest(scan, 10))])
    if leaders := scan_answers.shown_leaders(scan, 5):
        blocks.append(["Features that lead many outcomes:", *_table(leaders)])
    return blocks


def _validation_blocks(result: ValidationRecord) -> list[list[str]]:
    sentences = " ".join([*validation.evidence(result), validation.CAVEAT])
    blocks = [
        [*wrapped(validation.headline(result), "Verdict: "), *wrapped(sentences)],
        [
            *wrapped(" ".join(validation.how_well(result)), "How well does it predict? "),
            *_table(validation.shown_accuracy(result)),
        ],
    ]
    rivals = validation.against_random_lists(result)
    return blocks + ([wrapped(" ".join(rivals), "Would any list do? ")] if rivals else [])


def brief(result: VerdictRecord | ScanRecord | ValidationRecord) -> str:
    """A few lines, for `repr`."""
    if isinstance(result, ValidationRecord):
        return _joined(_validation_blocks(result))
    if isinstance(result, ScanRecord):
        return _joined(_scan_blocks(result)[:2])
    verdict = verdict_of(result)
    lines = _answer(verdict, type(result).__name__)
    if result.features:
        lines += wrapped(f"Features: {named_features(result)}")
    if isinstance(result, SelectionRecord) and result.signals is not None and result.beats_chance:
        lines += wrapped(f"Signals: {' '.join(which_hold(result))}")
        if result.accuracy is not None:
            lines += wrapped(" ".join(how_well(result)))
    return _joined([[*lines, *wrapped(verdict.conditions[0])]])


def _null_blocks(null_table: xr.Dataset) -> list[list[str]]:
    return [
        [*wrapped(null_headline(null_table), ""), *_bullets(null_meaning(null_table))],
        ["Thresholds, with their Monte Carlo errors in brackets", *_table(shown_quantiles(null_table))],
        _overview([*data_overview(null_data(null_table)), _settings(null_settings(null_table))]),
    ]


def _answer(verdict: Verdict, label: str = "Verdict") -> list[str]:
    sentences = [*verdict.evidence, *([verdict.borderline] if verdict.borderline else [])]
    return [*wrapped(verdict.headline, f"{label}: "), *wrapped(" ".join(sentences))]


def _signals(result: SelectionRecord) -> list[str]:
    """The intervals give way where the columns have no room."""
    table = shown_signals(result, IN_THE_TERMINAL)
    lines = _table(table)
    if max(map(cell_len, lines)) <= WIDTH and table.columns[-1].title in lines[0]:
        return lines
    return _table(replace(table, columns=[column for column in table.columns if column.title != INTERVAL]))


def _features_title(result: VerdictRecord) -> str:
    return (
        f"Selected features, by the rule {result.settings['rule']}:"
        if isinstance(result, SelectionRecord)
        else "Features assessed:"
    )


def _settings(settings: dict[str, object]) -> tuple[str, str]:
    shown = {name: value for name, value in settings.items() if value is not None}
    return "Settings", ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in shown.items()
    )


def _overview(overview: Overview) -> list[str]:
    width = max(len(label) for label, _ in overview) + 2
    return [line for label, text in overview for line in wrapped(text, label.ljust(width), " " * width)]


def _bullets(sentences: list[str]) -> list[str]:
    return [line for text in sentences for line in wrapped(text, "  - ", "    ")]


def wrapped(text: str, first: str = "  ", later: str = "  ") -> list[str]:
    wrapper = textwrap.TextWrapper(WIDTH, first, later, break_long_words=False, break_on_hyphens=False)
    return wrapper.wrap(printable(text))


def _table(table: DisplayTable) -> list[str]:
    """A last column of words is wrapped to fit."""
    columns, padded = table.columns, []
    wordy = columns[-1] if len(columns) > 1 and not columns[-1].numeric else None
    for column in columns[:-1] if wordy else columns:
        cells = [printable(cell) for cell in (column.title, *column.cells)]
        # One overlong id spoils only its own row.
        width = max(length for length in map(cell_len, cells) if length <= WIDEST)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        padded.append(
            [gap + cell if column.numeric else cell + gap for gap, cell in zip(gaps, cells, strict=True)]
        )
    lines = []
    for number, row in enumerate(zip(*padded, strict=True), start=-1):
        if fold := next((run for run in table.folded if number in run), None):
            lines += [f"  {table.folded[fold]}"] if number == fold.start else []
            continue
        start = ("> " if number == table.marked else "  ") + "  ".join(row) + "  "
        words = printable((wordy.title, *wordy.cells)[number + 1]) if wordy else ""
        room = WIDTH - cell_len(start)
        if len(words) <= room or not words:
            lines.append((start + words).rstrip())
        elif room >= max(NARROWEST, *map(len, words.split())):
            lines += wrapped(words, start, " " * cell_len(start))
        else:
            lines += [start.rstrip(), *wrapped(words, " " * 6, " " * 6)]
    return lines + wrapped(table.more)


def _joined(blocks: list[list[str]]) -> str:
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks)
