import html
import re
from dataclasses import replace

import numpy as np
import pytest

import gosf_dist as gd
from gosf_dist.report.page import page
from gosf_dist.report.tables.formatted import shown_path
from gosf_dist.report.tables.rows import distinct_models
from gosf_dist.report.terminal import describe
from gosf_dist.report.words.text import printable, probability
from gosf_dist.report.words.verdict import verdict_of


def in_the_page(result):
    return " ".join(html.unescape(page(result)).split())


def prose(result):
    return " ".join(describe(result).split())


def test_says_what_was_read_dropped_and_inferred(found, study):
    text = prose(found)
    cases = (study[1] == "tumour").sum()
    assert "77 analysed of 80 read; dropped 3 samples with no outcome" in text
    assert "58 analysed of 60 read; dropped 2 constant features" in text
    assert "2 in 1 feature, imputed" in text
    assert f"the case is tumour ({cases} samples), the control is normal ({77 - cases})" in text
    assert "logistic, inferred" in text


def test_a_pass_names_the_features_with_symbols_and_duplicates(found):
    result = replace(found, symbols={"g1": "TP53"})
    text = describe(result)
    assert f"A model of {len(found.features)} features fits tissue (tumour against normal) better" in text
    assert re.search(r"^  g0 .* twin$", text, re.MULTILINE)
    assert re.search(r"^  g1 +TP53 +-", text, re.MULTILINE)
    assert "largest size" not in text
    assert "not mean that each feature is real" in in_the_page(result)
    assert "features left out are unrelated" in in_the_page(result)


def test_the_answer_comes_first_and_fits_80_columns_with_its_words_whole(any_result):
    lines = describe(any_result).splitlines()
    assert lines[0].startswith(("Verdict:", "How well the best"))
    assert [line for line in lines if len(line) > 80 and "longlong" not in line] == []
    assert not [line for line in lines if re.search(r"[a-z]-$", line)]


def test_long_runs_of_failing_rows_are_folded(study):
    result = gd.select(*study, max_size=19, replicates=19, rng=0)
    failing = replace(result, path=result.path.assign(beats_chance=result.path["size"] <= 2))
    count = (distinct_models(failing)["size"] > 2).sum()
    assert (
        f"... {count - 3} more models, of up to {result.path['size'].max()} features: none passes"
        in describe(failing)
    )


def test_a_failure_selects_nothing_and_does_not_claim_that_nothing_is_there(nothing):
    text = prose(nothing)
    assert "None of the models tried fits weight better than chance" in text
    assert "does not mean that no feature is related" in in_the_page(nothing)
    assert "Selected features" not in text


def test_an_empty_path_is_explained(empty_path):
    assert empty_path.path.empty
    assert "No feature entered the path" in prose(empty_path)


def test_every_verdict_carries_the_condition_that_fits_it(any_verdict):
    fixed_beforehand = getattr(any_verdict, "prespecified", False)
    for text in (prose(any_verdict), " ".join(repr(any_verdict).split()), any_verdict._repr_html_()):
        assert ("filtered on this outcome" in text) != fixed_beforehand
        assert bool(re.search("list (must have been|was) fixed beforehand", text)) == fixed_beforehand


def test_further_conditions_appear_only_where_they_apply(found, survival, as_printed, assessed):
    conditions = {
        "test is approximate": survival,
        "within their strata": survival,
        "each size on its own": as_printed,
        "has no intercept": as_printed,
        "for a list chosen on these samples": assessed,
    }
    texts = {id(result): " ".join(verdict_of(result).conditions) for result in (found, *conditions.values())}
    for phrase, result in conditions.items():
        assert phrase in texts[id(result)]
        assert phrase not in texts[id(found)]


def test_a_pass_that_the_whole_path_does_not_support_says_so(as_printed):
    assert "passes at its own size" not in prose(as_printed)
    assert "passes at its own size" in prose(replace(as_printed, p_value=0.2))


@pytest.mark.parametrize("borderline", [True, False])
def test_a_borderline_verdict_says_so(found, borderline):
    assert ("Monte Carlo error of 199" in prose(replace(found, borderline=borderline))) == borderline


def test_an_assessment_names_the_ids_that_it_could_not_use(assessed):
    text = prose(assessed)
    assert "Not in the matrix unheard_of" in text
    assert "Unusable flat" in text
    assert "size 2" in text


@pytest.mark.parametrize("name", ["found", "survival", "as_printed"])
def test_the_path_table_has_one_row_for_each_model(name, request):
    result = request.getfixturevalue(name)
    active = result.lasso.coefficient.to_pandas().loc[result.path.index] != 0
    assert len(shown_path(result).rows) == len(active.drop_duplicates()) < len(result.path)
    (marked,) = (row for row in describe(result).splitlines() if row.startswith(">"))
    assert float(marked.split()[2]) == pytest.approx(result.path["lambda"][result.step], rel=0.005)

    features = set()
    for model in distinct_models(result).itertuples():
        features = features - set(model.leaves) | set(model.enters)
        assert features == set(active.columns[active.loc[model.Index]])


def test_a_model_is_shown_at_its_best_fitting_step(as_printed):
    unselected = replace(as_printed, step=None)
    shown = distinct_models(unselected).groupby("size").statistic.max()
    np.testing.assert_allclose(shown, as_printed.path.groupby("size").statistic.max())


def test_a_fit_that_did_not_converge_is_flagged(found):
    assert "not converged" not in describe(found)
    assert "not converged" in prose(replace(found, path=found.path.assign(converged=False)))


def test_quantiles_are_printed_for_each_size_and_level(quantiles):
    rows = [line.split() for line in describe(quantiles).split("\n\n")[1].splitlines()[2:]]
    printed = np.array([row[2::2] for row in rows], dtype=float)
    np.testing.assert_allclose(printed, quantiles.threshold.T, atol=0.051)
    assert "dropped 2 constant features" in prose(quantiles)


def test_ids_cannot_control_the_terminal(awkward):
    for text in (describe(awkward), repr(awkward)):
        assert text.replace("\n", "").isprintable()
        assert r"red\x1b[31m\tcell\nrow\u202e" in text


def test_ordinary_text_in_any_script_is_left_alone():
    for text in ("IFN-\u03b3", "M\u00fcller\u00a0A", "\u0645\u06cc\u200c\u0631\u0648\u062f", r"C:\data"):
        assert printable(text) == text


@pytest.mark.parametrize(
    ("p", "text"), [(1 / 1001, "0.001"), (0.1637, "0.16"), (50 / 1001, "0.05"), (0.05004, "0.05004")]
)
def test_rounding_never_moves_a_p_value_across_alpha(p, text):
    assert probability(p, 0.05) == text


def test_the_login_and_query_of_a_url_are_not_passed_on(found):
    data = replace(found.data, source="https://ann:p@ss@data.example/x.zarr?signature=secret")
    assert data.source == "https://data.example/x.zarr"
    assert replace(data, source="ann@lab/what?.tsv").source == "ann@lab/what?.tsv"
