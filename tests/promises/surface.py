"""What a program can depend on. `python tests/promises/surface.py > tests/promises/released.json` records a release."""

import dataclasses
import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import gosf_dist as gd
from gosf_dist.cli import main

ELSEWHERE = ["gosf_dist.sklearn.GosfSelector", "gosf_dist.analysis.simulation.simulated"]


def surface():
    """One line for each promise, so that a broken one is named by a difference of sets."""
    with tempfile.TemporaryDirectory() as folder:
        return sorted({*_calls(), *_results(), *_flags(), *_files(Path(folder))})


def _named(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = f"at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "by keyword"
        default = "required" if parameter.default is parameter.empty else f"default {parameter.default!r}"
        yield f"{name}({parameter.name}) {where}, {default}"


def _calls():
    for path in [*(f"gosf_dist.{name}" for name in gd.__all__), *ELSEWHERE]:
        yield path
        if inspect.isfunction(thing := _named(path)) or path in ELSEWHERE:
            yield from _parameters(path, thing)
    yield from (
        f"{error.__name__} is a {error.__base__.__name__}" for error in (gd.InputError, gd.GosfWarning)
    )


def _contents(name, value):
    yield name
    if isinstance(value, pd.DataFrame | dict):
        yield from (f"{name}[{key!r}]" for key in value)
    elif hasattr(value, "data_vars"):
        yield from (f"{name}[{key!r}] along {value[key].dims}" for key in value.variables)
        yield from (f"{name}.attrs[{key!r}]" for key in value.attrs)
    elif inspect.ismethod(value):
        yield from _parameters(name, value)


def _attributes(name, record):
    for attribute in (attribute for attribute in dir(record) if not attribute.startswith("_")):
        value = getattr(record, attribute)
        keyed_by_data = attribute in ("symbols", "duplicates", "covariates")
        yield from _contents(f"{name}.{attribute}", None if keyed_by_data else value)
        if dataclasses.is_dataclass(value) and attribute in ("data", "certificate"):
            yield from _attributes(f"{name}.{attribute}", value)


def _results():
    X, sheet, planted = _named(ELSEWHERE[1])(60, 40, family="gaussian", n_signals=1)
    y, age = sheet["outcome"], pd.Series(range(60), sheet.index, name="age")
    few = {"replicates": 19, "rng": 0}
    yield from _attributes("Selection", gd.select(X, y, covariates=age, max_size=2, folds=2, **few))
    yield from _attributes("Model", gd.select(X, y, max_size=2, **few).model)
    yield from _attributes("Scan", gd.scan(X, sheet, **few))
    yield from _attributes("Assessment", gd.assess(X, y, planted, **few))
    yield from _attributes("SubsetFit", gd.best_subset(X, y, 1, certificate=True))
    yield from _attributes("plan", gd.plan(X, y))
    yield from _contents("null_quantiles", gd.null_quantiles(X, max_size=2, **few))
    yield from _contents("lasso_path", gd.lasso_path(X, y, covariates=age, max_size=2))
    yield from _contents("limit_law", gd.limit_law(10, max_size=2, **few))
    yield from _contents("simulate_gosf", gd.simulate_gosf(X, max_size=2, **few))


def _flags():
    for name, command in main.commands.items():
        for parameter in command.params:
            for spelling in parameter.opts:
                flag = f"gosf {name} {spelling}"
                yield flag
                if not parameter.required:
                    yield f"{flag} is optional"
                if isinstance(parameter.default, str | int | float) and parameter.default is not False:
                    yield f"{flag} is {parameter.default!r} by default"
                if getattr(parameter, "multiple", False):
                    yield f"{flag} repeats"
                if isinstance(parameter.type, click.Choice):
                    yield from (f"{flag} {choice}" for choice in parameter.type.choices)


def _keys(name, value):
    for key, item in value.items() if isinstance(value, dict) else ():
        yield f"{name}.{key}"
        yield from _keys(f"{name}.{key}", item[0] if isinstance(item, list) and item else item)


def _files(folder):
    def run(*arguments):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output

    run("demo", "--out", folder)
    (folder / "list.txt").write_text("gene0001\n")
    study = [folder / "expression.tsv", "--samples", folder / "samples.tsv", "--outcome", "outcome"]
    for command, flags in {
        "select": ["--max-size", 3, "--folds", 2],
        "assess": ["--features", folder / "list.txt"],
        "quantiles": ["--max-size", 3],
        "scan": [],
    }.items():
        run(command, *study, *flags, "--replicates", 19, "--out", folder / command)
        for path in (folder / command).iterdir():
            yield (name := f"gosf {command} writes {path.name}")
            if path.suffix == ".tsv":
                header = path.read_text().partition("\n")[0].split("\t")
                yield from (f"{name}, column {place}: {column}" for place, column in enumerate(header))
            elif path.suffix == ".json":
                yield from _keys(name, json.loads(path.read_text()))


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
