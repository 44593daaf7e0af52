import pandas as pd
from commands import gosf

import gosf_dist as gd


def test_reusing_the_folder_for_another_outcome_says_what_it_replaces(tmp_path):
    X, y = gd.simulated(40, 30, family="gaussian")[:2]
    X.T.to_csv(tmp_path / "m.tsv", sep="\t")
    sheet = pd.DataFrame({"height": y.squeeze(), "arm": (["a", "b", "c"] * 14)[:40]}, X.index)
    sheet.to_csv(tmp_path / "s.tsv", sep="\t", index_label="sample")

    def select(*outcome):
        files = [tmp_path / "m.tsv", "--samples", tmp_path / "s.tsv", "--out", tmp_path / "out"]
        return gosf("select", *files, "--max-size", 1, "--replicates", 19, "--outcome", *outcome).stderr

    assert "replaces" not in select("height")
    assert "replaces" not in select("height", "--seed", 1)
    said = select("arm", "--case", "a")
    assert f"replaces the earlier result in {tmp_path / 'out'}, for the outcome 'height'" in said
    assert said.count("replaces") == 1
    assert "replaces" not in select("arm", "--case", "a")
    assert "for the outcome 'arm' ('a' against" in select("arm", "--case", "b")
