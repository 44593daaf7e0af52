"""From the outcome as the user wrote it to a family and its numbers."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import as_text, plain_name, some
from gosf_dist.io.sheets.people import zero_among_status
from gosf_dist.options import Options, one_of
from gosf_dist.stats.families import FAMILIES, Cox, Family, Gaussian, Logistic, usual_name
from gosf_dist.study.joining import is_of_people
from gosf_dist.study.labels import CASE_WORDS, CONTROL_WORDS, code_of, event_meaning
from gosf_dist.study.summary import OTHERS, DataSummary

log = logging.getLogger("gosf_dist")


@dataclass(frozen=True)
class Outcome:
    family: Family
    name: str | None
    inferred: bool
    case: str | None = None
    control: str | None = None

    @property
    def n_events(self) -> int | None:
        counted = self.family.outcome_kind != "numbers" and self.family.is_likelihood
        return int(self.family.classes().sum()) if counted else None


def outcome_columns(
    frame: pd.DataFrame, options: Options, families: Mapping[str, type[Family]]
) -> pd.DataFrame:
    """One column, or time and then event."""
    if frame.shape[1] not in (1, 2):
        raise InputError(
            f"The outcome has {frame.shape[1]} columns. Give one, or two for survival: time and event."
        )
    family = families.get(_family_name(options, families))
    may_be_classes = family is None or family.outcome_kind == "classes"
    if frame.shape[1] == 1:
        is_told = options.case is not None or options.control is not None
        return _without_zero_code(frame) if may_be_classes and is_of_people(frame) and not is_told else frame
    if _is_one_hot(frame):
        finding = f"The outcome's columns {some(frame.columns)} are 0 and 1, each the other's opposite."
        if family is None:
            warn(
                f"{finding} They are read as two classes, not as a survival time and an event. Give one column of "
                "labels instead."
            )
        if may_be_classes:
            return _as_classes(frame)
        warn(
            f"{finding} They look like two classes, not a survival time and an event: give --family logistic."
        )
    names = [plain_name(name) for name in frame.columns]
    swapped = names[0] in ("event", "status") or names[1] == "time" or frame.dtypes.iloc[0].kind == "b"
    return frame.iloc[:, ::-1] if swapped else frame


def _family_name(options: Options, families: Mapping[str, type[Family]]) -> str:
    return one_of("family", usual_name(options.family), ("auto", *families))


def _without_zero_code(frame: pd.DataFrame) -> pd.DataFrame:
    codes = pd.to_numeric(frame.iloc[:, 0].astype(object), errors="coerce")
    if not zero_among_status(codes) or not (codes == 1).any():
        return frame
    warn(
        f"The outcome {frame.columns[0]!r} has the values 0, 1 and 2, which PLINK reads as unknown, control and "
        f"case. So the {(codes == 0).sum():,} samples with 0 are dropped; --family gaussian keeps them."
    )
    return frame.mask(np.asarray(codes == 0)[:, None])


def _is_one_hot(frame: pd.DataFrame) -> bool:
    complete = frame.dropna()
    if complete.empty or not all(
        column.infer_objects().dtype.kind in "biuf" for _, column in complete.items()
    ):
        return False
    values = complete.to_numpy(np.float64)
    return bool(np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all())


def _as_classes(frame: pd.DataFrame) -> pd.DataFrame:
    """Each sample's column, the second being the later category as in glmnet."""
    codes = frame.iloc[:, 1].astype("Float64").fillna(-1).to_numpy(np.int64)
    names = list(map(str, frame.columns)) if frame.columns.is_unique else ["0", "1"]
    return pd.DataFrame({0: pd.Categorical.from_codes(codes, names)}, frame.index).set_axis(
        pd.RangeIndex(1), axis=1
    )


def as_in(earlier: DataSummary, frame: pd.DataFrame, options: Options) -> Options:
    """With the earlier study's family, and its case: a score's direction means nothing without that."""
    kind, last = earlier.family_type.outcome_kind, frame.iloc[:, -1]
    if (
        options.case is not None
        or options.control is not None
        or (frame.shape[1] == 2) != (kind == "survival")
    ):
        return options
    if kind == "numbers":
        is_alike = (
            options.family == "auto"
            and last.nunique() > 2
            and _is_numeric(last)
            and earlier.family in FAMILIES
        )
        return (
            replace(options, family=str(earlier.family))
            if is_alike and not earlier.family_type(numbers(last, "The outcome")).impossible()
            else options
        )
    if FAMILIES.get(usual_name(options.family), earlier.family_type).outcome_kind != kind:
        return options
    labels = {label.casefold() for label in _labels(last).unique()}
    case, control = (str(label).casefold() for label in (earlier.case, earlier.control))
    # Among other numbers, as in a grade or PLINK's 1 and 2, a 1 need not mean what it did.
    is_same = not _is_numeric(last) or (
        len(labels) > 2 and str(last.name) in (earlier.outcome, earlier.event)
    )
    if labels == {case, control} or (
        case in labels and is_same and (control in labels or earlier.control == OTHERS)
    ):
        return replace(options, case=earlier.case, control=earlier.control if control in labels else None)
    return options


