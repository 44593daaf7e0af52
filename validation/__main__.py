"""Run the suite with `python -m validation`. The exit status is 1 if a limit is broken."""

import sys
import warnings
from inspect import signature
from pathlib import Path

import click
import dask.config

from gosf_dist import GosfWarning
from validation import (
    cohorts,
    designs,
    detection,
    figure1,
    genetic_power,
    genetics,
    idle,
    levels,
    likelihood,
    optima,
    peers,
    polygenic,
    prediction,
    scans,
    signals,
    table1,
    table2,
    windows,
)

HERE = Path(__file__).resolve().parent
STUDIES = {
    study.__name__.removeprefix("validation."): study
    for study in (
        levels,
        likelihood,
        designs,
        detection,
        genetics,
        genetic_power,
        peers,
        idle,
        signals,
        polygenic,
        prediction,
        cohorts,
        scans,
        windows,
        figure1,
        table1,
        table2,
        optima,
    )
}
ONLY_ON_REAL_DATA = ("peers", "signals", "table2", "windows")


@click.command()
@click.argument("studies", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--out", type=Path, default=HERE / "results", help="For the tables, plots and finished cells.")
@click.option(
    "--data",
    type=Path,
    default=HERE.parents[1] / "shared" / "data",
    help="The folder with dlbcl/, mice/ and the other real sets.",
)
def main(studies: tuple[str, ...], out: Path, data: Path) -> None:
    """Run these studies, or all. Cells that are already in OUT are reused: delete it after changing the code."""
    # The studies read the warnings from the results, and their problems are too small to share out.
    warnings.simplefilter("ignore", GosfWarning)
    dask.config.set(num_workers=1)
    failures = []
    for name in studies or STUDIES:
        if name in ONLY_ON_REAL_DATA and not (data / "dlbcl").is_dir():
            click.echo(
                f"{name} is skipped: {data} has no folder dlbcl. Name its place with --data.", err=True
            )
            continue
        run = STUDIES[name].run
        report = run(out, data) if "data" in signature(run).parameters else run(out)
        (out / f"{name}.md").write_text(report.markdown(), encoding="utf-8")
        if report.figure:
            report.figure.savefig(out / f"{name}.png", dpi=90)
        click.echo(report.markdown())
        failures += report.failures
    click.echo("\n".join(failures) or "No limit is broken, beyond the known misses that the tables show.")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
