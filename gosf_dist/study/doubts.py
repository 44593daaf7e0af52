"""Outcomes and covariates that can be fitted as given, but were probably meant otherwise.

Each finding is only a warning, and names the option that settles it.
"""

import difflib
import re

import numpy as np
import pandas as pd

from gosf_dist.errors import warn
from gosf_dist.io.ids import as_text, some
from gosf_dist.io.sheets.columns import label_key
from gosf_dist.io.sheets.people import MISSING_CODE
from gosf_dist.io.text.numbers import MISSING
from gosf_dist.options import Options
from gosf_dist.study.covariates import is_numeric
from gosf_dist.study.joining import blank_cells
from gosf_dist.study.labels import CONTROL_WORDS, event_meaning, words_of
from gosf_dist.study.outcomes import Outcome

MOST_CODES = 100

_CONTROL = re.compile(
    r"\b(normals?|controls?|ctrl|ctl|healthy|unaffected|untreated|uninfected|vehicle|placebo|dmso|mock|sham|benign"
    r"|wild ?type|wt|baseline|adjacent|negative|neg|reference|unstimulated|unexposed|never|none|no|not|non ?\w+"
    r"|without|free|alive|living)\b"
)
_CENSORING = re.compile(r"censor|\bcens\b|cnsr")
_TIME = re.compile(
    r"\b(os|pfs|dfs|rfs|dss|efs|pfi|dfi|dmfs|tte|futime|surv\w*|follow ?up|fu|times?|days|months|years|weeks)\b"
)
_STATUS = re.compile(
    r"\b(\w*status|fustat|events?|vital|dead|death|died|deceased|relapse|recurrence|cens\w*|cnsr)\b"
)
_ENDPOINT = re.compile(r"\b(os|pfs|dfs|rfs|dss|efs|pfi|dfi|dmfs)\b")
_CODES = re.compile(
    r"\b(batch(es)?|plate|site|cent(er|re)|cohort|study|run|lane|flow ?cell|chip|array|slide|pool|lab|hospital"
    r"|clinic|scanner|platform|operator|cage|litter|strain|breed|race|ethnic\w*|ancestry|pop(ulation)?|region"
    r"|country|tissue|clusters?|leiden|louvain|(sub|cell)?types?|class|category|group|arm|condition|treatment"
    r"|diagnosis|histology|label|code|id|donor|subject|patient|family|fid)( ?(no|nr|num|number|\d+))?$"
)


def doubt_outcome(
    frame: pd.DataFrame, outcome: Outcome, options: Options, beside: list[pd.DataFrame]
) -> None:
    """`frame` holds the analysed samples' outcome, and `beside` what else is known about them."""
    column, told = frame.iloc[:, -1], options.case is not None or options.control is not None
    subject = "The outcome" if outcome.name is None else f"The outcome {outcome.name!r}"
    kind = outcome.family.outcome_kind
    if kind == "survival" and not told:
        _doubt_event(column)
    elif kind == "classes" and not told and _is_control(outcome.case) and not _is_control(outcome.control):
        warn(
            f"{subject}: {outcome.case!r} is taken for the case, though it sounds like the control. The verdict is "
            f"the same either way, but each effect's sign is reversed. Choose with --case {outcome.control!r}."
        )
    elif kind == "numbers":
        _doubt_missing_code(column, subject)
        if outcome.inferred and (status := _status_beside(column, beside)) is not None:
            warn(
                f"{subject} looks like a survival time, but is fitted as a plain number, as if nobody were "
                f"censored. If {status!r} says who had the event, give --event {status!r} (in Python, both columns "
                "as y); if not, give --family gaussian."
            )
        elif outcome.inferred and _are_codes(column):
            warn(
                f"{subject} looks like codes for {column.nunique()} classes, but is fitted as a number. To compare "
                "one class with the others, give --case LABEL; if the order matters, give --family gaussian."
            )


