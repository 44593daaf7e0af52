"""Goodness of spurious fit: does a model fit better than the best that chance could do on this matrix?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gosf_dist.errors import GosfWarning, InputError

if TYPE_CHECKING:
    from gosf_dist.api.assessment import assess
    from gosf_dist.api.laws import limit_law, simulate_gosf
    from gosf_dist.api.loading import load
    from gosf_dist.api.path import lasso_path
    from gosf_dist.api.planning import plan
    from gosf_dist.api.quantiles import null_quantiles
    from gosf_dist.api.scanning import scan
    from gosf_dist.api.selection import select
    from gosf_dist.api.simulation import simulated
    from gosf_dist.api.subset import best_subset
    from gosf_dist.io.open import open_matrix
    from gosf_dist.results.model import Model
    from gosf_dist.results.records import Assessment, Selection
    from gosf_dist.results.scan import Scan
    from gosf_dist.results.subset import SubsetFit

__version__ = "0.1.0"

__all__ = [
    "Assessment",
    "GosfWarning",
    "InputError",
    "Model",
    "Scan",
    "Selection",
    "SubsetFit",
    "assess",
    "best_subset",
    "lasso_path",
    "limit_law",
    "load",
    "null_quantiles",
    "open_matrix",
    "plan",
    "scan",
    "select",
    "simulate_gosf",
    "simulated",
]

# Names load on first use, so that `gosf --help` does not wait for Dask and numba.
_HOMES = {
    "Assessment": "results.records",
    "Model": "results.model",
    "Scan": "results.scan",
    "Selection": "results.records",
    "SubsetFit": "results.subset",
    "assess": "api.assessment",
    "best_subset": "api.subset",
    "lasso_path": "api.path",
    "limit_law": "api.laws",
    "load": "api.loading",
    "null_quantiles": "api.quantiles",
    "open_matrix": "io.open",
    "plan": "api.planning",
    "scan": "api.scanning",
    "select": "api.selection",
    "simulate_gosf": "api.laws",
    "simulated": "api.simulation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
