"""From the flags that name files and columns to the arguments of the public calls."""

import os
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from gosf_dist.options import DECLARED, NOUNS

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
    categorical: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    layer: str | None = None
    orientation: str | None = None
    anonymous: bool = False

    def check(self, options: dict[str, Any]) -> None:
        """Refuse what can be refused before any data is read."""
        if self.outcome is None and (self.event or options.get("case") or options.get("control")):
            raise click.UsageError("--event, --case and --control describe the outcome. Give --outcome too.")
        if options.get("family") == "cox" and self.event is None:
            raise click.UsageError("--family cox needs --event, with the survival time as --outcome.")

    def arguments(self, options: dict[str, Any]) -> dict[str, Any]:
        """`X`, the outcomes, and the options, with the sheet's columns in place of their names."""
        from gosf_dist.errors import keeping_cautions
        from gosf_dist.io.files.locations import anonymously

        with keeping_cautions() as cautions, anonymously(self.anonymous):
            arguments = self._arguments({name: value for name, value in options.items() if value is not None})
        return arguments | {"X": replace(arguments["X"], cautions=tuple(cautions))}

    def _arguments(self, options: dict[str, Any]) -> dict[str, Any]:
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
        arguments = dict(options)
        if not self.outcomes:
            y = None if self.outcome is None else sheets.column(self.outcome)
            arguments["y"] = y if self.event is None else in_one_frame([y, sheets.column(self.event)])
        for name in filter(NOUNS.__contains__, options):
            several = DECLARED[name].kind is list
            arguments[name] = (
                (_columns(sheets, options[name]) or None) if several else sheets.column(options[name])
            )
        covariates = {values.name: values for values in arguments.get("covariates") or ()}
        labels = {values.name: _as_labels(values) for values in _columns(sheets, self.categorical)}
        if self.outcomes and self._names_files(sheets):
            arguments["Y"] = as_matrix(list(self.outcomes), sample_ids=matrix.sample_ids)
        elif self.outcomes:
            # Here --categorical marks an outcome's numbers as classes, and makes no covariate of it.
            outcomes = {
                values.name: labels.get(values.name, values) for values in _columns(sheets, self.outcomes)
            }
            labels = {
                name: values for name, values in labels.items() if name in covariates or name not in outcomes
            }
            arguments["Y"] = in_one_frame(list(outcomes.values()))
        arguments["covariates"] = (
            in_one_frame(list((covariates | labels).values())) if covariates or labels else None
        )
        return arguments | {"X": with_sheets(matrix, sheets, self.where)}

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
