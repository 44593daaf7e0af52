"""How often a variant is found, beside plink2 with Bonferroni's bound."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gosf_dist as gd
from tests.genotype_files import write_bed
from validation import genetic_studies as of
from validation.common import Report, cached, generator

ALPHA = 0.05
# The effects give about even odds of a find.
PLANTED = (
    ("disease", of.COMMON, 0.9),
    ("disease", of.RARE, 3.3),
    ("normal", of.COMMON, 0.135),
    ("normal", of.RARE, 1.0),
    ("log-normal", of.COMMON, 0.155),
    ("log-normal", of.RARE, 1.1),
)


def plink2_p_values(outcomes: list[np.ndarray], is_binary: bool, variant: int | None) -> np.ndarray:
    """For each outcome, that of the variant, or else the least of all."""
    G, age = of.sequenced()
    with tempfile.TemporaryDirectory() as folder:
        people = write_bed(f"{folder}/g", G)
        sheet = pd.DataFrame({"#FID": people, "IID": people, "age": age})
        sheet.to_csv(f"{folder}/age", sep="\t", index=False)
        sheet.drop(columns="age").join(
            pd.DataFrame(np.transpose(outcomes) + is_binary).add_prefix("y")
        ).to_csv(f"{folder}/y", sep="\t", index=False)
        flags = "--bfile g --pheno y --covar age --threads 1 --out r --glm hide-covar" + " firth" * is_binary
        flags += "" if variant is None else f" --snp rs{variant}"
        subprocess.run(["plink2", *flags.split()], cwd=folder, check=True, capture_output=True)
        tables = (next(Path(folder).glob(f"r.y{index}.glm.*")) for index in range(len(outcomes)))
        return np.array([pd.read_csv(table, sep="\t")["P"].min() for table in tables])


def _studies(trait: str, variant: int, effect: float, data_sets: int) -> list[dict]:
    name = f"planted-{trait}-{variant}"
    return [of.sequencing(generator(name, index), trait, variant, effect) for index in range(data_sets)]


def _ours(studies: list[dict], variant: int) -> dict:
    results = (gd.select(**study, replicates=999, max_size=1, rng=seed) for seed, study in enumerate(studies))
    return {"ours": [variant in set(result.passing_alone["feature"]) for result in results]}


def _least_on_noise(trait: str, data_sets: int) -> dict:
    outcomes = [of.sequencing(generator(trait, index), trait)["y"] for index in range(data_sets)]
    return {"p": plink2_p_values(outcomes, trait == "disease", None)}


def run(folder: Path, data_sets: int = 100, nulls: int = 200, planted: tuple = PLANTED) -> Report:
    """Where Bonferroni's bound does not hold plink2's level, its finds are also counted at a bound that does."""
    report, bonferroni = Report("Power on genotypes"), ALPHA / of.VARIANTS
    if not shutil.which("plink2"):
        raise SystemExit("This study needs plink2. Install it, or name the other studies.")
    for trait, variant, effect in planted:
        studies = _studies(trait, variant, effect, data_sets)
        ours = cached(folder, f"power-{trait}-{variant}-{data_sets}", partial(_ours, studies, variant))[
            "ours"
        ].mean()
        theirs = plink2_p_values([study["y"] for study in studies], trait == "disease", variant)
        least = cached(folder, f"plink2-{trait}-{nulls}", partial(_least_on_noise, trait, nulls))["p"]
        plain, fair = (
            np.mean(theirs <= bound) for bound in (bonferroni, min(bonferroni, np.quantile(least, ALPHA)))
        )
        row = {
            "Trait": trait,
            "Variant": "common" if variant == of.COMMON else f"{of.CARRIERS} carriers",
            "Found": f"{ours:.2f}",
            "By plink2": f"{plain:.2f}",
            "Its false alarms": f"{np.mean(least <= bonferroni):.2f}",
            "By plink2, held to 0.05": f"{fair:.2f}",
        }
        limits = {"power": ours >= plain, "power at one level": ours >= fair}
        known = {"disease": list(limits), "log-normal": ["power"]}.get(trait, []) * (variant == of.RARE)
        report.add(row, limits, known)
    return report
