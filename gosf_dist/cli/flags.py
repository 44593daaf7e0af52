"""The flags that several commands share, in the sections under which `--help` lists them."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from gosf_dist.cli.screen import QUIET

Function = TypeVar("Function", bound=Callable[..., Any])
Decorator = Callable[[Function], Function]

FAMILIES = ("gaussian", "logistic", "poisson", "lad", "cox")
DESIGNS = ("genes", "independent", "ar-0.5", "ar-0.8", "long-memory")
TRANSFORMS = ("log1p", "log2", "log-cpm")
ORIENTATIONS = ("samples-in-rows", "features-in-rows")

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
MAIN, DATA, TEST, WHERE = "Options", "Reading the data", "The test", "Where to run"


class _OutputFolder(click.Path):
    """Checked at once, so that no run ends by finding that it has nowhere to write."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if "://" in str(value) or not str(value):
            self.fail(f"{value!r} is not a local folder. Results are written to one.", param, ctx)
        folder = Path(os.path.expanduser(value))
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            self.fail(f"{existing} is not a folder. Choose another path.", param, ctx)
        if not os.access(existing, os.W_OK | os.X_OK):
            self.fail(f"{existing} cannot be written to. Choose another path.", param, ctx)
        return folder


FOLDER = _OutputFolder(file_okay=False)


class FamilyChoice(click.Choice[str]):
    """Any family that is defined. The help names the built-in ones, since asking would import NumPy."""

    def __init__(self, *others: str) -> None:
        super().__init__((*others, *FAMILIES), case_sensitive=False)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).casefold() not in self.choices:
            from gosf_dist.stats import families

            if (name := families.usual_name(str(value).casefold())) in families.FAMILIES:
                return name
        return super().convert(value, param, ctx)


