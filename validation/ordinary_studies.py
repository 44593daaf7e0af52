"""Null data sets of ordinary studies. Each function returns the data arguments of `select`."""

from pathlib import Path

import numpy as np
import pandas as pd

from gosf_dist.stats.families import FAMILIES
from validation import published

N, P = 150, 400


def _outcome(family: str, eta: np.ndarray, rng: np.random.Generator) -> dict:
    return {"y": FAMILIES[family].draw(eta, rng), "family": family}


def _following(cause: np.ndarray, rng: np.random.Generator, genes: int = P // 10) -> np.ndarray:
    X = rng.standard_normal((len(cause), P))
    X[:, :genes] += cause[:, None]
    return X


def centres(rng: np.random.Generator, family: str, effect: float = 0) -> dict:
    centre = np.arange(N) % 3
    X = rng.standard_normal((N, P))
    X[:, P // 2 :] += rng.standard_normal((3, P // 2))[centre]
    return {"X": X, **_outcome(family, centre - 1 + effect * X[:, 0], rng), "strata": centre}


def pairs(rng: np.random.Generator, family: str, effect: float = 0, with_age: bool = False) -> dict:
    """40 pairs that differ in all genes and in the outcome. A logistic pair is one case and one control."""
    pair, age = np.arange(80) // 2, rng.standard_normal(80) * with_age
    own = _following(age, rng)
    eta = effect * own[:, 0] + 0.7 * age
    outcome = _outcome(family, eta + rng.standard_normal(40)[pair], rng)
    if family == "logistic":
        risk = (eta + rng.gumbel(size=80)).reshape(40, 2)
        outcome["y"] = 1 * (risk == risk.max(axis=1, keepdims=True)).ravel()
    X = own + 1.5 * rng.standard_normal((40, P))[pair]
    return {"X": X, **outcome, "strata": pair, "covariates": age if with_age else None}


def straight(rng: np.random.Generator, family: str) -> dict:
    age, batch = rng.standard_normal(N), rng.integers(3, size=N)
    covariates = pd.DataFrame({"age": age, "sex": rng.integers(2, size=N), "batch": batch.astype(str)})
    return {
        "X": _following(age, rng),
        **_outcome(family, 0.5 * age + 0.3 * batch, rng),
        "covariates": covariates,
    }


def curved(rng: np.random.Generator, family: str, shape: str = "square") -> dict:
    age, sex = rng.standard_normal(N), rng.integers(2, size=N)
    curve = {"square": 0.5 * age + 0.5 * (age**2 - 1) / 2**0.5, "wave": np.sin(2 * age)}[shape]
    strength = 2 if family == "logistic" else 1
    return {
        "X": _following(curve, rng),
        **_outcome(family, strength * curve + 0.5 * sex, rng),
        "covariates": np.c_[age, sex],
    }


def interaction(rng: np.random.Generator, as_strata: bool = False) -> dict:
    age, batch = rng.standard_normal(N), np.arange(N) % 3
    slope = age * np.where(batch == 0, 1.0, -0.2)
    covariates = pd.DataFrame({"age": age, "batch": batch.astype(str)})
    design = {"covariates": age, "strata": batch} if as_strata else {"covariates": covariates}
    return {"X": _following(slope, rng), **_outcome("gaussian", slope + 0.3 * batch, rng), **design}


def noisy(rng: np.random.Generator, by: str) -> dict:
    """A batch, or the old, are noisier in outcome and in genes."""
    batch, age, weight = 1 * (np.arange(N) < N // 3), *rng.standard_normal((2, N))
    noise = {"batch": 2.0**batch, "age": 2 ** (0.6 * age)}[by]
    X = rng.standard_normal((N, P)) * noise[:, None] ** 0.6 + np.outer(batch, rng.standard_normal(P))
    y = 0.7 * weight + 0.2 * age + 0.5 * batch + noise * rng.standard_normal(N)
    return {
        "X": X,
        "y": y,
        "covariates": pd.DataFrame({"batch": batch.astype(str), "age": age, "weight": weight}),
    }


def follow_up(rng: np.random.Generator) -> dict:
    cohort, age = 1 * (np.arange(N) < N // 3), rng.standard_normal(N)
    death, end = rng.exponential(np.exp(-0.5 * age)), np.where(cohort, 5.0, 0.25)
    X = rng.standard_normal((N, P)) * np.where(cohort, 1.5, 1)[:, None]
    covariates = pd.DataFrame({"cohort": cohort.astype(str), "age": age})
    return {"X": X, "y": np.c_[np.minimum(death, end), death <= end], "covariates": covariates}


def outlier(rng: np.random.Generator) -> dict:
    X, covariates = rng.standard_normal((100, P)), rng.standard_normal((100, 5))
    y = covariates[:, 0] + rng.standard_normal(100)
    X[0], y[0] = 4 * X[0], y[0] + 4
    return {"X": X, "y": y, "covariates": covariates}


def three_against_three(rng: np.random.Generator) -> dict:
    return {"X": rng.standard_normal((6, P)), "y": np.repeat([0, 1], 3), "max_size": 1}


def duplicated(rng: np.random.Generator, combined: bool = False) -> dict:
    subject = np.arange(80) // 2
    X = rng.standard_normal((40, P))[subject] + 0.2 * rng.standard_normal((80, P))
    return {"X": X, "y": rng.standard_normal(40)[subject], "combine": subject if combined else None}


def depth(rng: np.random.Generator, data: Path, share: float, adjusted: bool = False) -> dict:
    counts = published.matrix(data, "pickrell")
    genes = rng.choice(np.flatnonzero((counts > 0).sum(axis=0) >= 5), 3000, replace=False)
    y = rng.permutation(len(counts)) % 2
    X = rng.binomial(counts[:, genes].astype(np.int64), np.where(y, share, 1)[:, None])
    totals = X.sum(axis=1)
    if adjusted and totals[y == 1].max() < totals[y == 0].min():
        return depth(rng, data, share, adjusted)  # a covariate that separates the outcome is refused
    return {"X": X, "y": y, "transform": "log-cpm", "covariates": np.log(X.sum(axis=1)) if adjusted else None}


def cages(
    rng: np.random.Generator,
    data: Path,
    kind: str,
    remedy: str,
    with_covariates: bool = False,
    effect: float = 0,
) -> dict:
    """300 real mice in whole cages. The cage accounts for 30% of a latent outcome's variance."""
    cage = pd.factorize(published.sheet(data, "mice")["cage"])[0]
    rows = np.argsort(rng.permutation(cage.max() + 1)[cage], kind="stable")[:300]
    genotypes = published.matrix(data, "mice")[rows]
    X, cage = genotypes[:, rng.choice(genotypes.shape[1], 600, replace=False)], cage[rows]
    latent = 0.3**0.5 * rng.standard_normal(cage.max() + 1)[cage] + 0.7**0.5 * rng.standard_normal(300)
    latent += effect * (X[:, 0] - X[:, 0].mean()) / (X[:, 0].std() or 1)
    covariates = None
    if with_covariates:
        sex = published.sheet(data, "mice")["GENDER"].to_numpy()[rows]
        covariates = pd.DataFrame({"sex": sex, "age": rng.standard_normal(300)})
        latent += 0.5 * (sex == "M") + 0.5 * covariates["age"].to_numpy()
    death, end = np.exp(-latent), rng.exponential(4.0, 300)
    outcomes = {
        "gaussian": latent,
        "balanced": latent > np.median(latent),
        "rare": latent > np.quantile(latent, 0.88),
        "cox": np.c_[np.minimum(death, end), death <= end],
    }
    remedies = {"none": {}, "groups": {"groups": cage}, "kinship": {"kinship": "estimate"}}
    return {"X": X, "y": outcomes[kind], "covariates": covariates, **remedies[remedy]}


def real(rng: np.random.Generator, data: Path, name: str, family: str) -> dict:
    """A whole matrix, at the default `max_size`."""
    X = published.matrix(data, name)
    return {"X": X, **_outcome(family, np.zeros(len(X)), rng), "max_size": None}
