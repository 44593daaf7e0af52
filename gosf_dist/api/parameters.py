"""Docstrings that take the options' descriptions from their declarations."""

import inspect
import json
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from gosf_dist.options import DECLARED

Documented = TypeVar("Documented", bound=Callable[..., Any])

SHARED = """
X : path, URL, DataFrame, DataArray, AnnData, or NumPy, Dask or SciPy sparse array
    The matrix. Arrays and DataFrames have samples in rows. Without ids, features are known by their column
    numbers. It must hold every feature that was searched: if it was first filtered on the outcome, noise
    will pass. Files with the same samples are given as a list, or as a pattern such as "chr*.pgen".
y : array_like
    The outcome; for survival, the two columns time and event. Like every value by sample, it is joined to
    `X` by id when both sides have ids, and otherwise by position. Samples without one are dropped.
checkpoint : path, optional
    A folder that keeps finished work, so that the same call resumes. Without `rng`, its stored seed is used.
client : distributed.Client, optional
    Where to run. By default the current client, or else threads in this process.
"""


def documented(function: Documented) -> Documented:
    """Complete the docstring's Parameters with the shared ones, in the order of the signature."""
    if function.__doc__ is None:  # under python -OO
        return function
    head, heading, rest = inspect.cleandoc(function.__doc__).partition("Parameters\n----------\n")
    own, tail = re.split(r"(?m)^\n(?=\w[\w ]*\n-+$)", rest, maxsplit=1)
    entries = {name: _declared(name) for name in DECLARED} | _entries(SHARED) | _entries(own)
    listed = "".join(entries[name] for name in inspect.signature(function).parameters)
    function.__doc__ = textwrap.indent(f"{head}{heading}{listed}\n{tail}", "    ").lstrip()
    return function


def _declared(name: str) -> str:
    each = DECLARED[name]
    choices = each.choices and "{" + ", ".join(map(json.dumps, each.choices)) + "}"
    accepts = each.accepts or choices or ("array_like" if each.noun else each.kind.__name__)
    default = "optional" if each.default is None else f"default {each.default!r}".replace("'", '"')
    text = textwrap.fill(f"{each.help} {each.more}", 104, initial_indent="    ", subsequent_indent="    ")
    return f"{name} : {accepts}, {default}\n{text}\n"


def _entries(text: str) -> dict[str, str]:
    return {entry[1]: entry[0] for entry in re.finditer(r"(?m)^\**(\w+).*\n(?: .*\n)*", text)}
