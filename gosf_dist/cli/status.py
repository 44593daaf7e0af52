"""`gosf status`: what the scheduler's aggregator knows of the running jobs."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gosf_dist.cli import flags
from gosf_dist.cli.screen import answer
from gosf_dist.options import WHERE

if TYPE_CHECKING:
    from gosf_dist.engine.draws.aggregator import RunStatus


@click.command(cls=flags.Sectioned, epilog="\b\nExample:\n  gosf status --scheduler tcp://node12:8786")
@flags.flag("--scheduler", WHERE, "Its address, or its scheduler file.", metavar="ADDRESS", required=True)
@flags.tls
def status(scheduler: str, tls_ca_file: Path | None, tls_cert: Path | None, tls_key: Path | None) -> None:
    """Show the progress of running jobs, and their thresholds so far."""
    from gosf_dist.clusters.existing import connect
    from gosf_dist.engine.draws.aggregator import runs_under_way

    with connect(scheduler, tls_ca_file, tls_cert, tls_key) as client:
        threads, statuses = client.nthreads(), runs_under_way(client)
    blocks = [_progress(run) for run in statuses] or ["No job is drawing its null at the moment."]
    answer("\n\n".join([f"Workers: {len(threads)}, threads: {sum(threads.values())}", *blocks]))


def _progress(run: "RunStatus") -> str:
    from gosf_dist.report.words.text import printable

    elapsed = timedelta(seconds=round(run.seconds))
    lines = [f"{printable(run.label)}: {run.done:,} of {run.total:,} replicates after {elapsed}"]
    if run.thresholds is not None:
        lines += [
            "Thresholds so far",
            "  size" + "".join(f"{f'alpha {alpha:g}':>14}" for alpha in run.alphas),
        ]
        for size, row in enumerate(run.thresholds.T, start=1):
            lines.append(f"{size:6}" + "".join(f"{value:14.2f}" for value in row))
    return "\n".join(lines)