def in_other_group(frame: pd.DataFrame, case: Any, control: Any) -> Mask:
    """Which samples are in neither of two named groups."""
    if case is None or control is None:
        return np.zeros(len(frame), bool)
    labels = _labels(frame.iloc[:, -1])
    return np.asarray(~labels.isin([_find(labels, case, "case"), _find(labels, control, "control")]))


def read_outcome(frame: pd.DataFrame, options: Options, families: Mapping[str, type[Family]]) -> Outcome:
    """`frame` holds the analysed samples only, indexed for messages, and has no missing value."""
    case, control = options.case, options.control
    family_name = _family_name(options, families)
    inferred = family_name == "auto"
    column = frame.iloc[:, 0]
    name = None if isinstance(frame.columns, pd.RangeIndex) else str(column.name)
    subject = "The outcome" if name is None else f"The outcome {name!r}"
    grouped = case is not None or control is not None

    family = _usual_family(frame, grouped) if inferred else families[family_name]
    if (frame.shape[1] == 2) != (family.outcome_kind == "survival"):
        raise InputError("Cox regression, and no other family, takes two outcome columns: time and event.")
    if family.outcome_kind == "survival":
        return _survival(frame, family, name, subject, inferred, case, control)
    if column.nunique() < 2:
        raise InputError(
            f"{subject} is constant: all {len(column):,} analysed samples have {as_text(column.iloc[0])!r}. "
            "Choose an outcome that varies."
        )
    if family.outcome_kind == "classes":
        is_case, case, control = _two_groups(column, subject, case, control)
        return Outcome(family.of_classes(is_case), name, inferred, case, control)
    if grouped:
        raise InputError(
            f"--case and --control make a logistic outcome, but the family is {family.name}. Drop one."
        )
    values = numbers(column, subject)
    if not 1e-100 < np.ptp(values) < 1e100 or np.ptp(values) < 1e-14 * np.abs(values).max():
        raise InputError(
            f"{subject} spans {np.ptp(values):.3g}, which is beyond the arithmetic. Centre and rescale it."
        )
    outcome = family(values)
    if impossible := outcome.impossible():
        at, reason = impossible
        raise InputError(
            f"{subject} is {values[at]:g} for sample {column.index[at]!r}, but {reason}. Correct it, or choose "
            "another family."
        )
    return Outcome(outcome, name, inferred)


def _usual_family(frame: pd.DataFrame, grouped: bool) -> type[Family]:
    if frame.shape[1] == 2:
        return Cox
    column = frame.iloc[:, 0]
    return Logistic if grouped or column.nunique() == 2 or not _is_numeric(column) else Gaussian


def numbers(column: pd.Series, subject: str) -> Floats:
    if column.dtype.kind in "mMc":
        raise InputError(f"{subject} holds values of type {column.dtype}. Convert it to plain numbers.")
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(np.float64, copy=True)
    if not np.isfinite(values).all():
        at = int(np.isfinite(values).argmin())
        raise InputError(
            f"{subject} is {'infinite' if np.isinf(values[at]) else repr(column.iloc[at])} for sample "
            f"{column.index[at]!r}, but must be a finite number. Correct it, or leave it empty to drop the sample."
        )
    return np.asarray(values)


def _is_numeric(column: pd.Series) -> bool:
    return bool(pd.to_numeric(column.astype(object), errors="coerce").notna().all())


def _labels(column: pd.Series) -> pd.Series:
    return column.astype(object).map(as_text)


def _census(labels: pd.Series) -> str:
    counts = labels[labels != ""].value_counts()
    return ", ".join(
        [*(f"{label}: {count:,}" for label, count in counts[:8].items()), *["..."] * (len(counts) > 8)]
    )


