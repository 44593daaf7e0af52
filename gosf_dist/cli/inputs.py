"""From the flags that name files and columns to the arguments of the public calls."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from gosf_dist.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Inputs:
    matrix: str
    samples: str | None = None
    outcome: str | None = None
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
        import pandas as pd

        from gosf_dist.io.open import open_study
        from gosf_dist.io.sheets.conditions import with_sheet
        from gosf_dist.io.sheets.read import sheet_column

        matrix, sheet = open_study(self.matrix, self.samples, layer=self.layer, orientation=self.orientation)
        named = (self.outcome, self.covariates, self.categorical, self.offset, self.strata, self.groups)
        if sheet is None and any((*named, self.combine, self.where)):
            raise InputError(f"{self.matrix} brings no sample sheet of its own. Give one with --samples.")

        def column(name: str | None) -> "pd.Series | None":
            return None if name is None else sheet_column(sheet, name)

        y = column(self.outcome)
        if self.event is not None:
            y = pd.concat([y, column(self.event)], axis=1)
        covariates = {values.name: values for values in _columns(sheet, self.covariates)}
        covariates |= {values.name: _as_labels(values) for values in _columns(sheet, self.categorical)}
        return {
            "X": matrix if sheet is None else with_sheet(matrix, sheet, self.where),
            "y": y,
            "covariates": pd.concat(covariates, axis=1) if covariates else None,
            "offset": column(self.offset),
            "strata": column(self.strata),
            "groups": column(self.groups),
            "kinship": self.kinship,
            "combine": _columns(sheet, self.combine) or None,
            "case": self.case,
            "control": self.control,
            "family": self.family,
            "transform": self.transform,
            "missing": self.missing,
        }


def _columns(sheet: "pd.DataFrame", lists: tuple[str, ...]) -> list["pd.Series"]:
    """A comma separates names, unless the whole text is a column's name, such as 'age, years'."""
    from gosf_dist.io.sheets.read import sheet_column

    names = [name for text in lists for name in ([text] if text in sheet.columns else text.split(","))]
    return [sheet_column(sheet, name.strip()) for name in names if name.strip()]


def _as_labels(values: "pd.Series") -> "pd.Series":
    labels = values.astype("category")
    return labels.cat.rename_categories(_code) if values.dtype.kind == "f" else labels


def _code(number: float) -> str:
    return str(number).removesuffix(".0")
