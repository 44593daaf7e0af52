"""The citation file keeps up with the code."""

from pathlib import Path

import yaml

import gosf_dist as gd
from gosf_dist.report.manuscript import CITATION

ROOT = Path(__file__).resolve().parents[2]


def test_the_citation_file_agrees_with_the_package_and_the_report():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    paper = citation["preferred-citation"]
    assert citation["version"] == gd.__version__
    assert f"({paper['year']}). {paper['title']}. {paper['journal']}".lower() in CITATION.lower()
    assert f"{paper['volume']}({paper['issue']})" in CITATION
