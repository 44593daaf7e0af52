"""Which samples share a fold, and what each fold's null and accuracy respect."""

import numpy as np
import pytest

import gosf_dist as gd
from gosf_dist.inference.crossvalidation import assign_folds
from gosf_dist.inference.null.adjustment import adjust
from gosf_dist.inference.placed import place_data, workload_of
from gosf_dist.options import Options
from gosf_dist.report.manuscript import methods_paragraph
from gosf_dist.study.preparation import prepare

RNG = np.random.default_rng(0)
FAMILY = RNG.permutation(np.repeat(np.arange(16), 6))
X = RNG.normal(size=(16, 110))[FAMILY] + 0.3 * RNG.normal(size=(96, 110))
Y = 2 * RNG.normal(size=16)[FAMILY] + 0.5 * RNG.normal(size=96)
KINSHIP = 0.5 * (FAMILY[:, None] == FAMILY) + 0.5 * np.eye(96)


def folds_under(**options):
    samples = prepare(X, Y, Options(**options))
    with place_data(samples, workload_of(samples, max_size=1), None) as placed:
        return assign_folds(adjust(placed, permutes=True).samples, 4, np.random.default_rng(0))


@pytest.mark.parametrize(
    "design",
    [
        {"kinship": KINSHIP},
        {"kinship": KINSHIP + 1e-6},
        {"kinship": 0.7 + 0.3 * KINSHIP},
        {"kinship": "estimate"},
        {"kinship": KINSHIP + 0.02 * (abs(FAMILY[:, None] - FAMILY) == 1)},
        {"groups": FAMILY, "strata": np.arange(96) // 6},
        {"kinship": KINSHIP + 1e-6, "strata": np.arange(96) // 6},
    ],
    ids=[
        "sparse",
        "dense",
        "shared background",
        "estimated",
        "chained",
        "groups across strata",
        "kin across strata",
    ],
)
def test_no_family_is_split_between_folds(design):
    fold = folds_under(**design)
    assert all(len(set(fold[family == FAMILY])) == 1 for family in range(16))
    assert np.bincount(fold).tolist() == [24] * 4


def test_a_pedigree_that_must_be_split_is_split_at_its_weakest_links_and_said_to_be():
    with pytest.warns(gd.GosfWarning, match="some families are split between folds"):
        fold = folds_under(kinship=KINSHIP + 0.125 * (abs(FAMILY[:, None] - FAMILY) == 1))
    assert all(len(set(fold[family == FAMILY])) == 1 for family in range(16))


def test_the_report_states_the_folds_that_were_used():
    features = RNG.normal(size=(57, 20))
    y = 2 * features[:, 0] + RNG.normal(size=57)
    result = gd.select(features, y, strata=np.arange(57) % 3, rule="cv", max_size=3, replicates=39, rng=0)
    assert "(3 folds)" in methods_paragraph(result)
