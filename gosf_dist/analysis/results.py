from gosf_dist.results.records import Assessment, Selection
from gosf_dist.study.summary import DataSummary

__all__ = ["Assessment", "DataSummary", "Selection"]
