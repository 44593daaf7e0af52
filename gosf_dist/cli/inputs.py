"""From the flags that name files and columns to the arguments of the public calls."""

import os
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from gosf_dist.io.sheets.several import Sheets


@dataclass(frozen=True)
class Inputs:
    matrix: tuple[str, ...]
    samples: tuple[str, ...] = ()
    id_column: tuple[str, ...] = ()
    outcome: str | None = None
    outcomes: tuple[str, ...] = ()  # of a scan
    event: str | None = None
    case: str | None = None
    control: str | None = None
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    offset: str | None = None
    strata: str | None = None
    groups: str | None = None
    kinship: str | None = None
    combine: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    family: str = "auto"
    transform: str | None = None
    missing: str = "impute"
    layer: str | None = None
    orientation: str | None = None

    def check(self) -> None:
        """Refuse what can be refused before any data is read."""
        if self.outcome is None and (self.event or self.case or self.control):
            raise click.UsageError("--event, --case and --control describe the outcome. Give --outcome too.")
        if self.family == "cox" and self.event is None:
            raise click.UsageError("--family cox needs --event, with the survival time as --outcome.")

    def arguments(self) -> dict[str, Any]:
        """`X`, `y` and the options about the data, which `select`, `assess` and `null_quantiles` share."""
        from gosf_dist.io.cautions import keeping_cautions

        with keeping_cautions() as cautions:
            arguments = self._arguments()
        return arguments | {"X": replace(arguments["X"], cautions=tuple(cautions))}

    def _arguments(self) -> dict[str, Any]:
        from gosf_dist.io.open import as_matrix, open_with_sheets
        from gosf_dist.io.sheets.conditions import with_sheets
        from gosf_dist.io.sheets.several import Sheets, in_one_frame

        matrix, given = open_with_sheets(
            self.matrix,
            self.samples,
            layer=self.layer,
            orientation=self.orientation,
            id_columns=self.id_column,
        )
        sheets = Sheets(matrix, given)

        def column(name: str | None) -> "pd.Series | None":
            return None if name is None else sheets.column(name)

        y = column(self.outcome)
        if self.event is not None:
            y = in_one_frame([y, column(self.event)])
        covariates = {values.name: values for values in _columns(sheets, self.covariates)}
        adjusted = set(covariates)
        covariates |= {values.name: _as_labels(values) for values in _columns(sheets, self.categorical)}
        arguments = {
            "X": with_sheets(matrix, sheets, self.where),
            "y": y,
            "covariates": in_one_frame(list(covariates.values())) if covariates else None,
            "offset": column(self.offset),
            "strata": column(self.strata),
            "groups": column(self.groups),
            "kinship": self.kinship,
            "combine": _columns(sheets, self.combine) or None,
            "case": self.case,
            "control": self.control,
            "family": self.family,
            "transform": self.transform,
            "missing": self.missing,
        }
        if not self.outcomes:
            return arguments
        for single in ("y", "case", "control", "family"):
            del arguments[single]
        if self._names_files(sheets):
            return arguments | {"Y": as_matrix(list(self.outcomes), sample_ids=matrix.sample_ids)}
        # Beside --outcomes, --categorical marks an outcome's numbers as classes, and makes no covariate of it.
        outcomes = {values.name: values for values in _columns(sheets, self.outcomes)}
        outcomes |= {
            values.name: _as_labels(values)
            for values in _columns(sheets, self.categorical)
            if values.name in outcomes
        }
        others = [values for name, values in covariates.items() if name not in outcomes or name in adjusted]
        return arguments | {
            "Y": in_one_frame(list(outcomes.values())),
            "covariates": in_one_frame(others) if others else None,
        }

    def _names_files(self, sheets: "Sheets") -> bool:
        text = self.outcomes[0]
        if text in sheets.columns or text.split(",")[0].strip() in sheets.columns:
            return False
        return (
            not sheets.columns
            or os.path.lexists(text)
            or bool(re.search(r"[/*\\]|\.[a-z]\w{1,6}$", text) and ":" not in text.replace("://", ""))
        )


def _columns(sheets: "Sheets", lists: tuple[str, ...]) -> list["pd.Series"]:
    """A comma separates names, unless the whole text is a column's name, such as 'age, years'."""
    names = [name for text in lists for name in ([text] if text in sheets.columns else text.split(","))]
    return [sheets.column(name.strip()) for name in names if name.strip()]


def _as_labels(values: "pd.Series") -> "pd.Series":
    labels = values.astype("category")
    return labels.cat.rename_categories(_code) if values.dtype.kind == "f" else labels


def _code(number: float) -> str:
    return str(number).removesuffix(".0")
