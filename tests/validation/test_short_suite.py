"""The start of each study in validation/, against the same limits widened only by its sampling error."""

import dask.config
import pytest
from click.testing import CliRunner

import gosf_dist as gd
from validation import (
    designs,
    figure1,
    genetics,
    idle,
    levels,
    likelihood,
    peers,
    prediction,
    signals,
    table1,
    table2,
)
from validation.__main__ import main
from validation.common import cached, generator
from validation.scenarios import Scenario

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(num_workers=1):
        yield


@pytest.mark.slow
def test_the_logistic_spurious_fit_is_near_its_gaussian_limit(tmp_path):
    assert not figure1.run(tmp_path, 60, ("long-memory",)).failures


@pytest.mark.slow
def test_the_cross_validated_lasso_has_the_papers_power(tmp_path):
    assert not table1.run(tmp_path, 8, ((160, "ar-0.5"),)).failures


@pytest.mark.slow
def test_the_lymphoma_thresholds_are_like_the_papers_and_nothing_passes(tmp_path, shared):
    assert not table2.run(tmp_path, shared / "data", 99).failures


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario("logistic", "rare", "skewed"),
        pytest.param(Scenario("poisson", features="sparse", adjustment="confounder"), marks=pytest.mark.slow),
    ],
    ids=lambda scenario: scenario.name,
)
def test_the_default_method_holds_its_level_and_the_others_warn(tmp_path, scenario):
    assert not levels.run(tmp_path, 60, 12, (scenario,)).failures
    assert not likelihood.run(tmp_path, 20, 1, (scenario,)).failures


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario("gaussian", "heavy-tailed", "skewed"),
        Scenario("poisson", "overdispersed", "skewed", "confounder"),
        Scenario("cox", features="skewed", adjustment="offset"),
    ],
    ids=lambda scenario: scenario.name,
)
def test_the_shared_path_gives_the_verdicts_and_warnings_of_select(scenario):
    for seed in range(4):
        data = scenario.draw(generator(scenario.name, seed), planted=seed > 0)
        found = likelihood.verdicts(data, seed)
        for method in ("lr", "paper"):
            result = gd.select(
                **data, method=method, max_size=levels.MAX_SIZE, replicates=levels.REPLICATES, rng=seed
            )
            assert (found[method], found[f"{method} warned"]) == (
                bool(result.features),
                any(f"method {method}" in warning for warning in result.warnings),
            )


@pytest.mark.parametrize(("power", "status"), [(None, 0), (0.8, 1)])
def test_the_command_resumes_from_finished_cells_and_fails_on_a_broken_limit(tmp_path, power, status):
    for (n, design), printed in table1.PRINTED.items():
        passes = [index < 200 * (power or printed[0]) for index in range(200)]
        cell = {"beats_chance": passes, "cv_size": [30], "stop_size": [9], "never_stopped": [False]}
        cached(tmp_path, f"table1-{n}-{design}-200", cell.copy)
    result = CliRunner().invoke(main, ["table1", "--out", str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == status
    assert ("BROKEN" in (tmp_path / "table1.md").read_text(encoding="utf-8")) == bool(status)
    assert (tmp_path / "table1.png").stat().st_size


@pytest.mark.slow
def test_ordinary_studies_hold_their_level(tmp_path):
    chosen = tuple(
        design for design in designs.DESIGNS if design.name in ("centres-family=gaussian", "interaction")
    )
    report = designs.run(tmp_path, tmp_path, 20, 5, chosen)
    assert (len(report.rows), report.failures) == (2, [])


def test_overwhelming_features_bring_no_idle_one(tmp_path):
    assert not idle.run(tmp_path, tmp_path, 3, (("independent", 5, 0.9, 200),)).failures


@pytest.mark.slow
def test_the_verdict_finds_what_the_best_single_feature_does(shared):
    found = peers.simulate(shared / "data", "5, 40%", 3)
    assert sum(found["Verdict"]) >= sum(found["Max-T"]) > 0


def test_signals_hold_the_features_planted_in_real_genotypes(tmp_path, shared):
    cell = signals.Cell("finemapping", 3, "logistic", 2.5)
    false, recall = signals.shares(
        cached(tmp_path, "few", lambda: signals.ours(shared / "data", cell, 3, True)), cell
    )
    assert recall > 0.5 > false


def test_the_model_is_calibrated_and_noise_predicts_nothing():
    assert 0.6 < prediction.calibration(0)["slope"] < 1.5
    assert 0.25 < prediction.on_noise(0.9, 0)["auc"] < 0.75


def test_missing_calls_and_ancestry_pass_no_noise_in_silence(tmp_path):
    labels = ("Controls lack 45% of their calls", "Two ancestries, no covariate")
    assert not genetics.run(tmp_path, 12, labels).failures