def _find(labels: pd.Series, wanted: Any, role: str) -> str:
    text, present = as_text(wanted), [label for label in labels.unique() if label]
    for spelling in (str, str.casefold, lambda label: label.removesuffix(".0"), code_of):
        if len(matches := [label for label in present if spelling(label) == spelling(text)]) == 1:
            return str(matches[0])
    raise InputError(f"No analysed sample has the {role} label {text!r}. The labels are {_census(labels)}.")


def _two_groups(column: pd.Series, subject: str, case: Any, control: Any) -> tuple[Floats, str, str]:
    if column.dtype.kind == "f":
        numbers(column, subject)
    labels = _labels(column)
    present = list(labels[~labels.duplicated()].unique())
    if case is None and control is None:
        if len(present) != 2:
            raise InputError(
                f"{subject} has {len(present):,} values ({_census(labels)}), but a logistic outcome has 2. Choose "
                "the case with --case LABEL, and add --control LABEL to drop the other groups; "
                "`gosf scan` tests each class against the rest. If these are meant "
                "as numbers, correct the cells that are not."
            )
        case = _usual_case(column, present)
    is_case = (
        labels == _find(labels, case, "case")
        if case is not None
        else labels != _find(labels, control, "control")
    )
    sides = [labels[is_case].unique(), labels[~is_case].unique()]
    case_name, control_name = (str(side[0]) if len(side) == 1 else OTHERS for side in sides)
    return is_case.to_numpy(np.float64), case_name, control_name


def _usual_case(column: pd.Series, labels: list[str]) -> str:
    """By the words' meaning, else the larger number, the later category or the later in the alphabet."""
    meaning = [
        (word in CASE_WORDS) - (word in CONTROL_WORDS) for word in map(plain_name, map(code_of, labels))
    ]
    if _is_numeric(column):
        return as_text(column.iloc[pd.to_numeric(column.astype(object)).to_numpy().argmax()])
    if meaning[0] != meaning[1]:
        return labels[int(np.argmax(meaning))]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return as_text(column.cat.categories[column.cat.codes.max()])
    return max(labels, key=str.casefold)


def _name_competing_events(labels: pd.Series, event: Floats, case: str) -> None:
    others = labels[event == 0]
    if case == OTHERS:
        log.info(
            "Several kinds of event count as one (%s), whichever comes first.", _census(labels[event > 0])
        )
    elif others.nunique() > 1 and len(competing := others[others.map(event_meaning).ne(False)]):
        warn(
            f"Besides {case!r}, the event column has labels that may be competing events ({_census(competing)}). Those "
            "samples count as censored at that time, so effects are on the cause-specific hazard. Survival curves "
            "then overstate the risk of this event."
        )


def warn_of_dropped_events(labels: pd.Series) -> None:
    """`labels` are those of survival times that are in neither named group."""
    warn(
        f"{len(labels):,} samples are dropped for their event's label ({_census(_labels(labels))}). If that is a "
        "competing event, this chooses samples by what befell them later, and features of that event can pass for "
        "this one. Leave out --control, to count them as censored and test the cause-specific hazard."
    )


def _survival(
    frame: pd.DataFrame,
    kind: type[Family],
    name: str | None,
    subject: str,
    inferred: bool,
    case: Any,
    control: Any,
) -> Outcome:
    time, status = numbers(frame.iloc[:, 0], subject), frame.iloc[:, 1]
    if time.min() < 0:
        raise InputError(
            f"{subject} is {time.min():g} for sample {frame.index[time.argmin()]!r}, but a survival time cannot "
            "be negative. Correct it, or leave it empty to drop the sample."
        )
    labels = _labels(status)
    meanings = labels.map({label: event_meaning(label) for label in labels.unique()})
    if case is None and control is None and set(labels) == {"1", "2"}:
        log.info("The event column has 1 and 2, so 2 is read as the event, as in R; --case 1 reverses that.")
        case = "2"
    if case is not None or control is not None:
        event, case, control = _two_groups(status, "The event column", case, control)
        _name_competing_events(labels, event, case)
    elif meanings.notna().all():
        event = meanings.to_numpy(np.float64)
        case, control = ("/".join(labels[event == side].unique()) or None for side in (1, 0))
    else:
        raise InputError(
            f"The event column has the values {_census(labels)}. Code it as 1 for an event and 0 for censored, "
            "or name the event with --case LABEL. The time comes first, then the event."
        )
    family = kind(np.column_stack([time, event]))
    if not event.any() or np.abs(family.residual(np.zeros(len(time)))).max() < 1e-9:
        raise InputError(
            f"{subject} is constant as a survival outcome: no sample has an event while another outlives it. "
            "Check the time and event columns."
        )
    return Outcome(family, name, inferred, case, control)
