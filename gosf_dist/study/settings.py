"""Checks of the options that the public functions share."""

import platform
import secrets
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from numbers import Integral, Real
from typing import Any

import numpy as np

from gosf_dist import __version__
from gosf_dist.errors import InputError
from gosf_dist.options import USUAL_ALPHAS
from gosf_dist.stats.thresholds import fewest_replicates, tail_rank

USUAL_SIZE = 50  # the most features in a model, unless the user says
USUAL_FOLDS = 10
_version = cache(version)
SEED_BITS = 53  # any reader of JSON keeps such a number exact


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def level(alpha: Any, replicates: int) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05; not {alpha!r}.")
    if not tail_rank(float(alpha), replicates):
        raise InputError(
            f"{replicates:,} replicates are too few for alpha = {alpha:g}: no p-value can be below "
            f"1/{replicates + 1}. Use at least {fewest_replicates(float(alpha)):,} replicates, or a larger alpha."
        )
    return float(alpha)


def table_levels(replicates: int, *also: float) -> tuple[float, ...]:
    """The usual levels that this many replicates can resolve, and `also`."""
    usual = [alpha for alpha in USUAL_ALPHAS if tail_rank(alpha, replicates)]
    return tuple(sorted({*usual, *also}, reverse=True))


def levels(alphas: Sequence[float], replicates: int) -> tuple[float, ...]:
    """A table's levels: all that were asked for, or of the default ones those that can be resolved."""
    replicates = whole_number("replicates", replicates)
    if alphas is USUAL_ALPHAS:
        return table_levels(replicates, level(max(alphas), replicates))
    return tuple(dict.fromkeys(level(alpha, replicates) for alpha in np.ravel(alphas).tolist()))


def given_seed(rng: Any) -> int | None:
    """The seed that `rng` stands for, as in SPEC 7. Passing it as `rng` repeats the run."""
    if rng is None:
        return None
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"The seed must be a whole number from 0 up or a NumPy Generator, not {rng!r}."
        ) from None
    return int(rng) if isinstance(rng, Integral) else int(generator.integers(2**SEED_BITS))


def seed_of(rng: Any) -> int:
    """The given seed, or else a new one."""
    seed = given_seed(rng)
    return secrets.randbits(SEED_BITS) if seed is None else seed


def versions() -> dict[str, str]:
    libraries = {name: _version(name) for name in ("numpy", "scipy", "numba", "dask", "xarray", "zarr")}
    return {"gosf_dist": __version__, "python": platform.python_version(), **libraries}
