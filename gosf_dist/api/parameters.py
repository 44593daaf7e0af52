"""The descriptions of parameters that several public functions share, each written once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

SHARED = """
X : path, URL, DataFrame, DataArray, AnnData, or NumPy, Dask or SciPy sparse array
    The matrix. Arrays and DataFrames have samples in rows. Without ids, features are known by their column
    numbers. It must hold every feature that was searched: if it was first filtered on the outcome, noise
    will pass. Files with the same samples are given as a list, or as a pattern such as "chr*.pgen".
y : array_like
    The outcome; for survival, the two columns time and event. Like every value by sample, it is joined to
    `X` by id when both sides have ids, and otherwise by position. Samples without one are dropped.
family : str, default "auto"
    "gaussian", "logistic" (or "binomial"), "poisson", "lad" (median regression) or "cox". "auto" picks logistic
    for two values, Cox for two columns, and otherwise Gaussian.
covariates : array_like, optional
    Columns that are in every model, unpenalised. Text, category and Boolean columns are categorical.
offset : array_like, optional
    Added to the linear predictor, such as the log of an exposure.
strata : array_like, optional
    Labels of pairs or centres. Each stratum has its own level, and samples are compared only within it.
groups : array_like, optional
    Labels of samples that resemble each other, such as families, cages, runs or repeated visits. The outcome
    must vary within them; otherwise use `combine`.
kinship : "estimate", DataFrame, array or path, optional
    How alike the samples are: estimated from `X`, for up to 10,000 samples; or a square table; or a file of
    GCTA, PLINK or KING. With an estimate, the question is whether a few features stand out from all others.
combine : array_like, optional
    One or more columns of labels, such as the donor. Samples that agree in all become one. Raw counts are
    summed before `transform`; other values and numeric covariates are averaged.
case : label, optional
    The outcome's label that counts as a case. Without `control`, all other samples are controls.
control : label, optional
    The label that cases are compared with. With `case` too, samples of other labels are dropped.
transform : {"log1p", "log2", "log-cpm"}, optional
    Applied to the matrix first.
missing : {"impute", "error"}, default "impute"
    Give a missing value its feature's mean and drop features that are mostly missing, or refuse them.
annotation : path, DataFrame, Series or dict, optional
    A table, or a GTF or GFF3 file, that gives the features' symbols. Results then show them beside the ids.
alpha : float, default 0.05
    The significance level.
alphas : sequence of float, default (0.1, 0.05, 0.01)
    The levels to tabulate. Of the default ones, those that the replicates are too few for are left out.
method : {"score", "lr", "paper"}, default "score"
    "score" permutes the null model's residuals and holds its level over the whole path. "lr" and "paper"
    are Fan and Zhou's (2016), with Gaussian multipliers and each size on its own.
rule : {"earned", "margin", "stop", "cv"}, optional
    Picks among the models that pass. By default "earned" for the method "score", and otherwise "stop".
replicates : int, default 1000
    The number of draws of the null distribution.
max_size : int, optional
    The most features in a model. By default min(50, samples / 4); at most samples - covariate columns - 2.
folds : int, optional
    Cross-validate along the path. The rule "cv" takes 10 unless told.
evaluate : int, optional
    Folds for the accuracy of the whole procedure on held-out samples, beside that of the plain cross-validated
    Lasso. Each fold costs about as much as the run itself.
penalty : {"lasso", "elastic-net", "scad", "mcp"}, default "lasso"
    The path's penalty.
search : {"standard", "thorough"}, default "standard"
    How hard each draw looks for its best features. "thorough" tries exchanges with all features.
checkpoint : path, optional
    A folder that keeps finished work, so that the same call resumes. Without `rng`, its stored seed is used.
rng : int or numpy.random.Generator, optional
    The source of randomness. The result records a seed that repeats the run.
client : distributed.Client, optional
    Where to run. By default the current client, or else threads in this process.
"""


def documented(function: Documented) -> Documented:
    """Complete the docstring's Parameters with the shared ones, in the order of the signature."""
    if function.__doc__ is None:  # under python -OO
        return function
    head, heading, rest = inspect.cleandoc(function.__doc__).partition("Parameters\n----------\n")
    own, tail = re.split(r"(?m)^\n(?=\w[\w ]*\n-+$)", rest, maxsplit=1)
    entries = _entries(SHARED) | _entries(own)
    listed = "".join(entries[name] for name in inspect.signature(function).parameters)
    function.__doc__ = textwrap.indent(f"{head}{heading}{listed}\n{tail}", "    ").lstrip()
    return function


def _entries(text: str) -> dict[str, str]:
    return {entry[1]: entry[0] for entry in re.finditer(r"(?m)^\**(\w+).*\n(?: .*\n)*", text)}
