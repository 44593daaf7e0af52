"""Made-up studies of genotypes. Each function returns the data arguments of `select`."""

from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.special import expit

from validation.common import generator

PEOPLE, VARIANTS = 2000, 500
COMMON, RARE = 0, 1  # the variants that may be given an effect
CARRIERS = 15


@lru_cache(1)
def sequenced() -> tuple[np.ndarray, np.ndarray]:
    """Allele counts that fall off as in a growing population, where two variants in five are singletons; and age."""
    rng, counts = generator("sequenced", 0), np.arange(1, PEOPLE + 1)
    G = np.zeros((PEOPLE, VARIANTS), np.int8, order="F")
    drawn = rng.choice(counts, VARIANTS, p=counts**-1.5 / np.sum(counts**-1.5))
    drawn[[COMMON, RARE]] = 0.6 * PEOPLE, CARRIERS
    for variant, count in enumerate(drawn):
        np.add.at(G[:, variant], rng.choice(2 * PEOPLE, count, replace=False) // 2, 1)
    return G, rng.standard_normal(PEOPLE)


def sequencing(rng: np.random.Generator, trait: str, variant: int = COMMON, effect: float = 0) -> dict:
    G, age = sequenced()
    genetic = effect * (G[:, variant] - G[:, variant].mean())
    if trait == "disease":
        y = 1 * (rng.random(PEOPLE) < expit(-4.35 + age + genetic))
    else:
        y = 0.2 * age + genetic + rng.standard_normal(PEOPLE)
    return {
        "X": G,
        "y": np.exp(0.7 * y) if trait == "log-normal" else y,
        "covariates": pd.DataFrame({"age": age}),
    }


def sibships(rng: np.random.Generator, families: int = 60, size: int = 10, variants: int = 300) -> dict:
    """A disease of 3% that runs in families, and variants that a few parents carry."""
    parents = rng.random((4, families, 1, variants)) < rng.uniform(0.002, 0.006, variants)
    first = rng.random((2, families, size, variants)) < 0.5
    G = np.where(first, parents[::2], parents[1::2]).sum(axis=0, dtype=np.int8).reshape(-1, variants)
    liability = 0.45**0.5 * rng.standard_normal((families, 1)) + 0.55**0.5 * rng.standard_normal(
        (families, size)
    )
    kinship = sparse.kron(sparse.eye(families), 0.5 + 0.5 * np.eye(size)).tocsr()
    return {"X": G, "y": 1 * (liability.ravel() > 1.88), "kinship": kinship}


def common_variants(
    rng: np.random.Generator, n: int, p: int, frequencies: np.ndarray | None = None
) -> np.ndarray:
    frequencies = rng.uniform(0.1, 0.5, p) if frequencies is None else frequencies
    return (rng.random((2, n, p), np.float32) < frequencies).sum(axis=0, dtype=np.float32)


def two_arrays(rng: np.random.Generator, lost: str, n: int = 1000, p: int = 200) -> dict:
    """The controls lack 45% of their calls; or in ten variants the cases lack half of their heterozygous ones."""
    G, is_case = common_variants(rng, n, p), rng.permutation(n) < (n // 20 if lost == "controls" else n // 2)
    if lost == "controls":
        G[(rng.random((n, p)) < 0.45) & ~is_case[:, None]] = np.nan
    else:
        G[:, :10][(G[:, :10] == 1) & is_case[:, None] & (rng.random((n, 10)) < 0.5)] = np.nan
    return {"X": G, "y": 1 * is_case}


def confounded(rng: np.random.Generator, n: int, p: int, binary: bool) -> dict:
    """An axis of ancestry, given as a covariate, moves all allele frequencies and most of the outcome."""
    axis = rng.standard_normal(n)
    G = common_variants(rng, n, p, expit(rng.uniform(-2, 0, p) + np.outer(axis, rng.normal(0, 0.5, p))))
    y = 1 * (rng.random(n) < expit(2 * axis - 2)) if binary else 2 * axis + rng.standard_normal(n)
    return {"X": G, "y": y, "covariates": pd.DataFrame({"axis": axis}), "max_size": 2 if n < 5000 else 1}


def two_ancestries(rng: np.random.Generator, n: int = 1000, p: int = 300) -> dict:
    """With an Fst of 0.1, a trait that differs by 0.4 standard deviations, and no covariate."""
    shared, ancestry = rng.uniform(0.1, 0.5, p), rng.permutation(n) % 2
    G = common_variants(rng, n, p, rng.beta(9 * shared, 9 * (1 - shared), (2, p))[ancestry])
    return {"X": G, "y": 0.4 * ancestry + rng.standard_normal(n)}


def array(rng: np.random.Generator, binary: bool, n: int = 600, p: int = 300) -> dict:
    """A clean study: one ancestry, 2% of the calls lost at random, and a third of the variants on chromosome X.

    Its samples' sex is not given, and has no effect. A variant does.
    """

    G, is_male, on_x = common_variants(rng, n, p), rng.random(n) < 0.5, np.arange(p) >= 2 * p // 3
    G[np.ix_(is_male, on_x)] = 2 * (rng.random((is_male.sum(), on_x.sum())) < G[:, on_x].mean(axis=0) / 2)
    liability = 0.5 * G[:, 0] + rng.standard_normal(n)
    G[rng.random((n, p)) < 0.02] = np.nan
    known = {
        "chromosome": np.where(on_x, "X", "1"),
        "position": np.arange(p),
        "effect_allele": ["A"] * p,
        "other_allele": ["G"] * p,
    }
    X = xr.DataArray(G, {name: ("feature", values) for name, values in known.items()}, ("sample", "feature"))
    return {"X": X, "y": 1 * (liability > 1) if binary else liability}
