"""What a scan finds for one outcome. Features are known by their numbers."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

from gosf_dist.arrays import Floats


@dataclass(frozen=True)
class OutcomeSignal:
    """Everything holds given the outcome's other signals."""

    feature: int
    p_value: float
    statistic: float
    beta: float
    standard_error: float
    freedom: int
    spread: float | None  # the feature's standard deviation, unless its effect is per allele or per unit
    stand_ins: list[int]
    localised: bool


@dataclass
class Finding:
    """An outcome that is not tested has only a `note`."""

    note: str = ""
    p_value: float = np.nan
    p_from: str = ""
    null: str = ""
    replicates: int = 0
    lead: int = -1
    lead_r2: float = np.nan
    signals: list[OutcomeSignal] = field(default_factory=list)
    has_more_signals: bool = False  # than max_size

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Finding":
        return replace(cls(**fields), signals=[OutcomeSignal(**each) for each in fields["signals"]])


def q_values(p: Floats) -> Floats:
    """Benjamini and Hochberg's, among the outcomes that have a p-value."""
    q = np.full(len(p), np.nan)
    if (tested := ~np.isnan(p)).any():
        q[tested] = false_discovery_control(p[tested])
    return q