class Flag(click.Option):
    def __init__(self, *args: Any, section: str = MAIN, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class Sectioned(click.Command):
    """Forty flags in one list would bury the four that a first run needs."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for section in (MAIN, DATA, TEST, WHERE):
            flags = [flag for flag in self.get_params(ctx) if getattr(flag, "section", MAIN) == section]
            rows = [flag.get_help_record(ctx) for flag in flags if isinstance(flag, click.Option)]
            if rows:
                with formatter.section(section):
                    formatter.write_dl([row for row in rows if row is not None])


def flag(name: str, section: str, help: str, **settings: Any) -> Decorator[Any]:
    return click.option(name, cls=Flag, section=section, help=help, **settings)


def choice(*values: str) -> click.Choice[str]:
    return click.Choice(values, case_sensitive=False)


def together(*decorators: Decorator[Any]) -> Decorator[Any]:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


matrix = click.argument("matrix", nargs=-1, required=True)
annotation = flag("--annotation", DATA, "A table or GTF file with the features' symbols.", metavar="FILE")


def id_column(section: str) -> Decorator[Any]:
    text = "The sheet's column of sample ids; by default it is found. One for each sheet that needs it."
    return flag("--id-column", section, text, metavar="NAME", multiple=True)


where = flag(
    "--where", DATA, "Keep only these samples. May be repeated.", metavar="COLUMN=VALUE", multiple=True
)


def study(*, needs_outcome: bool, many: bool = False) -> Decorator[Any]:
    """The flags that `cli.inputs.Inputs` holds. A scan of `many` outcomes knows some of them only to refuse them."""
    column, columns = {"metavar": "COLUMN"}, {"metavar": "A,B", "multiple": True}
    single = {"hidden": many}
    outcome = flag(
        "--outcome", MAIN, "The outcome, or the survival time.", required=needs_outcome, **column, **single
    )
    outcomes = flag(
        "--outcomes",
        MAIN,
        "A matrix file, or columns of the sheet. A column of classes gives each against the rest.",
        metavar="FILE|A,B",
        multiple=True,
    )
    return together(
        matrix,
        flag(
            "--samples",
            MAIN,
            "The sample sheet, unless the matrix brings its own. May be repeated.",
            metavar="SHEET",
            multiple=True,
        ),
        outcome,
        *[outcomes] * many,
        id_column(DATA),
        flag("--event", DATA, "For survival: 1 for an event, 0 if censored.", **column, **single),
        flag("--case", DATA, "The outcome's label that counts as a case.", metavar="LABEL", **single),
        flag(
            "--control", DATA, "The label to compare it with; others are dropped.", metavar="LABEL", **single
        ),
        flag("--covariates", DATA, "Columns to adjust for; never penalised.", **columns),
        flag("--categorical", DATA, "Covariates whose numbers are codes, such as batches.", **columns),
        flag("--offset", DATA, "Added to the linear predictor, such as log exposure.", **column, **single),
        flag("--strata", DATA, "Pairs or centres: samples are compared only within one.", **column),
        flag(
            "--groups", DATA, "Samples that resemble each other: families, cages, visits.", **column, **single
        ),
        flag(
            "--kinship",
            DATA,
            "A square table, GCTA's or KING's output, or from the matrix.",
            metavar="[FILE|estimate]",
            **single,
        ),
        flag("--combine", DATA, "Make one sample of those that agree in these, such as donor.", **columns),
        where,
        flag("--family", DATA, "The kind of outcome.", type=FamilyChoice("auto"), default="auto", **single),
        flag("--transform", DATA, "Applied to the matrix first.", type=choice(*TRANSFORMS)),
        flag(
            "--missing",
            DATA,
            "Impute a feature's mean and drop mostly missing features, or stop.",
            type=choice("impute", "error"),
            default="impute",
        ),
        layout(DATA),
    )


def layout(section: str) -> Decorator[Any]:
    return together(
        flag(
            "--layer",
            section,
            "Which matrix to read: a layer, worksheet, measure, or a VCF's GT or DS.",
            metavar="NAME",
        ),
        flag(
            "--orientation",
            section,
            "By default, where the sheet's ids are found, else the format's convention.",
            type=choice(*ORIENTATIONS),
        ),
    )


def count(name: str, section: str, help: str, *, least: int = 1, **settings: Any) -> Decorator[Any]:
    def checked(ctx: click.Context, parameter: click.Parameter, number: int | None) -> int | None:
        if number is not None and number < least:
            raise click.BadParameter(f"it is {number}, but must be at least {least}.")
        return number

    return flag(name, section, help, type=int, callback=checked, metavar="N", **settings)


def _silence(ctx: click.Context, parameter: click.Parameter, quiet: bool) -> None:
    if quiet:
        ctx.meta[QUIET] = True


quiet = flag(
    "--quiet",
    MAIN,
    "Print nothing but warnings and errors.",
    is_flag=True,
    expose_value=False,
    callback=_silence,
)
output = together(
    flag("--out", MAIN, "The folder for results. A run that was stopped resumes from it.", type=FOLDER),
    flag("--dry-run", MAIN, "Print the plan (memory, passes, time) and stop.", is_flag=True),
    quiet,
)
alpha = flag("--alpha", TEST, "The level of the test.", type=float, default=0.05)
max_size = count("--max-size", TEST, "The most features in a model; by default min(50, samples / 4).")
searching = together(
    flag(
        "--search",
        TEST,
        "How hard each draw looks for its best features.",
        type=choice("standard", "thorough"),
        default="standard",
    ),
    count("--seed", TEST, "The same seed gives the same result.", least=0, default=0),
)
draws = together(count("--replicates", TEST, "Draws of the null distribution.", default=1000), searching)
tls = together(
    flag("--tls-ca-file", WHERE, "For --scheduler: the authority's certificate (PEM).", type=FILE),
    flag("--tls-cert", WHERE, "For --scheduler: this client's certificate.", type=FILE),
    flag("--tls-key", WHERE, "For --scheduler: this client's key.", type=FILE),
)
# The flags that `cli.place.Place` holds.
place = together(
    count("--workers", WHERE, "Start this many local processes. By default, threads in this one."),
    flag("--memory-limit", WHERE, "For each worker, or for the whole run without any.", metavar="2GB"),
    flag("--cluster", WHERE, "Start the cluster that this YAML file describes.", type=FILE),
    flag("--scheduler", WHERE, "A running scheduler's address, or its scheduler file.", metavar="ADDRESS"),
    tls,
)
