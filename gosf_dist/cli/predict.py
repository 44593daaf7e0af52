"""`gosf predict`: a saved result's model applied to new samples."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

import gosf_dist
from gosf_dist.cli import flags
from gosf_dist.cli.flags import flag
from gosf_dist.cli.screen import answer
from gosf_dist.errors import InputError, warn, without_login
from gosf_dist.options import DATA, MAIN, USUAL_OVERLAP

if TYPE_CHECKING:
    from gosf_dist.results.model import Model


@click.command(
    cls=flags.Sectioned, epilog="\b\nExample:\n  gosf predict results new.tsv --out predictions.tsv"
)
@click.argument("result")
@flags.matrix
@flag(
    "--samples",
    MAIN,
    "A sheet with the model's covariates and strata. May be repeated.",
    metavar="SHEET",
    multiple=True,
)
@flags.model
@flag(
    "--out",
    MAIN,
    "The table to write, or - to print it.",
    type=click.Path(dir_okay=False, readable=False, allow_dash=True),
    metavar="FILE.tsv",
    required=True,
)
@flags.quiet
@flag(
    "--annotation",
    DATA,
    "A table, or a GTF or GFF3 file, with the symbols of MATRIX's features.",
    metavar="FILE",
)
@flag(
    "--rescale", DATA, "For another platform: give each feature its original mean and spread.", is_flag=True
)
@flag(
    "--min-overlap", DATA, "The least share of the model's weight that must be found.", default=USUAL_OVERLAP
)
@flags.id_column(DATA)
@flags.where
@flags.layout(DATA)
def predict(
    result: str, matrix: tuple[str, ...], samples: tuple[str, ...], model: str, out: str, **reading: Any
) -> None:
    """Predict the outcome of new samples.

    RESULT is the --out folder of `gosf select`, or a saved result. MATRIX holds the new samples as they were
    before any transform, in any format. The table has the columns sample and prediction.
    """
    import pandas as pd

    from gosf_dist.cli.destinations import TableOutput
    from gosf_dist.io.files.locations import anonymously, check_output_path
    from gosf_dist.report.tables.tsv import tsv
    from gosf_dist.report.terminal import wrapped

    output = TableOutput(out)
    matching = {name: reading.pop(name) for name in ("annotation", "rescale", "min_overlap")}
    check_output_path(out, [*matrix, *samples, result, f"{result}/result.gosf", matching["annotation"]])
    chosen = _model_in(result, model)
    with anonymously(reading.pop("anonymous")):
        X, options = _new_samples(chosen, matrix, samples, **reading)
        predicted = chosen.predict(X, **options, **matching)
    if lacking := int(predicted.isna().sum()):
        warn(f"{lacking:,} of the {len(predicted):,} samples lack a covariate, so their prediction is NA.")
    table = tsv(pd.DataFrame({"sample": predicted.index, "prediction": predicted.to_numpy()})).encode()
    output.write(table)
    written = "the table" if out == "-" else without_login(out)
    meaning = chosen.data.family_type.predicts.format(
        case=chosen.data.case, outcome=chosen.data.outcome or "the outcome"
    )
    answer(
        "\n".join(
            wrapped(
                f"Wrote {written}: for each of {len(predicted):,} samples, {meaning}.",
                "",
            )
        )
    )


def _model_in(path: str, name: str) -> "Model":
    saved = gosf_dist.load(path)
    if not isinstance(saved, gosf_dist.Selection):
        raise InputError(f"{path} is not a result of `gosf select`, so it holds no model.")
    if name == "selected" and not saved.features:
        warn("Nothing beat chance, so these predictions use no feature.")
    return saved._model_called(name, path)


def _new_samples(
    model: "Model",
    paths: tuple[str, ...],
    samples: tuple[str, ...],
    where: tuple[str, ...],
    id_column: tuple[str, ...],
    layer: str | None,
    orientation: str | None,
) -> tuple[Any, dict[str, Any]]:
    from gosf_dist.io.open import open_with_sheets
    from gosf_dist.io.sheets.conditions import with_sheets
    from gosf_dist.io.sheets.several import Sheets, in_one_frame
    from gosf_dist.study.new_samples import in_the_layer

    data, opened = (
        model.data,
        partial(open_with_sheets, paths, samples, id_columns=id_column, orientation=orientation),
    )
    matrix, given = in_the_layer(data, opened) if layer is None else opened(layer=layer)
    if not given and not orientation and _lies_across(model, matrix):
        turned = (opened(layer=matrix.layer, orientation=way)[0] for way in flags.ORIENTATIONS)
        matrix = next(each for each in turned if not _lies_across(model, each))
    sheets = Sheets(matrix, given)
    if data.has_offset and data.offset is None:
        raise InputError("The model has an offset, whose column had no name. Predict in Python.")
    needed = {
        "covariates": list(data.covariates)[: -1 if data.sex_added else None],
        "offset": [data.offset] if data.offset else [],
    }
    # Without these the model can still predict, and says what it then assumes.
    wanted = {
        "combine": data.combined["by"] if data.combined else [],
        "strata": [data.strata] * bool(data.known_strata),
    }
    needed |= {role: names for role, names in wanted.items() if set(names) <= set(sheets.columns)}
    chosen, columns = (
        with_sheets(matrix, sheets, where).without_excluded(),
        {
            role: in_one_frame([sheets.column(name).rename(name) for name in names])
            for role, names in needed.items()
            if names
        },
    )
    sheets.warn_of_unused("A model takes only the columns that it was fitted with.")
    return chosen, columns


def _lies_across(model: "Model", matrix: Any) -> bool:
    """Without a sheet, only the model's features show which way round a table is."""
    table = model.feature_table
    names = [
        *model.features,
        *(filter(None, table["symbol"]) if table is not None and "symbol" in table else ()),
    ]
    across = matrix.sample_ids is not None and matrix.sample_ids.isin(names).any()
    return bool(across and not matrix.feature_ids.isin(names).any())
