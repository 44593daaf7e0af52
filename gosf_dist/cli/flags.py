"""The flags that several commands share, in the sections under which `--help` lists them."""

import os
from collections import Counter
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import click

from gosf_dist.cli.screen import QUIET
from gosf_dist.errors import warn
from gosf_dist.options import DATA, DECLARED, IN_A_SCAN, IN_A_VALIDATION, MAIN, NO_TRANSFORM, TEST, WHERE

Function = TypeVar("Function", bound=Callable[..., Any])
Decorator = Callable[[Function], Function]

FAMILIES = ("gaussian", "logistic", "poisson", "lad", "cox")
DESIGNS = ("genes", "independent", "ar-0.5", "ar-0.8", "long-memory")
ORIENTATIONS = ("samples-in-rows", "features-in-rows")

OF_ONE_OUTCOME = ("case", "control", "family")
# A long --help puts these flags first, under these titles. The others follow in their own sections.
SHORT_HELP, _COMMON, _LAST = 25, "Common options", ("dry_run", "quiet")
_TOPICS = {
    _COMMON: "samples outcome outcomes features out event case covariates transform evaluate",
    "The study's design": "control family categorical strata groups kinship combine offset where",
    "Choosing features": "include exclude min_maf max_missing",
}
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


class _OutputFolder(click.Path):
    """Checked at once, so that no run ends by finding that it has nowhere to write."""

    def __init__(self, *, of_an_analysis: bool = False) -> None:
        super().__init__(file_okay=False)
        self.of_an_analysis = of_an_analysis

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        value = str(value).removeprefix("file://")
        if self.of_an_analysis and ("://" in value or value == "-"):
            return value
        if "://" in value or value in ("", "-"):
            self.fail(f"{value!r} is not a local folder. Results are written to one.", param, ctx)
        folder = Path(os.path.expanduser(value))
        real = Path(os.path.realpath(folder))  # a link may lead to a folder that is still to be made
        existing = (
            folder
            if folder.exists()
            else next(path for path in (real, *real.parents) if os.path.lexists(path))
        )
        if not existing.is_dir():
            from gosf_dist.io.files.atomic import is_stream

            if self.of_an_analysis and is_stream(folder):
                return folder
            self.fail(f"{existing} is not a folder. Choose another path.", param, ctx)
        if not os.access(existing, os.W_OK | os.X_OK):
            self.fail(f"{existing} cannot be written to. Choose another path.", param, ctx)
        return folder


