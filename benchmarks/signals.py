"""What finding the signals adds to the rest of a `select`."""

from unittest.mock import patch

import gosf_dist as gd
from benchmarks.measuring import head, timed
from gosf_dist.api import analyses

# Samples, features, the family, planted signals, and options.
STUDIES = (
    (72, 7000, "logistic", 3, {}),
    (246, 10_707, "logistic", 5, {"replicates": 2000, "max_size": 40}),
    (500, 20_000, "cox", 5, {}),
    (1000, 50_000, "gaussian", 10, {"max_size": 10}),
    (10_000, 3000, "logistic", 10, {"max_size": 10}),
)


def share(options):
    yield head("Matrix", "Family", "Signals", "The rest, seconds", "Added")
    find = analyses.find_signals
    for n, p, family, planted, settings in STUDIES:
        X, sheet, _ = gd.simulated(n, p, family=family, n_signals=planted)
        y, spent = sheet[["outcome", "event"]] if family == "cox" else sheet["outcome"], []

        def clocked(judgement, spent=spent):
            seconds, found = timed(lambda: find(judgement))
            spent.append(seconds)
            return found

        with patch.object(analyses, "find_signals", clocked):
            gd.select(X.iloc[:, :200], y, family=family, max_size=10, replicates=99)  # loads the kernels
            seconds, result = timed(
                lambda X=X, y=y, family=family, more=settings: gd.select(X, y, family=family, rng=0, **more)
            )
        rest = seconds - spent[-1]
        yield f"| {n:,} x {p:,} | {family} | {len(result.signals)} | {rest:.1f} | {spent[-1] / rest:.0%} |"
