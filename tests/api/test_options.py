"""Each declared option must reach the signatures, the flags, the checkpoint's key, the summary and the Python call."""

import inspect
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gosf_dist as gd
from gosf_dist.cli import main
from gosf_dist.inference.methods import METHODS
from gosf_dist.options import DECLARED, IN_A_SCAN, IN_A_VALIDATION
from gosf_dist.report.manuscript import python_call
from gosf_dist.report.summary import summary_json
from gosf_dist.solvers.least_squares.search import SEARCHES
from gosf_dist.solvers.path.penalties import PENALTIES
from gosf_dist.stats.rules import RULES
from gosf_dist.stats.transforms import TRANSFORMS

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
CALLS = {"select": gd.select, "assess": gd.assess, "quantiles": gd.null_quantiles, "scan": gd.scan}
RNG = np.random.default_rng(0)
N = 72
X = pd.DataFrame(RNG.binomial(2, np.linspace(0.1, 0.5, 12), (N, 12)).astype(float)).add_prefix("v")
FAMILY = np.arange(N) // 3
Y = (2 * X["v5"] + 2 * RNG.normal(size=N // 3)[FAMILY] + RNG.normal(size=N)).to_numpy()
CLASSES = np.array(["a", "b", "c"])[np.argsort(np.argsort(Y)) * 3 // N]
ON_A_CHROMOSOME = X.set_axis([f"chr1:{1000 * (j + 1)}" for j in range(12)], axis=1)
PLACE = pd.DataFrame({"chromosome": [1], "position": [6000]})

# For each option a value that is not its default, and what the call needs before it is added.
CHANGES = {
    "case": ("b", {"y": CLASSES, "case": "a"}),
    "control": ("b", {"y": CLASSES, "case": "a"}),
    "covariates": (RNG.normal(size=N), {}),
    "offset": (RNG.normal(size=N), {}),
    "strata": (np.arange(N) % 2, {}),
    "groups": (FAMILY, {}),
    "kinship": (0.5 * (FAMILY[:, None] == FAMILY) + 0.5 * np.eye(N), {}),
    "combine": (FAMILY, {"y": Y[::3][FAMILY]}),
    "family": ("lad", {}),
    "transform": ("log1p", {}),
    "outcome_transform": ("rank-normal", {}),
    "window": ("5kb", {"X": ON_A_CHROMOSOME, "outcome_positions": PLACE}),
    "outcome_positions": (PLACE, {"X": ON_A_CHROMOSOME}),
    "missing": ("error", {}),
    "zeros": ("missing", {}),
    "annotation": ({"v5": "FIVE"}, {}),
    "include": (["v1", "v5", "v7", "v9"], {}),
    "exclude": (["v2"], {}),
    "min_maf": (0.25, {}),
    "max_missing": (0.2, {}),
    "prespecified": (True, {}),
    "alpha": (0.1, {}),
    "alphas": ((0.2,), {}),
    "fdr": (0.2, {}),
    "method": ("lr", {}),
    "rule": ("margin", {}),
    "multipliers": ("permutation", {}),
    "replicates": (29, {}),
    "max_size": (3, {}),
    "folds": (3, {}),
    "evaluate": (2, {}),
    "penalty": ("mcp", {}),
    "search": ("thorough", {}),
    "scale": ("scaled-lasso", {"method": "lr"}),
    "null": (lambda: gd.null_quantiles(X, max_size=2, replicates=19, rng=0), {"method": "lr"}),
    "rng": (1, {}),
}


def understood(result):
    return replace(result.data, family_inferred=False)


def keywords(command):
    parameters = inspect.signature(CALLS[command]).parameters.values()
    named = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    return {name: default for name, default in named.items() if name not in ("checkpoint", "client")}


@pytest.mark.parametrize("command", CALLS)
def test_the_signature_has_just_the_declared_options_and_their_defaults(command):
    declared = {name: each.default for name, each in DECLARED.items() if command in each.commands.split()}
    assert keywords(command) == declared | (IN_A_SCAN if command == "scan" else {})


@pytest.mark.parametrize("command", CALLS)
def test_each_keyword_has_a_flag_of_its_name(command):
    flags = {spelling for parameter in main.commands[command].params for spelling in parameter.opts}
    assert {"--" + name.replace("_", "-").replace("rng", "seed") for name in keywords(command)} <= flags


def test_the_choices_are_those_that_exist():
    existing = {
        "method": METHODS,
        "rule": RULES,
        "penalty": PENALTIES,
        "search": SEARCHES,
        "transform": TRANSFORMS,
    }
    assert {name: set(DECLARED[name].choices) for name in existing} == {
        name: set(choices) for name, choices in existing.items()
    }


def test_validate_has_the_declared_options_with_their_defaults_and_flags():
    own = [name for name, each in DECLARED.items() if each.commands == "validate"]
    parameters = inspect.signature(gd.validate).parameters.values()
    named = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert named == {name: DECLARED[name].default for name in [*IN_A_VALIDATION.split(), *own, "transform"]}
    assert set(named) <= {parameter.name for parameter in main.commands["validate"].params}


@pytest.mark.parametrize("name", [name for name, each in DECLARED.items() if each.commands != "validate"])
def test_an_option_reaches_the_checkpoints_key_the_summary_and_the_python_call(name, tmp_path):
    (value, needed), command = CHANGES[name], DECLARED[name].commands.split()[0]
    value = value() if callable(value) else value
    before = {"y": Y, "replicates": 19, "rng": 0} | ({} if command == "assess" else {"max_size": 2}) | needed
    y, features = before.pop("y"), ["v5"]
    arguments = (X, y, features) if command == "assess" else (before.pop("X", X), y)
    CALLS[command](*arguments, **before, checkpoint=tmp_path)
    result = CALLS[command](*arguments, **before | {name: value}, checkpoint=tmp_path)

    assert len(list(tmp_path.iterdir())) == (1 if DECLARED[name].key == "never" else 2)
    summary = json.loads(summary_json(result, []))
    assert summary["settings"]["seed"] == value if name == "rng" else name in summary["options"]
    if command in ("select", "assess"):
        call = python_call(result)
        assert f", {name}=" in call
        again = eval(call, {"gd": gd, "X": X, "y": y, "features": features, name: value})
        assert (understood(again), again.settings, again.p_value) == (
            understood(result),
            result.settings,
            result.p_value,
        )


@pytest.mark.parametrize(
    ("y", "labels"),
    [
        (np.column_stack([np.exp(Y / 4), 1 + (np.arange(N) % 5 == 0)]), {"case": 1}),
        (CLASSES, {"control": "b"}),
        (np.argsort(np.argsort(Y)) // 24, {"case": np.int64(2)}),
    ],
)
def test_the_python_call_repeats_the_choice_of_cases(y, labels):
    result = gd.select(X, y, max_size=2, replicates=19, rng=0, **labels)
    assert understood(eval(python_call(result), {"gd": gd, "X": X, "y": y})) == understood(result)
