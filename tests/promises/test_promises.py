"""Whatever was released keeps working. Each stored format has a frozen file beside the tests that read it."""

import json
import pickle
from pathlib import Path

from promises.surface import surface

HERE = Path(__file__).parent


def test_nothing_that_was_released_has_gone():
    released = json.loads((HERE / "released.json").read_text())
    assert sorted(set(released) - set(surface())) == []


def test_a_pickled_result_still_finds_its_classes():
    """A fitted scikit-learn pipeline is usually kept as a pickle, which names each class by its module."""
    homes = {
        "analysis.results": ["Selection", "Assessment", "DataSummary"],
        "analysis.subset": ["SubsetFit", "Certificate"],
        "results.records": ["Selection", "Assessment"],
        "results.model": ["Model"],
        "results.scan": ["Scan"],
        "results.subset": ["SubsetFit"],
        "inference.subsets": ["Certificate"],
        "study.summary": ["DataSummary"],
    }
    for module, names in homes.items():
        for name in names:
            assert pickle.loads(f"cgosf_dist.{module}\n{name}\n.".encode()).__name__ == name
