"""A model finds its features in a cohort that writes them another way."""

import os

import numpy as np
import pandas as pd
import pytest
from commands import gosf
from genotype_files import write_bed
from oracles import planted

import gosf_dist as gd

RNG = np.random.default_rng(0)
G = RNG.binomial(2, 0.45, (300, 6)).astype(float)
Y = G[:, 1] - G[:, 2] + G[:, 3] + 0.5 * RNG.normal(size=300)
VARIANTS = pd.DataFrame(
    {
        "chromosome": "1",
        "position": 100 * np.arange(1, 7),
        "effect_allele": list("AACAAA"),
        "other_allele": list("GGAGGG"),
    },
    [f"rs{j}" for j in range(6)],
)
FEW = {"max_size": 3, "replicates": 39, "rng": 0}


def fitted(folder, variants=VARIANTS):
    write_bed(folder / "old", G, variants)
    return gd.select(folder / "old.bed", Y, **FEW).model


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("old"))


def by_hand(model, counts=G):
    return model.intercept + counts[:, [int(name[2:]) for name in model.features]] @ model.coefficients


def changed(variants=VARIANTS, **alleles):
    variants = variants.copy()
    for name, pair in alleles.items():
        variants.loc[name, ["effect_allele", "other_allele"]] = list(pair)
    return variants


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("variants", "swapped"),
    [
        (changed(rs1="GA"), [1]),
        (changed(rs1="ga", rs2="AC"), [1, 2]),
        (changed(rs1="TC", rs2="TG"), [2]),  # the other strand
        (changed(rs1="GA").set_axis(["."] * 6).assign(chromosome="chr1"), [1]),
        (changed(rs1="GA").assign(position=np.arange(6) + 5000), [1]),  # another build
        (changed(rs1="GA").set_axis(["same"] * 6), [1]),
    ],
)
def test_the_effect_goes_to_the_right_allele(model, variants, swapped, tmp_path):
    counts = G.copy()
    counts[:, swapped] = 2 - counts[:, swapped]
    write_bed(tmp_path / "new", counts[:, ::-1], variants[::-1])
    assert sorted(model.features) == ["rs1", "rs2", "rs3"]
    np.testing.assert_allclose(model.predict(tmp_path / "new.bed"), by_hand(model))


def test_a_variant_that_does_not_vary_has_one_known_allele(model, tmp_path):
    counts, meant = G.copy(), G.copy()
    counts[:, 1], meant[:, 1] = 0, 2
    write_bed(tmp_path / "new", counts, changed(rs1="0A"))
    np.testing.assert_allclose(model.predict(tmp_path / "new.bed"), by_hand(model, meant))


def test_of_two_alleles_at_a_site_the_models_is_taken(model, tmp_path):
    variants = pd.concat([changed(rs1="TG"), VARIANTS.loc[["rs1"]].set_axis(["rs1_again"])])
    write_bed(tmp_path / "new", G[:, [0, 5, 2, 3, 4, 5, 1]], variants)
    np.testing.assert_allclose(model.predict(tmp_path / "new.bed"), by_hand(model))


@pytest.mark.parametrize(("alleles", "cause"), [("TG", "have other alleles"), ("AG", "have no value")])
def test_a_variant_that_is_not_there_gets_its_mean_and_is_named(model, alleles, cause, tmp_path):
    counts, meant = G.copy(), G.copy()
    counts[:, 1], meant[:, 1] = np.nan if alleles == "AG" else G[:, 0], G[:, 1].mean()
    write_bed(tmp_path / "new", counts, changed(rs1=alleles))
    with pytest.warns(gd.GosfWarning, match=f"'rs1' {cause}.* 3.% of its weight"):
        np.testing.assert_allclose(model.predict(tmp_path / "new.bed"), by_hand(model, meant))


def test_an_at_variant_is_doubted_once_a_strand_differs(tmp_path):
    model = fitted(tmp_path, changed(rs3="AT"))
    write_bed(tmp_path / "new", G, changed(rs1="TC", rs3="AT"))
    with pytest.warns(gd.GosfWarning, match="'rs3' may be reversed"):
        model.predict(tmp_path / "new.bed")


def test_probes_are_found_through_their_symbols():
    X, y = planted()
    probes = {gene: f"{gene}_at" for gene in X}
    model = gd.select(
        X.rename(columns=probes), y, annotation={probe: gene for gene, probe in probes.items()}, **FEW
    ).model
    np.testing.assert_allclose(model.predict(X), model.predict(X.rename(columns=probes)))
    with pytest.raises(gd.InputError, match=r"lacks 1 of .* 'g3_at \(g3\)'. Its own ids"):
        model.predict(X.drop(columns="g3"))