FOLDER = _OutputFolder()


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

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for each, times in given.items():
            if times > 1 and isinstance(each, click.Option) and not (each.multiple or each.is_flag):
                warn(f"{each.opts[0]} is given {times} times, but takes one value. Only the last is used.")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [flag for flag in self.get_params(ctx) if isinstance(flag, click.Option)]
        sections = {section: list[click.Option]() for section in (MAIN, DATA, TEST, WHERE)}
        if len(flags) > SHORT_HELP:
            by_name = {str(flag.name): flag for flag in flags}
            sections = {
                title: [by_name.pop(name) for name in names.split() if name in by_name]
                for title, names in _TOPICS.items()
            } | sections
            flags = list(by_name.values())
        for flag in flags:
            section = getattr(flag, "section", MAIN)
            is_common = (
                _COMMON in sections and section == MAIN and not flag.is_eager and flag.name not in _LAST
            )
            sections[_COMMON if is_common else section].append(flag)
        if _COMMON in sections:
            sections["Other options"] = sections.pop(MAIN)
        for title, members in sections.items():
            if rows := [row for flag in members if (row := flag.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)


def flag(name: str, section: str, help: str, **settings: Any) -> Decorator[Any]:
    return click.option(*name.split(), cls=Flag, section=section, help=help, **settings)


def choice(*values: str) -> click.Choice[str]:
    return click.Choice(values, case_sensitive=False)


def together(*decorators: Decorator[Any]) -> Decorator[Any]:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


matrix = click.argument("matrix", nargs=-1, required=True)


def id_column(section: str) -> Decorator[Any]:
    text = "The sheet's column of sample ids, if it is not found by itself. May be repeated."
    return flag("--id-column", section, text, metavar="NAME", multiple=True)


where = flag(
    "--where",
    DATA,
    "Use only the samples with this value, such as tissue=liver. May be repeated.",
    metavar="COLUMN=VALUE",
    multiple=True,
)


model = flag(
    "--model",
    MAIN,
    "The selected features refitted, or the Lasso of --evaluate.",
    type=choice("selected", "lasso"),
    default="selected",
)


def _study(command: str, taken: list[str], *own: Decorator[Any]) -> Decorator[Any]:
    """The flags about the data, with the `taken` options. A scan knows those of one outcome only to refuse them."""
    sheet = "A table with one row for each sample. Not needed if the matrix file has one. May be repeated."
    is_scan = command == "scan"
    column, needed = {"metavar": "COLUMN", "hidden": is_scan}, command in ("select", "assess", "validate")
    return together(
        matrix,
        flag("--samples", MAIN, sheet, metavar="SHEET", multiple=True),
        flag(
            "--outcome",
            MAIN,
            "The sheet's column to explain. For survival, the time.",
            required=needed,
            **column,
        ),
        *own,
        id_column(DATA),
        flag("--event", DATA, "For survival: the column with 1 for an event and 0 for censored.", **column),
        *(_declared(name, is_scan) for name in [*taken, *OF_ONE_OUTCOME * is_scan]),
        flag(
            "--categorical",
            DATA,
            "Covariates whose numbers are only labels, such as batches 1, 2 and 3.",
            metavar="A,B",
            multiple=True,
        ),
        where,
        layout(DATA),
    )


def _options_of(command: str) -> list[str]:
    return [name for name, each in DECLARED.items() if command in each.commands.split()]


def analysis(command: str, *own: Decorator[Any]) -> Decorator[Any]:
    return together(
        _study(command, _options_of(command), *own),
        output,
        place,
        flag(
            "--cache-limit",
            WHERE,
            "The disk space that each worker may use for a matrix at a URL.",
            metavar="50GB",
        ),
    )


def validation() -> Decorator[Any]:
    """It runs in this process, and needs no plan."""
    transforms, folder = (
        choice(*DECLARED["transform"].choices, NO_TRANSFORM),
        _OutputFolder(of_an_analysis=True),
    )
    return together(
        _study("validate", [*IN_A_VALIDATION.split(), *_options_of("validate")], model),
        flag(
            "--transform", DATA, "Applied to the matrix first; by default the model's own.", type=transforms
        ),
        flag(
            "--out",
            MAIN,
            "The folder for the results, or a bucket's URL. - prints the scores.",
            type=folder,
            metavar="FOLDER",
        ),
        quiet,
    )


def _declared(name: str, is_scan: bool) -> Decorator[Any]:
    declared, settings = DECLARED[name], dict[str, Any]()
    spelled, kind = f"--{(declared.flag or name).replace('_', '-')} {name}", declared.kind
    help = (is_scan and declared.scan_help) or declared.help
    default = 0 if name == "rng" else IN_A_SCAN.get(name, declared.default) if is_scan else declared.default
    if isinstance(default, str | int | float):
        settings["default"] = default
    if kind is bool and default is None:  # it can be turned on or off
        return flag(f"--{name}/--no-{name}", declared.section, help, default=None)
    if kind is int:
        return count(spelled, declared.section, help, least=declared.least, **settings)
    by_kind: dict[type, dict[str, Any]] = {
        bool: {"is_flag": True},
        float: {"type": float},
        Real: {
            "type": float,
            "callback": lambda ctx, flag, given: int(given) if given and given % 1 == 0 else given,
        },
        list: {"multiple": True}
        | ({} if declared.noun else {"callback": lambda ctx, flag, given: given or None}),
        tuple: {"callback": _numbers},
        Path: {"type": click.Path(exists=True, path_type=Path)},
    }
    if declared.choices or name == "family":
        settings["type"] = choice(*declared.choices) if declared.choices else FamilyChoice("auto")
    metavar = ("A,B" if kind is list else "COLUMN") if declared.noun else declared.metavar
    if name == "covariates":
        metavar, help = "A,B|all", f"{help} All stands for every column that has no other role."
    hidden = is_scan and bool(declared.scan_refuses or name in OF_ONE_OUTCOME)
    return flag(
        spelled, declared.section, help, metavar=metavar, hidden=hidden, **settings, **by_kind.get(kind, {})
    )


def _numbers(ctx: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(float(part) for part in text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers, such as 0.05,0.01.") from None


def layout(section: str) -> Decorator[Any]:
    layer = "Which matrix to read, if the file has several: a layer, assay, worksheet or measure."
    orientation = "Whether the rows are samples or features. Usually the sheet's ids show this."
    return together(
        flag("--layer", section, layer, metavar="NAME"),
        flag("--orientation", section, orientation, type=choice(*ORIENTATIONS)),
        flag(
            "--anonymous", section, "Read the input from public buckets, without credentials.", is_flag=True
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
    flag(
        "--out",
        MAIN,
        "The folder for the results, or a bucket's URL. A stopped run goes on from it. - prints the main table.",
        type=_OutputFolder(of_an_analysis=True),
        metavar="FOLDER",
    ),
    flag("--dry-run", MAIN, "Only print how much memory and time the run would need.", is_flag=True),
    quiet,
)
tls = together(
    flag("--tls-ca-file", WHERE, "For --scheduler: the authority's certificate (PEM).", type=FILE),
    flag("--tls-cert", WHERE, "For --scheduler: this client's certificate.", type=FILE),
    flag("--tls-key", WHERE, "For --scheduler: this client's key.", type=FILE),
)
# The flags that `cli.place.Place` holds.
place = together(
    count(
        "--workers", WHERE, "Start this many worker processes on this machine. By default, threads are used."
    ),
    flag(
        "--memory-limit",
        WHERE,
        "The memory for the whole run or, with workers, for each of them.",
        metavar="2GB",
    ),
    flag("--cluster", WHERE, "Start the cluster that this YAML file describes.", type=FILE),
    flag("--scheduler", WHERE, "A running scheduler's address, or its scheduler file.", metavar="ADDRESS"),
    tls,
)
