"""Goodness of spurious fit: does a model fit better than the best that chance could do on this matrix?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gosf_dist.errors import GosfWarning as GosfWarning
from gosf_dist.errors import InputError as InputError

if TYPE_CHECKING:
    from gosf_dist.api.analyses import assess as assess
    from gosf_dist.api.analyses import null_quantiles as null_quantiles
    from gosf_dist.api.analyses import scan as scan
    from gosf_dist.api.analyses import select as select
    from gosf_dist.api.fits import best_subset as best_subset
    from gosf_dist.api.fits import lasso_path as lasso_path
    from gosf_dist.api.laws import limit_law as limit_law
    from gosf_dist.api.laws import simulate_gosf as simulate_gosf
    from gosf_dist.api.loading import load as load
    from gosf_dist.api.planning import plan as plan
    from gosf_dist.api.simulation import simulated as simulated
    from gosf_dist.api.validation import validate as validate
    from gosf_dist.io.open import open_matrix as open_matrix
    from gosf_dist.results.model import Model as Model
    from gosf_dist.results.records import Assessment as Assessment
    from gosf_dist.results.records import Selection as Selection
    from gosf_dist.results.scan import Scan as Scan
    from gosf_dist.results.subset import SubsetFit as SubsetFit
    from gosf_dist.results.validation import Validation as Validation

__version__ = "0.1.0"

# Names load on first use, so that `gosf --help` does not wait for Dask and numba.
_MODULES = {
    "api.analyses": "assess null_quantiles scan select",
    "api.fits": "best_subset lasso_path",
    "api.laws": "limit_law simulate_gosf",
    "api.loading": "load",
    "api.planning": "plan",
    "api.simulation": "simulated",
    "api.validation": "validate",
    "io.open": "open_matrix",
    "results.model": "Model",
    "results.records": "Assessment Selection",
    "results.scan": "Scan",
    "results.subset": "SubsetFit",
    "results.validation": "Validation",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(["GosfWarning", "InputError", *_HOMES])

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