def test_another_platforms_probes_are_averaged_and_rescaled_on_request():
    X, y = planted()
    model = gd.select(X, y, **FEW).model
    noise = np.random.default_rng(1).normal(size=len(X))
    new = (100 * X + 7).add_suffix("_a").assign(g3_b=X["g3"] + noise)
    symbols = {name: name[:-2] for name in new}

    def standard(values):
        return (values - values.mean()) / values.std(ddof=0)

    gene = standard(standard(new["g3_a"]) + standard(new["g3_b"]))
    expected = model.predict(X.assign(g3=X["g3"].mean() + X["g3"].std(ddof=0) * gene))
    np.testing.assert_allclose(model.predict(new, annotation=symbols, rescale=True), expected)
    with pytest.warns(gd.GosfWarning, match="on another scale"):
        found = model.predict(new, annotation=symbols)
    with pytest.warns(gd.GosfWarning, match="on another scale"):
        np.testing.assert_allclose(
            found, model.predict((100 * X + 7).assign(g3=(new["g3_a"] + new["g3_b"]) / 2))
        )


def test_platforms_that_number_their_probes_alike_are_matched_by_symbol():
    X, y = planted()
    numbers = [f"probe{j}" for j in range(X.shape[1])]
    model = gd.select(
        X.set_axis(numbers, axis=1), y, annotation=dict(zip(numbers, X, strict=True)), **FEW
    ).model
    new = X.iloc[:, ::-1]
    found = model.predict(new.set_axis(numbers, axis=1), annotation=dict(zip(numbers, new, strict=True)))
    np.testing.assert_allclose(found, model.predict(X))


def test_an_absent_variant_gets_its_mean_if_enough_weight_is_left(model, tmp_path, caplog):
    write_bed(tmp_path / "new", np.delete(2 - G, 1, 1), changed(rs2="AC", rs3="GA").drop("rs1"))
    meant = G.copy()
    meant[:, 1] = G[:, 1].mean()
    with pytest.raises(
        gd.InputError, match=r"lacks 1 of the model's 3 .* 3.% of its weight.*--min-overlap 0.6"
    ):
        model.predict(tmp_path / "new.bed")
    with pytest.warns(gd.GosfWarning, match="'rs1' were not found"), caplog.at_level("INFO", "gosf_dist"):
        np.testing.assert_allclose(
            model.predict(tmp_path / "new.bed", min_overlap=0.5), by_hand(model, meant)
        )
    assert "Turned, as the other allele is counted here: 2, with 6" in caplog.text


def test_another_build_without_ids_is_refused_with_the_remedy(model, tmp_path):
    write_bed(tmp_path / "new", G, VARIANTS.set_axis(["."] * 6).assign(position=np.arange(6) + 5000))
    with pytest.raises(gd.InputError, match=r"lacks 3 of the model's 3 .*'rs1'.*genome builds may differ"):
        model.predict(tmp_path / "new.bed", min_overlap=0)


@pytest.mark.filterwarnings("error")
def test_values_on_another_scale_are_noticed_and_cases_alone_are_not():
    X, y = planted()
    model = gd.select(X + 9, y, **FEW).model
    model.predict((X + 9)[y > y.quantile(0.85)])
    for other in (2 ** (X + 9), X):
        with pytest.warns(gd.GosfWarning, match="on another scale"):
            model.predict(other)
    with pytest.warns(gd.GosfWarning, match="on another scale"):
        gd.select(X + 3, y, **FEW).model.predict(X)  # centred, from a scale whose zero is near


def test_predictions_go_through_a_pipe_or_a_link_and_leave_it_there(tmp_path):
    write_bed(tmp_path / "g", G, VARIANTS)
    gd.select(tmp_path / "g.bed", Y, **FEW).save(tmp_path / "model.gosf")
    os.mkfifo(pipe := tmp_path / "pipe")
    (link := tmp_path / "link").symlink_to(tmp_path / "real.tsv")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        for out in (pipe, link):
            gosf("predict", tmp_path / "model.gosf", tmp_path / "g.bed", "--out", out)
        assert reader.read() == (tmp_path / "real.tsv").read_bytes() != b""
    assert (pipe.is_fifo(), link.is_symlink()) == (True, True)
