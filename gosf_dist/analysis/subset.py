from gosf_dist.inference.subsets import Certificate
from gosf_dist.results.subset import SubsetFit

__all__ = ["Certificate", "SubsetFit"]
