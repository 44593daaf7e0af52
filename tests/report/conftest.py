"""Real results of each kind, on small made-up studies."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gosf_dist as gd

FAST = {"replicates": 199, "rng": 0}


@pytest.fixture(scope="session")
def study():
    """80 samples, 3 with no outcome; 60 features, with a copy of g0, two constants and two missing cells."""
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(80, 57)), [f"s{i}" for i in range(80)], [f"g{j}" for j in range(57)])
    y = pd.Series(np.where(X.g0 - X.g1 + 0.3 * rng.normal(size=80) > 0, "tumour", "normal"), X.index)
    y.iloc[:3] = None
    X = X.assign(twin=X.g0, flat=1.0, zero=0.0)
    X.iloc[[10, 11], 20] = np.nan
    return X, y.rename("tissue")


@pytest.fixture(scope="session")
def found(study):
    return gd.select(*study, case="tumour", max_size=8, **FAST)


@pytest.fixture(scope="session")
def nothing(study):
    """The outcome is made orthogonal to the features but for a trace, so it cannot pass by luck."""
    X = study[0].iloc[:, :20]
    noise = np.random.default_rng(2).normal(size=len(X))
    design = np.column_stack([np.ones(len(X)), X])
    y = noise - 0.8 * design @ np.linalg.lstsq(design, noise)[0]
    return gd.select(X, pd.Series(y, X.index, name="weight"), max_size=6, **FAST)


@pytest.fixture(scope="session")
def empty_path():
    """No feature has any correlation with the outcome."""
    X = np.tile([[1.0, 1], [1, -1], [-1, 1], [-1, -1]], (5, 1))
    return gd.select(X, X[:, 0] * X[:, 1], family="gaussian", **FAST)


@pytest.fixture(scope="session")
def survival(study):
    """With covariates, strata and folds, on a matrix without ids, from a seed of 128 bits."""
    X = study[0].iloc[:, :20].to_numpy()
    rng = np.random.default_rng(3)
    y = pd.DataFrame({"time": rng.exponential(np.exp(-2 * X[:, 4])), "event": rng.random(80) < 0.8})
    covariates = pd.DataFrame({"age": rng.normal(60, 8, 80), "batch": ["A", "B"] * 40})
    options = {"strata": np.arange(80) // 40, "folds": 3, "rule": "cv", "max_size": 4}
    return gd.select(X, y, covariates=covariates, replicates=199, rng=2**128 - 1, **options)


@pytest.fixture(scope="session")
def as_printed(study):
    with warnings.catch_warnings(action="ignore", category=gd.GosfWarning):
        return gd.select(*study, method="paper", max_size=6, **FAST)


@pytest.fixture(scope="session")
def assessed(study):
    with warnings.catch_warnings(action="ignore", category=gd.GosfWarning):
        return gd.assess(*study, ["g0", "g1", "twin", "flat", "unheard_of"], **FAST)


@pytest.fixture(scope="session")
def prespecified(study):
    return gd.assess(*study, ["g0", "g1"], prespecified=True, **FAST)


@pytest.fixture(scope="session")
def quantiles(study):
    return gd.null_quantiles(study[0], max_size=5, **FAST)


@pytest.fixture(scope="session")
def awkward():
    """A result whose every id and label means something to a browser, a plot, a spreadsheet or a terminal."""
    ids = [
        "<script>document.title='run'</script>",
        r"$\notacommand{$",
        "=1+1",
        '@SUM(A1),=2;"x"',
        "red\x1b[31m\tcell\nrow\u202e",
        "_\u57fa\u56e0 {{ 7 * 7 }}",
        "long" * 40,
    ]
    rng = np.random.default_rng(4)
    X = pd.DataFrame(rng.normal(size=(300, 12)), columns=[*ids, *"abcde"])
    y = np.where(X[ids].sum(axis=1) > 0, "<b>yes</b>", "no\x07")
    y = pd.Series(y, name="<img src=x onerror=document.title='run'>")
    result = gd.select(X.assign(**{"-copy": X["=1+1"]}), y, max_size=7, **FAST)
    assert sorted(result.features) == sorted(ids)
    return result


@pytest.fixture(scope="session")
def evaluated():
    """A study of each kind, with two planted features and held-out predictions."""

    @cache
    def study(kind):
        family = {"binary": "logistic", "survival": "cox"}.get(kind, "gaussian")
        X, sheet, _ = gd.simulated(150, 60, family=family, n_signals=2, design="independent")
        if kind == "genotypes":
            X = np.round(X.clip(-1, 1) + 1).set_axis(
                [f"{1 + j // 20}:{1000 * (j % 20)}" for j in range(60)], axis=1
            )
        return gd.select(
            X, sheet, max_size=3, evaluate=3, folds=3 if kind == "continuous" else None, replicates=99, rng=0
        )

    return study


VERDICTS = ["found", "nothing", "empty_path", "survival", "as_printed", "assessed", "prespecified", "awkward"]


@pytest.fixture(params=VERDICTS)
def any_verdict(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=[*VERDICTS, "quantiles"])
def any_result(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def folder_of(tmp_path_factory):
    """A result's output folder, written once. Tests only read it."""
    from gosf_dist.report.outputs import write_outputs

    folders = {}

    def folder(result):
        if id(result) not in folders:
            folders[id(result)] = result, tmp_path_factory.mktemp("out")
            write_outputs(*folders[id(result)])
        return folders[id(result)][1]

    return folder
