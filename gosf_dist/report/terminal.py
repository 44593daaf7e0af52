"""The answer as plain text. The verdict comes last, where the eye rests when the command ends."""

import textwrap

import xarray as xr
from rich.cells import cell_len

from gosf_dist.report.data_overview import Overview, data_overview, result_overview
from gosf_dist.report.display_tables import DisplayTable, shown_features, shown_path, shown_quantiles
from gosf_dist.report.null_table import null_data, null_headline, null_meaning, null_settings
from gosf_dist.report.path_rows import named_features
from gosf_dist.report.text import printable
from gosf_dist.report.verdict import Verdict, rule_of, statistic_name, verdict_of
from gosf_dist.results.records import Result, Selection

_WIDTH = 100


def describe(result: Result | xr.Dataset) -> str:
    """Everything that the command prints: the data, the path or the quantiles, and the verdict."""
    if isinstance(result, xr.Dataset):
        return _joined(_null_blocks(result))
    verdict = verdict_of(result)
    blocks = [_overview([*result_overview(result), _settings(result.settings)])]
    if isinstance(result, Selection) and not result.path.empty:
        title = f"Path: one row for each distinct model, judged by its {statistic_name(result)}"
        blocks.append([title, *_table(shown_path(result))])
    blocks.append(_answer(verdict))
    if result.features:
        blocks.append([_features_title(result), *_table(shown_features(result))])
    blocks.append(["Reading this verdict:", *_bullets([*verdict.limits, *verdict.conditions])])
    return _joined(blocks)


def brief(result: Result) -> str:
    """A few lines, for `repr`."""
    verdict = verdict_of(result)
    lines = _answer(verdict, type(result).__name__)
    if result.features:
        lines += _wrapped(f"Features: {named_features(result)}")
    return _joined([[*lines, *_wrapped(verdict.conditions[0])]])


def _null_blocks(null_table: xr.Dataset) -> list[list[str]]:
    return [
        _overview([*data_overview(null_data(null_table)), _settings(null_settings(null_table))]),
        ["Thresholds, with their Monte Carlo errors in brackets", *_table(shown_quantiles(null_table))],
        [null_headline(null_table), *_bullets(null_meaning(null_table))],
    ]


def _answer(verdict: Verdict, label: str = "Verdict") -> list[str]:
    sentences = [*verdict.evidence, *([verdict.borderline] if verdict.borderline else [])]
    return [f"{label}: {verdict.headline}", *(line for text in sentences for line in _wrapped(text))]


def _features_title(result: Result) -> str:
    if isinstance(result, Selection):
        return f"Selected features ({rule_of(result).picks}):"
    return "Features assessed:"


def _settings(settings: dict[str, object]) -> tuple[str, str]:
    shown = {name: value for name, value in settings.items() if value is not None}
    return "Settings", ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in shown.items()
    )


def _overview(overview: Overview) -> list[str]:
    width = max(len(label) for label, _ in overview) + 2
    return [line for label, text in overview for line in _wrapped(text, label.ljust(width), " " * width)]


def _bullets(sentences: list[str]) -> list[str]:
    return [line for text in sentences for line in _wrapped(text, "  - ", "    ")]


def _wrapped(text: str, first: str = "  ", later: str = "  ") -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _table(table: DisplayTable) -> list[str]:
    padded = []
    for column in table.columns:
        cells = [printable(cell) for cell in (column.title, *column.cells)]
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        padded.append(
            [gap + cell if column.numeric else cell + gap for gap, cell in zip(gaps, cells, strict=True)]
        )
    return [
        ("> " if number == table.marked else "  ") + "  ".join(row).rstrip()
        for number, row in enumerate(zip(*padded, strict=True), start=-1)
    ]


def _joined(blocks: list[list[str]]) -> str:
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks)