def doubt_covariates(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        subject = f"The covariate {name!r}"
        if is_numeric(column):
            _doubt_missing_code(column, subject)
            if _are_codes(column):
                warn(
                    f"{subject} looks like codes for {column.nunique()} groups, but is fitted as one number, which "
                    f"leaves their differences in. Give it as --categorical {name} (in Python, as a category)."
                )
        elif slip := _misspelt(column):
            warn(
                f"{subject} is {slip[0]!r} for a single sample, and {slip[1]!r} for others. Alone in its group, that "
                "sample adds nothing to the fit. If both mean the same, correct the spelling."
            )
        elif column.dtype != "category" and 2 * column.nunique() > len(column) > 20:
            labels = pd.Series(column.unique())
            words = labels[pd.to_numeric(labels, errors="coerce").isna()]
            if 0 < 2 * len(words) < len(labels):
                warn(
                    f"{subject} holds numbers and text ({some(words)}), so each of its {len(labels):,} values is a "
                    "group of its own. Correct the text, and convert the column to numbers."
                )


def _misspelt(column: pd.Series) -> tuple[str, str] | None:
    """A label that only one sample has, and the common one that it resembles."""
    counts = column.astype(object).map(as_text).value_counts()
    common = {label_key(label): label for label in counts.index[counts >= 5][:MOST_CODES]}
    for label in counts.index[counts == 1][:MOST_CODES]:
        key = label_key(label)
        # Labels that end in a code, such as "stage II" and "stage III", are meant to be alike.
        words = [
            other
            for other in common
            if abs(len(other) - len(key)) < 2 and re.fullmatch(r"[^\W\d]{5,}", other)
        ]
        near = (
            [key] if key in common else difflib.get_close_matches(key, words, 1, 0.8) if key.isalpha() else []
        )
        if near and (key == near[0] or key[:-1] != near[0][:-1]):
            return label, common[near[0]]
    return None


def doubt_lost_times(frame: pd.DataFrame) -> None:
    """`frame` holds the time and the event of all samples, before any is dropped."""
    blank = blank_cells(frame)
    labels = frame.iloc[:, 1].astype(object).map(as_text)
    timed, untimed = (labels[~blank[:, 1] & (blank[:, 0] == absent)] for absent in (False, True))
    lost = untimed[~untimed.isin(timed)]
    if (
        len(lost)
        and len(timed)
        and (all(map(event_meaning, lost.unique())) or {*map(event_meaning, timed.unique())} == {False})
    ):
        warn(
            f"All {len(lost):,} samples with the status {some(lost.unique())} lack a time and are dropped, although "
            "they had the event. Give them the time of their event, such as TCGA's days_to_death, in the same column."
        )
    elif len(lost) and len(timed) and (timed.nunique() == 1 or all(map(event_meaning, timed.unique()))):
        warn(
            f"All {len(lost):,} samples with the status {some(lost.unique())} lack a time and are dropped, so no "
            "censored sample is left, and the result describes only those who had the event. Give the censored "
            "their time of last follow-up, such as TCGA's days_to_last_followup, in the same column."
        )


def _is_control(label: str | None) -> bool:
    words = words_of(label or "")
    return not words.isdigit() and (words in CONTROL_WORDS or bool(_CONTROL.search(words)))


def _doubt_event(column: pd.Series) -> None:
    labels = {as_text(label).casefold(): as_text(label) for label in column.astype(object).unique()}
    # Labels such as "dead" leave no doubt, whatever the column is called.
    if _CENSORING.search(words_of(column.name)) and set(labels) <= set("0 1 true false yes no y n".split()):
        yes, no = (
            next((label for label in labels.values() if event_meaning(label) is side), str(int(side)))
            for side in (True, False)
        )
        warn(
            f"The event column is called {column.name!r}, but its {yes} is read as an event, not as censored. If "
            f"{yes} means censored, give --case {no}; --case {yes} confirms this reading."
        )


def _status_beside(time: pd.Series, beside: list[pd.DataFrame]) -> str | None:
    """A column of events for what is named like a time."""
    words = words_of(time.name)
    if not _TIME.search(words) or re.search(r"\b(age|education|pack)\b", words):
        return None
    endpoint = _ENDPOINT.search(words)
    found = []
    for name, column in (item for frame in beside for item in frame.items()):
        own = words_of(name)
        same_endpoint = endpoint is not None and endpoint[0] in own.split()
        if name == time.name or not (_STATUS.search(own) or (same_endpoint and _ENDPOINT.fullmatch(own))):
            continue
        labels = {as_text(label) for label in column.unique()}
        labels = {label for label in labels if label.lower() not in MISSING | {"not reported"}}
        if labels == {"1", "2"} or {event_meaning(label) for label in labels} == {True, False}:
            found.append((not same_endpoint, str(name)))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _are_codes(column: pd.Series) -> bool:
    if not 2 < column.nunique() <= min(MOST_CODES, len(column) / 2):
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        return not column.cat.ordered
    values = pd.to_numeric(column.astype(object), errors="coerce")
    is_text = column.infer_objects().dtype.kind not in "iuf" and column.nunique() <= 12
    return bool((values == np.rint(values)).all() and (is_text or _CODES.search(words_of(column.name))))


def _doubt_missing_code(column: pd.Series, subject: str) -> None:
    values = pd.to_numeric(column.astype(object), errors="coerce")
    negative = values[values < 0]
    if negative.nunique() == 1 and negative.iloc[0] in (MISSING_CODE, -99, -999, -9999):
        warn(
            f"{subject} is {negative.iloc[0]:g} for {len(negative):,} samples and otherwise never negative, but that "
            "is fitted as a value. If it stands for unknown, write NA instead."
        )
