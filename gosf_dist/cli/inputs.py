"""From the flags that name files and columns to the arguments of the public calls."""

import logging
import os
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from gosf_dist.options import DECLARED, NOUNS

if TYPE_CHECKING:
    import pandas as pd

    from gosf_dist.io.matrix.labelled import LabelledMatrix
    from gosf_dist.io.sheets.several import Sheets
    from gosf_dist.study.summary import Preparation

log = logging.getLogger("gosf_dist")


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
    fitted: "Preparation | None" = (
        None  # of a model that is to be tested, whose layer and columns are the defaults
    )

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
        from gosf_dist.io.open import open_with_sheets
        from gosf_dist.io.outcomes import open_outcomes
        from gosf_dist.io.sheets.conditions import with_sheets
        from gosf_dist.io.sheets.several import Sheets, in_one_frame
        from gosf_dist.study.new_samples import in_the_layer

        opened = partial(
            open_with_sheets,
            self.matrix,
            self.samples,
            orientation=self.orientation,
            id_columns=self.id_column,
        )
        matrix, given = (
            in_the_layer(self.fitted, opened) if self.fitted and not self.layer else opened(layer=self.layer)
        )
        sheets, categorical = Sheets(matrix, given), self.categorical
        if self.fitted:
            options = options | _as_in_the_fit(self.fitted, sheets, options, (self.outcome, self.event))
            categorical += tuple(filter(self.fitted.covariates.get, _names(sheets, options["covariates"])))
        arguments = dict(options)
        if not self.outcomes:
            y = None if self.outcome is None else sheets.column(self.outcome)
            arguments["y"] = y if self.event is None else in_one_frame([y, sheets.column(self.event)])
        named = _names(sheets, options.get("covariates", ()))
        takes_all = "all" in map(str.lower, named) and "all" not in map(str.lower, sheets.columns)
        if takes_all:
            options = options | {"covariates": [name for name in named if name.lower() != "all"]}
        for name in filter(NOUNS.__contains__, options):
            several = DECLARED[name].kind is list
            arguments[name] = (
                (_columns(sheets, options[name]) or None) if several else sheets.column(options[name])
            )
        covariates = {values.name: values for values in arguments.get("covariates") or ()}
        labels = {values.name: _as_labels(values) for values in _columns(sheets, categorical)}
        if self.outcomes and self._names_files(sheets):
            arguments["Y"] = open_outcomes(list(self.outcomes), matrix.sample_ids)
        elif self.outcomes:
            # Here --categorical marks an outcome's numbers as classes, and makes no covariate of it.
            outcomes = {
                values.name: labels.get(values.name, values) for values in _columns(sheets, self.outcomes)
            }
            labels = {
                name: values for name, values in labels.items() if name in covariates or name not in outcomes
            }
            arguments["Y"] = in_one_frame(list(outcomes.values()))
        chosen = with_sheets(matrix, sheets, self.where)
        if takes_all:
            from gosf_dist.cli.all_covariates import all_covariates

            others = all_covariates(
                sheets, _with_outcomes(chosen, arguments), list((covariates | labels).values())
            )
            covariates |= {values.name: values for values in others}
        sheets.warn_of_unused("To adjust for them, add --covariates all, or name some with --covariates.")
        arguments["covariates"] = (
            in_one_frame(list((covariates | labels).values())) if covariates or labels else None
        )
        return arguments | {"X": chosen}

    def _names_files(self, sheets: "Sheets") -> bool:
        text = self.outcomes[0]
        if text in sheets.columns or text.split(",")[0].strip() in sheets.columns:
            return False
        return (
            not sheets.columns
            or os.path.lexists(text)
            or bool(re.search(r"[/*\\]|\.[a-z]\w{1,6}$", text) and ":" not in text.replace("://", ""))
        )


def _as_in_the_fit(
    fitted: "Preparation", sheets: "Sheets", options: dict[str, Any], outcome: tuple[str | None, ...]
) -> dict[str, Any]:
    """The model's columns that the sheets have, for the options that were not given."""
    wanted = {
        "covariates": list(fitted.covariates)[: -1 if fitted.sex_added else None],
        "combine": fitted.combined["by"] if fitted.combined else [],
        "offset": [fitted.offset],
        "strata": [fitted.strata],
    }
    found: dict[str, Any] = {}
    for role, names in wanted.items():
        there = tuple(name for name in names if name in sheets.columns and name not in outcome)
        if there and options.get(role) in (None, ()):
            log.info("As in the model's fit, --%s is %s.", role, ",".join(there))
            found[role] = there if DECLARED[role].kind is list else there[0]
    return found


def _names(sheets: "Sheets", lists: tuple[str, ...]) -> list[str]:
    """A comma separates names, unless the whole text is a column's name, such as 'age, years'."""
    names = [name for text in lists for name in ([text] if text in sheets.columns else text.split(","))]
    return [name.strip() for name in names if name.strip()]


def _columns(sheets: "Sheets", lists: tuple[str, ...]) -> list["pd.Series"]:
    return list(map(sheets.column, _names(sheets, lists)))


def _with_outcomes(matrix: "LabelledMatrix", arguments: dict[str, Any]) -> "pd.Index | None":
    """The ids of the samples that meet --where and have an outcome."""
    from gosf_dist.io.ids import find_ids, text_index

    ids, outcomes = matrix.without_excluded().sample_ids, arguments.get("Y", arguments.get("y"))
    if ids is None or outcomes is None:
        return ids
    theirs = outcomes.dropna(how="all").index if hasattr(outcomes, "dropna") else outcomes.sample_ids
    return ids if theirs is None else ids[find_ids(ids, text_index(theirs)) >= 0]


def _as_labels(values: "pd.Series") -> "pd.Series":
    labels = values.astype("category")
    return labels.cat.rename_categories(_code) if values.dtype.kind == "f" else labels


def _code(number: float) -> str:
    return str(number).removesuffix(".0")
