"""`help()` is the Python reference, so it must be complete and its examples must run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import gosf_dist as gd
from gosf_dist.sklearn import GosfSelector
from gosf_dist.study.summary import DataSummary

PUBLIC = [getattr(gd, name) for name in gd.__all__]
CALLS = [
    *filter(inspect.isfunction, PUBLIC),
    GosfSelector,
    gd.Selection.predict,
    gd.Selection.plot,
    gd.Selection.save,
]
RECORDS = list(filter(dataclasses.is_dataclass, PUBLIC))


def named(thing):
    return thing.__qualname__


def described(thing, section):
    text = re.search(rf"(?ms)^{section}\n-+\n(.*?)(^\n|\Z)", inspect.getdoc(thing))[1]
    return [
        name for line in re.findall(r"(?m)^\**(\w[\w, ]*)", text) for name in line.replace(",", " ").split()
    ]


@pytest.mark.parametrize("call", CALLS, ids=named)
def test_every_parameter_is_described_in_order(call):
    assert described(call, "Parameters") == [
        name for name in inspect.signature(call).parameters if name != "self"
    ]


@pytest.mark.parametrize("record", [*RECORDS, DataSummary], ids=named)
def test_every_attribute_is_described(record):
    fields = {field.name for field in dataclasses.fields(record) if not field.name.startswith("_")}
    assert fields - set(described(record, "Attributes")) == set()


@pytest.mark.parametrize("thing", [*CALLS, *RECORDS], ids=named)
def test_the_example_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, named(thing), None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
